"""Real processes for the fault tests. Only processes that a test started are ever signalled."""

import contextlib
import json
import os
import subprocess
import urllib.request
import uuid
from pathlib import Path

import psutil

from support import COMMAND, MIXED, write

_TAG = "HYDROTUNE_TEST_FAMILY"
OBJECTIVE = """
import json, os, random, time

def loss(params):
    time.sleep(random.SystemRandom().random() * float(os.environ.get("PAUSE", 0)))
    with open(os.environ.get("CALLS", os.devnull), "a") as calls:
        print(json.dumps(params), file=calls)
    if params["x"] > 4:
        raise ValueError("too far")
    return (params["x"] - 1) ** 2 + len(params["kept"]) + params.get("extra", 0.5)
"""


def write_experiment(source=OBJECTIVE, **keys):
    write("f.py", source)
    write("e.yaml", json.dumps({"objective": "f.py:loss", "space": MIXED, "trials": 40} | keys))


class Family:
    """A process and all that it starts, known by a tag in their environment."""

    def __init__(self, command, environment=None, log="process.log"):
        self._tag, self.log = uuid.uuid4().hex, Path(log).resolve()
        with self.log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                env=os.environ | (environment or {}) | {_TAG: self._tag, "SPT_NOENV": "1"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def members(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_TAG) == self._tag:
                    found.append(process)
        return found

    def kill(self):
        while members := self.members():
            for process in members:
                with contextlib.suppress(psutil.Error):
                    process.kill()
        self.process.wait()


def driver(*arguments, **environment):
    return Family([*COMMAND, *arguments], environment, f"driver-{uuid.uuid4().hex[:6]}.log")


def finished(out):
    """How many results the journal holds."""
    journal = Path(out, "journal.log")
    return journal.read_bytes().count(b'"outcome"') if journal.exists() else 0


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False
