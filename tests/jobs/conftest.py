import os
from pathlib import Path

import pytest

from support import write

STAND_IN = """
    #!/bin/sh
    name=$(basename "$0")
    echo "$name $*" >>{folder}/calls
    env >{folder}/$name.env
    if [ -e {folder}/$name.error ]; then cat {folder}/$name.error >&2; exit 1; fi
    cat {folder}/$name.answer
"""


class FakeSlurm:
    """Stands in for Slurm's commands. tests/system has the real ones."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("sbatch", "squeue", "scancel", "sacct", "scontrol", "srun"):
            write(folder / name, STAND_IN.format(folder=folder)).chmod(0o755)
            self.answer(name, "")
        self.answer("sbatch", "7\n")

    def answer(self, name, text):
        (self.folder / f"{name}.answer").write_text(text)
        (self.folder / f"{name}.error").unlink(missing_ok=True)

    def fail(self, name, text):
        (self.folder / f"{name}.error").write_text(text)

    def calls(self, name):
        lines = (self.folder / "calls").read_text().splitlines()
        return [line.split()[1:] for line in lines if line.split()[0] == name]

    def environment(self, name):
        return (self.folder / f"{name}.env").read_text()


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    folder = Path(tmp_path_factory.mktemp("slurm"))
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return FakeSlurm(folder)


class Clock:
    """A clock that only `sleep` moves. After each pause, it calls `on_pause`."""

    def __init__(self):
        self.now, self.pauses, self.on_pause = 0.0, [], lambda: None

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.pauses.append(seconds)
        self.on_pause()


@pytest.fixture
def clock(monkeypatch):
    made = Clock()
    for module in ("job", "on_slurm", "ray_log", "retrying", "slurm_nodes"):
        monkeypatch.setattr(f"hydrotune.jobs.{module}.time", made)
    return made
