import os
import subprocess
import sys
from pathlib import Path

import pytest

from processes import finished, write_experiment
from support import hydrotune_command

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(
        sys.platform != "linux" or os.geteuid(), reason="needs root, to mount a small disk"
    ),
]


def test_a_full_disk_gives_one_message_and_a_folder_that_resumes():
    write_experiment()
    run = ["run", "e.yaml", "--workers", 0, "--out"]
    Path("disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=48k", "none", "disk"], check=True)
    try:
        full = hydrotune_command(*run, "disk/o")
        assert full.returncode == 2
        assert "No space left on device" in full.stderr and "Traceback" not in full.stderr
        assert 0 < finished("disk/o") < 40
        subprocess.run(["mount", "-o", "remount,size=20m", "disk"], check=True)
        assert hydrotune_command(*run, "disk/o").returncode == 0
        assert hydrotune_command(*run, "calm").returncode == 0
        assert Path("disk/o/trials.csv").read_text() == Path("calm/trials.csv").read_text()
    finally:
        subprocess.run(["umount", "disk"], check=True)
