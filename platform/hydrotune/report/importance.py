"""Estimates how much each parameter matters to a search's score."""

import re
import warnings
from collections.abc import Sequence

import optuna

from hydrotune.search.studies import add_study
from hydrotune.search.trial import Trial

_MIN_TRIALS = 15
_MIN_DISTINCT_SCORES = 3
_MAX_TRIALS = 1000


def importances(trials: Sequence[Trial], direction: str) -> dict[str, float]:
    """Return each parameter's share of the importance, largest first, by Optuna's PED-ANOVA.

    The result is empty if there are too few trials, or too few different scores.
    """
    scored = [
        (trial, trial.result.values[0]) for trial in trials if trial.result and trial.result.values
    ]
    if len(scored) < _MIN_TRIALS or len({value for _, value in scored}) < _MIN_DISTINCT_SCORES:
        return {}
    storage = optuna.storages.InMemoryStorage()
    add_study(storage, "importance", [direction])
    study = optuna.Study("importance", storage)
    stride = 1 + len(scored) // _MAX_TRIALS
    for trial, value in scored[::stride]:
        distributions = dict(trial.distributions)
        study.add_trial(
            optuna.create_trial(params=trial.point, distributions=distributions, value=value)
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        by_dimension = optuna.importance.get_param_importances(
            study, evaluator=optuna.importance.PedAnovaImportanceEvaluator()
        )
    # A subset parameter has the dimensions "name#0", "name#1" and so on. Their shares are added up.
    shares: dict[str, float] = {}
    for dimension, share in by_dimension.items():
        name = re.sub(r"#\d+$", "", dimension)
        shares[name] = shares.get(name, 0) + share
    return dict(sorted(shares.items(), key=lambda item: item[1], reverse=True))
