import os
import subprocess
import sys
from pathlib import Path

import pytest

from processes import finished, write_experiment
from support import hydrotune_command
from training import SOURCE, epochs_begun, table, undisturbed, write_training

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
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=72k", "none", "disk"], check=True)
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


def test_a_disk_that_fills_during_a_checkpoint_leaves_the_last_one_whole(monkeypatch):
    growing = '        (trial.folder / "weights").write_bytes(bytes([epoch]) * epoch * 3 * 2**20)\n'
    saving = "        trial.checkpoint()\n"
    write_training(monkeypatch, SOURCE.replace(saving, growing + saving), trials=1)
    run = ["run", "e.yaml", "--workers", 1, "--out", "disk/o"]
    Path("disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=18m", "none", "disk"], check=True)
    try:
        full = hydrotune_command(*run)
        assert full.returncode == 2
        assert "No space left on device" in full.stderr and "Traceback" not in full.stderr
        [weights] = Path("disk").rglob("weights")
        assert weights.read_bytes() == bytes([3]) * 9 * 2**20
        subprocess.run(["mount", "-o", "remount,size=60m", "disk"], check=True)
        assert hydrotune_command(*run).returncode == 0
        assert [key for key, count in epochs_begun().items() if count > 1] == [(0, 4)]
        assert table("disk/o") == undisturbed()
    finally:
        subprocess.run(["umount", "disk"], check=True)
