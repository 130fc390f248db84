"""Common mistakes are warned of or explained, and a used folder takes a further lead."""

from pathlib import Path

import numpy as np
import pytest

import hydrotune
from hydrotune.experiment.definitions import shipped
from support import ROOT, assert_reproduces, catchment, forecast, invoke, write

SLIPS = ROOT / "tests/records/cases/yaml"


@pytest.mark.parametrize("name", ["inputs_without_brackets", "share_as_percent"])
def test_an_ordinary_slip_is_read_as_meant(name):
    options = {"workers": 0, "report": False}
    meant = {"split.validation": 0.2, "data.inputs": ["Prec", "tmean"][: 1 + ("inputs" in name)]}
    slip = hydrotune.run(SLIPS / f"{name}.yaml", **options)
    assert hydrotune.run(SLIPS / f"{name}.yaml", set=meant, **options).out == slip.out


def test_a_backslash_in_double_quotes_is_explained():
    slip = SLIPS / "windows_path_in_double_quotes.yaml"
    silent = write("e.yaml", slip.read_text().replace(r"C:\Users\me", "data"))
    for file in (slip, silent):
        assert "line 4: a backslash in double quotes" in invoke("run", file).stderr


def test_a_warning_about_a_used_column_is_shown_even_when_quiet(warned):
    frame = catchment()
    frame.iloc[[5, 9], 1] = -1
    forecast(frame, trials=1)
    assert "trace=[-1]" in warned()
    forecast(frame, trials=1, inputs=[])
    assert warned() == ""


def test_a_parameter_that_no_model_takes_is_warned_of(warned):
    forecast(catchment(), space={"C": {"low": 1, "high": 9}}, trials=1, leads=[1, 2])
    [warning] = warned().splitlines()
    assert "no model in the space takes `C`" in warning and "svr" in warning


@pytest.mark.parametrize("space", [*shipped("space"), {"extends": "auto", "model": "linear"}])
def test_shipped_spaces_raise_no_warning(space, warned):
    forecast(catchment(), space=space, trials=1)
    assert warned() == ""


def test_a_lead_is_added_to_a_used_folder():
    frame = catchment()
    before = forecast(frame, leads=[2], out="out")
    after = forecast(frame, leads=[1, 2], out="out")
    assert list(after.trials.query("lead == 2")["value"]) == list(before.trials["value"])
    assert_reproduces(after.predictions, hydrotune.predict("out", frame, every_origin=True))
    assert len(list(Path("out/models").iterdir())) == 2


def test_a_record_emptied_by_gaps_is_not_called_short():
    frame = catchment()
    frame.iloc[3::4, 1] = np.nan
    with pytest.raises(hydrotune.InputError, match=r"gaps leave 0 of .*'rain' is missing at 25%"):
        forecast(frame, set={"data.gaps": "drop"})
