import os
import shutil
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


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, in which no name but the loopback address resolves."""
    from playwright.sync_api import expect, sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    expect.set_options(timeout=60_000)
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        yield browser
        browser.close()
