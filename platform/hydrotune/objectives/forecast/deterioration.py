"""Gives the verdict of `evaluate`: whether a model has lost skill, or its gauge has shifted.

NSE is the Nash-Sutcliffe efficiency, and PI is the persistence index, which is the gain over
repeating the last observation. Each of them alone falls for harmless reasons. NSE is low in a dry
year, in which there is little variation to explain. PI is erratic where the river hardly changes
from step to step. So skill counts as lost only if both have fallen.

A forecast follows a shifted gauge and keeps both scores. forecasting/checks/shifts.py finds that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.checks.shifts import Shift
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.skill import BASELINES, low_scores
from hydrotune.objectives.forecast.model_inputs import ModelInputs

FIGURES = [
    "bias",
    "test_pi",
    "nse_limit",
    "pi_limit",
    "shifted",
    "shift",
    "shift_limit",
    "suspect_readings",
]
"""The columns with the figures behind the verdict."""
_MIN_NOTABLE_DROP = 0.02
"""A score must have fallen by more than this for the model to count as worse."""
_METRIC_NAMES = {"nse": "NSE", "pi": "gain over persistence"}


@dataclass(frozen=True)
class _Finding:
    """What one check says. `is_bad` is None if the check could not be made."""

    is_bad: bool | None
    text: str
    figures: dict[str, Any]


def judge(
    row: dict[str, Any], old_predictions: pd.DataFrame, inputs: ModelInputs, steps: np.ndarray
) -> dict[str, Any]:
    """Return the columns `test_nse`, `worse` and `verdict`, and the figures behind them.

    Args:
        row: The model's and the baselines' scores on the new steps.
        old_predictions: The search's table of predictions.
        inputs: The model, with the new data.
        steps: The new steps that were scored.
    """
    skill = _judge_skill(row, old_predictions.query("split == 'test'"))
    shift = _judge_shift(old_predictions, inputs, steps)
    sentences = [shift.text, skill.text] if shift.is_bad else [skill.text, shift.text]
    if row["suspect_readings"]:
        sentences.append(
            f"Suspect readings among the new ones: {row['suspect_readings']:,}. `hydrotune predict "
            "--every-origin` flags them."
        )
    return {
        "test_nse": skill.figures.get("test_nse", np.nan),
        "worse": True if shift.is_bad else skill.is_bad,  # None if skill cannot be compared
        "verdict": " ".join(filter(None, sentences)),
        **{name: row.get(name, np.nan) for name in FIGURES},
        **skill.figures,
        **shift.figures,
        "shifted": shift.is_bad,
    }


def _judge_skill(row: dict[str, Any], test: pd.DataFrame) -> _Finding:
    """Compare the new scores with those of equally long periods, resampled from the old test."""
    better = [name for name in BASELINES if row[f"{name}_nse"] > row["nse"]]
    standing = f"is behind {' and '.join(better)}" if better else "beats every baseline"
    if np.isnan(row["nse"]):
        return _Finding(None, "The target is constant, so no change can be seen.", {})
    if test.empty:
        text = f"The model has no test score, so no change can be seen. It {standing}."
        return _Finding(None, text, {})

    before = metrics.scores(*test[["observed", "predicted", "persistence"]].to_numpy().T)
    lowest_by_chance = low_scores(test, row["steps"])
    watched = [metric for metric in _METRIC_NAMES if not np.isnan(before[metric])]
    limits = {
        each: min(lowest_by_chance[each], before[each] - _MIN_NOTABLE_DROP) for each in watched
    }
    figures = {f"test_{metric}": before[metric] for metric in watched}
    figures |= {f"{metric}_limit": limit for metric, limit in limits.items()}
    scores = ", and its ".join(
        f"{_METRIC_NAMES[metric]} is {row[metric]:.3f} ({before[metric]:.3f} in its test; "
        f"below {limits[metric]:.3f} counts as a fall)"
        for metric in watched
    )
    if watched and all(row[metric] < limits[metric] for metric in watched):
        text = (
            f"The model has got worse: its {scores}. It {standing}. Check the new readings for a "
            "fault or a change at the gauge. If they are right, use `hydrotune refit`."
        )
        return _Finding(True, text, figures)
    text = f"The model is not significantly worse: its {scores}. It {standing}."
    return _Finding(False, text, figures)


def _judge_shift(old_predictions: pd.DataFrame, inputs: ModelInputs, steps: np.ndarray) -> _Finding:
    """Compare the target with the search's readings of the same times, and with its reference."""
    model, dataset = inputs.model, inputs.dataset
    if not model.shift_check:
        return _Finding(None, "", {})
    name = model.variables[0]
    advice = (
        "Check the gauge's rating curve, datum and unit. If the new readings are right, use "
        "`hydrotune refit` on a record that is consistent with them."
    )
    before = old_predictions.set_index(pd.to_datetime(old_predictions["time"]))["observed"]
    revision = model.shift_check.revision(before, dataset.series(name))
    if revision and revision.is_notable:
        text = (
            f"The readings have shifted: at the times that the search saw, '{name}' is now "
            f"{revision.describe()} what it was. {advice}"
        )
        return _Finding(True, text, _figures_of(revision))

    shift = model.shift_check.shift(dataset, steps, model.catchment)
    if not shift:
        return _Finding(None, "", {})
    comparison = (
        f"'{name}' is {shift.describe()} what is usual for the season and the inputs, where "
        f"chance explains {shift.describe_limit()}."
    )
    if shift.is_notable:
        return _Finding(
            True, f"The readings have shifted: {comparison} {advice}", _figures_of(shift)
        )
    return _Finding(False, comparison, _figures_of(shift))


def _figures_of(shift: Shift) -> dict[str, float]:
    """Return a shift and its limit: as factors for a flow, and in the target's unit for a level."""
    figures = {"shift": shift.size, "shift_limit": shift.limit}
    return {
        key: float(np.exp(value)) if shift.is_factor else value for key, value in figures.items()
    }
