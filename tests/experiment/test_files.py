"""Experiment files as people save them, and users' text in what is written."""

from pathlib import Path

import pandas as pd
import pytest

from hydrotune import InputError
from hydrotune.experiment.loading import load
from support import catchment, forecast, tune

TEXT = (
    "name: é\ndata: {file: r.csv, select: {site: 01022500}}\nspace:\n  C: {low: 1e-3, high: 1E3}\n"
)


def loaded(content):
    Path("e.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load("e.yaml", {}).experiment


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings_and_windows_line_ends_make_no_difference(encoding):
    experiment = loaded(TEXT.replace("\n", "\r\n").encode(encoding))
    assert experiment == loaded(TEXT)
    assert experiment.space["C"] == {"low": 0.001, "high": 1000}
    assert experiment.data.select == {"site": ["01022500"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "  C: 1\n", "line 5: 'C' is given again, after line 4"),
        (TEXT + "\tsigma: 1\n", "line 5: a tab"),
        (TEXT + "trials: [1\n", "line 6"),
        (TEXT.encode("cp1252"), "line 1: this is not UTF-8"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "over the limit"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "over the limit",
        ),
        ("#" * 2_000_000, "over the limit"),
        ("a: !!python/object/apply:os.getcwd []", "line 1"),
        ("date,rain\n1999-03-12,1\n", "goes after --data"),
    ],
    ids=lambda text: str(text)[-20:],
)
def test_a_broken_file_gets_its_line(text, message):
    with pytest.raises(InputError, match=message):
        loaded(text)


def test_a_spreadsheet_finds_no_formula_in_the_output():
    space = {"=name": {"choices": ["=1+1", "@SUM(A1)", "-2", -2]}}
    tuned = tune(lambda params: -1.0, space, searcher="grid")
    written = pd.read_csv(tuned.out / "trials.csv", dtype=str)
    assert set(written["params_=name"]) == {"'=1+1", "'@SUM(A1)", "'-2", "-2"}
    assert set(written["value"]) == {"-1.0"}
    result = forecast(catchment(), variants={"=cmd()": {}})
    assert set(pd.read_csv(result.out / "predictions.csv")["variant"]) == {"'=cmd()"}
