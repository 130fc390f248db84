"""The checks find faults of a gauge, pass what the training record shows, and use no future."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.forecasting.checks.readings import ReadingChecks
from support import catchment

FRAME = catchment(3000)
CHECKS = ReadingChecks.fit(FRAME[:2000])
NEW = FRAME[2000:]
DRY = int(np.flatnonzero(NEW["rain"].rolling(5).sum() == 0)[3])
PEAK = int(NEW["flow"].diff().argmax())


def found(frame, checks=CHECKS):
    return {key: list(np.flatnonzero(mask)) for key, mask in checks.suspects(frame).items()}


def with_flow(rows, values):
    faulty = NEW.copy()
    faulty.iloc[rows, 0] = values
    return faulty


def test_a_clean_record_passes_with_its_largest_flood():
    assert found(NEW) == {}


def test_a_spike_and_a_drop_are_found_and_the_return_from_them_is_not():
    assert found(with_flow(DRY, 10 * NEW["flow"].iloc[DRY])) == {("spike", "flow"): [DRY]}
    both = with_flow([DRY - 1, DRY], [10 * NEW["flow"].iloc[DRY], 0])
    assert found(both) == {("spike", "flow"): [DRY - 1, DRY]}
    assert found(with_flow(PEAK, 0)) == {("spike", "flow"): [PEAK]}


def test_a_real_rise_is_doubted_only_if_the_rain_gauge_says_that_it_was_dry():
    before = slice(PEAK - 6, PEAK + 1)
    dry, silent = NEW.copy(), NEW.copy()
    dry.iloc[before, 1], silent.iloc[before, 1] = 0, np.nan
    assert PEAK in found(dry)["spike", "flow"]
    assert found(silent) == {}


def test_a_sensor_that_is_stuck_through_a_storm_is_found():
    stuck = with_flow(slice(PEAK - 2, PEAK + 3), NEW["flow"].iloc[PEAK - 3])
    assert {PEAK, PEAK + 2} <= set(found(stuck)["flat", "flow"])


def test_an_input_out_of_range_is_found():
    faulty = NEW.copy()
    faulty.iloc[DRY, 1] = 999
    assert found(faulty)["range", "rain"] == [DRY]


def test_a_river_that_dries_up_and_one_below_a_dam_pass():
    dries_up = np.maximum(FRAME["flow"] - 6, 0)
    releases = np.random.default_rng(0).choice([2.0, 5, 20], 150).repeat(20)
    for flow in (dries_up, releases):
        frame = FRAME.assign(flow=flow)
        suspects = found(frame[2000:], ReadingChecks.fit(frame[:2000]))
        assert sum(map(len, suspects.values())) <= 5


@given(st.integers(0, 2**16), st.integers(2, 300))
def test_a_later_reading_never_changes_a_verdict(seed, stop):
    rng = np.random.default_rng(seed)
    frame = NEW[:300] * rng.choice([1, 0, 10, np.nan], (300, 2), p=[0.91, 0.03, 0.03, 0.03])
    frame = frame.mask(rng.random((300, 2)) < 0.2, frame.shift())
    earlier = {key: [step for step in steps if step < stop] for key, steps in found(frame).items()}
    assert found(frame[:stop]) == {key: steps for key, steps in earlier.items() if steps}


@pytest.mark.parametrize("frame", [FRAME[:50], FRAME.assign(flow=1.0, rain=np.nan)])
def test_too_short_or_constant_a_record_gives_no_checks(frame):
    assert found(with_flow(DRY, 1e6), ReadingChecks.fit(frame)) == {}


def test_one_negative_reading_in_training_does_not_hide_that_a_column_is_rain():
    training = FRAME[:2000].copy()
    training.iloc[7] = -0.1
    assert found(NEW, ReadingChecks.fit(training)) == {}
