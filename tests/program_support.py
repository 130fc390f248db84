"""Small programs, and searches of them, for the tests of `command`."""

import json
import sys
from pathlib import Path

import psutil

import hydrotune
from support import write

X = {"x": {"low": -5.0, "high": 5.0}}
PYTHON = [sys.executable, "-S"]  # without site-packages, Python starts in a hundredth of a second
PREAMBLE = "import json, os, sys, time\nfrom pathlib import Path\nx = float(sys.argv[1])\n"


def write_program(source, name="model.py"):
    """Write a script in which `x` is the first argument."""
    path = write(name, source)
    path.write_text(PREAMBLE + path.read_text())
    return path


def keys_for(**keys):
    usual = {"command": [*PYTHON, "model.py", "{x}"], "space": X, "metric": "loss", "trials": 3}
    return usual | {"searcher": "random", "report": False} | keys


def search(source=None, **keys):
    """Search a program in this process."""
    if source is not None:
        write_program(source)
    return hydrotune.run(**{"workers": 0, "quiet": True} | keys_for(**keys))


def write_yaml(**keys):
    write("e.yaml", json.dumps(keys_for(**keys)))


def error_of(source=None, **keys):
    """The error of a program's only trial."""
    try:
        search(source, **{"trials": 1, "out": "failed"} | keys)
    except hydrotune.SearchFailed:
        return hydrotune.load("failed").trials["error"][0]
    raise AssertionError("the trial succeeded")


def is_alive(pid_file):
    try:
        return psutil.Process(int(Path(pid_file).read_text())).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
