"""Which parameters set the best trials apart."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import optuna

from hydrotune.search.studies import add_study
from hydrotune.search.trial import Trial

_FEWEST, _MOST = 15, 1000


def importances(trials: Sequence[Trial], direction: str) -> dict[str, float]:
    """Optuna's PED-ANOVA, largest first. A subset counts as one parameter. Empty on few trials."""
    scored = [(t, t.result.values[0]) for t in trials if t.result and t.result.values]
    if len(scored) < _FEWEST or len({value for _, value in scored}) < 3:
        return {}
    add_study(storage := optuna.storages.InMemoryStorage(), "importance", [direction])
    study = optuna.Study("importance", storage)
    for trial, value in scored[:: 1 + len(scored) // _MOST]:
        distributions = dict(trial.distributions)
        study.add_trial(
            optuna.create_trial(params=trial.point, distributions=distributions, value=value)
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = optuna.importance.get_param_importances(
            study, evaluator=optuna.importance.PedAnovaImportanceEvaluator()
        )
    shares: Any = Counter()
    for dimension, share in found.items():
        shares[re.sub(r"#\d+$", "", dimension)] += share
    return dict(shares.most_common())
