"""An edited objective never gets the old result, and an unchanged one resumes."""

import os
import sys
import threading
from pathlib import Path

import pytest

import hydrotune
from processes import Family, finished
from support import PLANE, bowl, script, tune, wait_for, write

HELPER = """
from deeper import DEPTH
def shift():
    return 0 + DEPTH
"""
MODEL = """
import dataclasses, enum, functools, logging, threading, typing
import numpy as np, pandas as pd, pydantic
from random import random
from sklearn.linear_model import Ridge
import helper

SETTINGS, FACTOR, NAMES = {"weight": 0}, 0, {"a", "b", "c"}
FRAME, RIDGE = pd.DataFrame({"k": ["a"], "v": [0]}), Ridge(alpha=0)
LOG, LOCK, NOISE = logging.getLogger("model"), threading.Lock(), np.random.default_rng()

class Base:
    offset = 0
    def method(self):
        return 0 + self.offset

class Model(Base):
    def __init__(self, size):
        self.size = size

@dataclasses.dataclass
class Options:
    rate: int = 0

class Checked(pydantic.BaseModel):
    level: int = 0

class Kind(enum.Enum):
    PLAIN = 0

@functools.cache
def cached():
    return 0

@np.errstate(all="ignore")
def wrapped():
    return 0

MODEL = Model(size=0)

def loss(params, *, bias=0):
    import lazy
    LOG.debug(LOCK, NOISE.random(), random(), NAMES)
    return sum([
        helper.shift(), lazy.LATE, MODEL.method(), MODEL.size, bias, SETTINGS["weight"],
        sum(FACTOR for _ in "a"), FRAME["v"][0], RIDGE.alpha, Options().rate, Checked().level,
        Kind.PLAIN.value, cached(), wrapped(), int(open("level.txt").read()),
    ])
"""
EDITS = [
    ("helper.py", "return 0"),
    ("deeper.py", "DEPTH = 0"),
    ("lazy.py", "LATE = 0"),
    ("level.txt", "0"),
    *(
        ("model.py", text)
        for text in (
            "self):\n        return 0",
            "offset = 0",
            "size=0",
            "bias=0",
            '"weight": 0',
            "}, 0",
            '"v": [0',
            "alpha=0",
            "rate: int = 0",
            "level: int = 0",
            "PLAIN = 0",
            "cached():\n    return 0",
            "wrapped():\n    return 0",
        )
    ),
]
RUN = """
import sys, hydrotune
space = {"x": {"low": 0, "high": 1}}
result = hydrotune.run(loss, space=space, trials=int(sys.argv[1]), workers=0, report=False)
print(result.out)
"""


@pytest.fixture
def project(monkeypatch, tmp_path):
    for name, text in {
        "helper.py": HELPER,
        "deeper.py": "DEPTH = 0",
        "lazy.py": "LATE = 0",
        "level.txt": "0",
        "model.py": MODEL,
    }.items():
        write(name, text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("helper", "deeper", "lazy", "model"):
            sys.modules.pop(name, None)

    def fresh_loss():
        forget()
        return __import__("model").loss

    yield fresh_loss
    forget()


def edit(file, text):
    before = Path(file).read_text()
    assert before.count(text) == 1
    Path(file).write_text(before.replace(text, text[:-1] + "1"))


@pytest.mark.parametrize(("file", "text"), EDITS)
def test_an_edit_begins_a_new_search_and_says_so(project, file, text, warned):
    first = tune(project(), PLANE, trials=2)
    assert (first.best_value, tune(project(), PLANE, trials=3).out) == (0, first.out)
    assert not warned()
    edit(file, text)
    second = tune(project(), PLANE, trials=3)
    assert second.best_value == 1
    assert f"a new search begins in {second.out}" in warned()
    assert tune(project(), PLANE, trials=4).out == second.out


def test_a_given_folder_refuses_other_code_and_warns_of_other_data(project, warned):
    tune(project(), PLANE, trials=2, out="o")
    edit("model.py", '"weight": 0')
    tune(project(), PLANE, trials=2, out="o")
    assert "has changed since the search began (SETTINGS)" in warned()
    edit("helper.py", "return 0")
    with pytest.raises(hydrotune.InputError, match=r"code changed \(shift\)"):
        tune(project(), PLANE, trials=2, out="o")


def test_a_killed_script_resumes_in_another_process_with_another_budget(project):
    pause = "    open('calls.txt', 'a').write('.'); time.sleep(float(os.environ.get('PAUSE', 0)))"
    write(
        "main.py",
        "import os, time" + MODEL.replace("    import lazy", f"{pause}\n    import lazy") + RUN,
    )
    write("calls.txt", "")
    with Family([sys.executable, "main.py", 500], {"PAUSE": "0.1", "PYTHONHASHSEED": "1"}):
        [out] = wait_for(lambda: list(Path().glob("results/*")))
        wait_for(lambda: finished(out) >= 3)
    printed, said = script("main.py", 30, env=os.environ | {"PYTHONHASHSEED": "2"})
    assert printed == str(out) and "Resuming" in said and "($PAUSE)" in said
    assert len(Path("calls.txt").read_text()) <= 31


def test_what_cannot_be_looked_into_resumes_only_in_the_very_same_script():
    text = """
import sqlite3
DATABASE = sqlite3.connect(":memory:")
DATABASE.execute("CREATE TABLE t AS SELECT 0")
loss = lambda params: DATABASE.execute("SELECT * FROM t").fetchone()[0]
"""
    write("main.py", text + RUN)
    out, _ = script("main.py", 2)
    again, said = script("main.py", 2)
    assert again == out and "DATABASE cannot be compared" in said
    edit("main.py", "SELECT 0")
    assert script("main.py", 2)[0] != out


def test_without_a_script_to_go_by_it_never_resumes_unasked():
    thread = threading.local()

    def loss(params):
        return thread.level

    for level in (1, 2):
        thread.level = level
        assert tune(loss, PLANE, trials=1).best_value == level


def test_a_list_that_collects_results_is_no_change():
    seen = []
    for trials in (3, 5):
        tune(lambda params: seen.append(params) or bowl(params), PLANE, trials=trials)
    assert len(seen) == 5


def test_a_file_objective_notices_modules_on_its_path_and_the_data_that_it_names():
    write("lib/shared.py", "LEVEL = 0")
    write("lab/level.txt", "0")
    write("lab/e.yaml", "{objective: 'f.py:loss', trials: 1, space: {x: {low: 0, high: 1}}}")
    source = """
        import pathlib, sys
        HERE = pathlib.Path(__file__).parent
        sys.path.insert(0, str(HERE.parent / "lib"))
        def loss(params):
            import shared
            return shared.LEVEL + int((HERE / "level.txt").read_text())
    """
    write("lab/f.py", source)
    best = [hydrotune.run("lab/e.yaml", workers=0, report=False).best_value]
    for change in (("lib/shared.py", "LEVEL = 0"), ("lab/level.txt", "0")):
        edit(*change)
        best.append(hydrotune.run("lab/e.yaml", workers=0, report=False).best_value)
    assert best == [0, 1, 2]
