import os
import sys
from pathlib import Path

import pytest
from cluster import Cluster


@pytest.fixture
def hosts(request, tmp_path):
    """Network namespaces, with nothing running in them yet."""
    if sys.platform != "linux" or os.geteuid() or not Path("/usr/lib/postgresql").is_dir():
        pytest.skip("needs root, for network namespaces, and Debian's postgresql")
    apart = getattr(request, "param", None) == "separate hosts"
    with Cluster(apart=apart, hidden=tmp_path) as made:
        yield made
