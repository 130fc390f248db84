"""Which parameters set the best trials apart."""

import warnings
from collections import Counter
from collections.abc import Sequence

import optuna

from hydrotune.search.search import Search, Trial

_FEWEST, _MOST = 15, 1000


def importances(search: Search, trials: Sequence[Trial]) -> dict[str, float]:
    """Optuna's PED-ANOVA, largest first. A subset counts as one parameter. Empty on few trials."""
    space = search.space
    scored = [(t.point, t.outcome.values[0]) for t in trials if t.outcome and t.outcome.values]
    if len(scored) < _FEWEST or len({value for _, value in scored}) < 3:
        return {}
    study = optuna.create_study(direction=next(iter(search.goals.values())))
    for point, value in scored[:: 1 + len(scored) // _MOST]:
        study.add_trial(
            optuna.create_trial(params=point, distributions=space.distributions, value=value)
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = optuna.importance.get_param_importances(
            study, evaluator=optuna.importance.PedAnovaImportanceEvaluator()
        )
    shares = Counter(
        {
            name: sum(found.get(d, 0) for d in p.distributions())
            for name, p in space.parameters.items()
            if p.distributions()
        }
    )
    return dict(shares.most_common())
