"""Infers from the name of a user's metric whether higher or lower values are better."""

import re
from collections.abc import Sequence

from hydrotune.errors import option

_BUILT_IN_HIGHER_IS_BETTER = {"nse", "kge", "pi", "r", "r2"}
"""The built-in metrics for which higher is better. The others measure error, and are minimised."""
_QUALIFIERS = {
    "val", "valid", "validation", "test", "train", "training", "eval", "dev", "cv", "cal",
    "calibration", "mean", "median", "avg", "best", "final",
}  # fmt: skip
"""Words that say where or how a metric was taken, as in `val_nse`. They are ignored."""
_USUALLY_HIGHER_IS_BETTER = {
    "nse", "kge", "r2", "lognse", "nnse", "efficiency", "skill", "score", "accuracy", "acc", "auc",
    "auroc", "auprc", "roc", "f1", "fbeta", "precision", "recall", "map", "ap", "iou", "miou",
    "dice", "mcc", "bleu", "rouge", "ndcg", "mrr", "psnr", "ssim", "reward", "return",
    "correlation", "corr", "likelihood", "loglik", "elbo", "sharpe",
}  # fmt: skip
_ERRORS = {"loss", "error", "err", "rmse", "mse", "mae", "nmse", "mape", "brier", "crps"}
_NEGATIONS = {"neg", "negative", "minus"}


def known_directions(metrics: Sequence[str]) -> list[str]:
    """Return a direction for each metric, if any is named like a built-in one that is maximised.

    An example is `val_nse`. If none is, return an empty list, which stands for minimising all.
    """
    directions = [
        "maximize" if _is_built_in_and_maximised(name) else "minimize" for name in metrics
    ]
    return directions if "maximize" in directions else []


def direction_warning(metric: str) -> str | None:
    """Return a warning for a metric that is minimised by default, if its name says otherwise."""
    words = _words(metric)
    if _is_built_in_and_maximised(metric):  # only a folder of an earlier release minimises it
        return (
            f"'{metric}' is minimised, as it was when this folder's search began, but higher "
            "values are better. To search for those, give `direction: maximize` and a new "
            f"{option('out')}."
        )
    if words == {"pbias"}:
        return (
            f"'{metric}' is minimised, so the most negative bias wins. Return its absolute value, "
            "and give `direction: minimize` to confirm."
        )
    is_negated = bool(words & _NEGATIONS) or bool(re.match(r"1? ?-", metric))
    is_error = bool(words & _ERRORS)
    is_gain = bool(words & _USUALLY_HIGHER_IS_BETTER) and not is_error
    suggests_maximising = is_error if is_negated else is_gain
    if suggests_maximising:
        return (
            f"'{metric}' is minimised, because no `direction` is given, but its name suggests that "
            "higher is better. Give `direction: maximize`, or `minimize` to confirm."
        )
    return None


def _is_built_in_and_maximised(metric: str) -> bool:
    words = _words(metric)
    return len(words) == 1 and words <= _BUILT_IN_HIGHER_IS_BETTER and not metric.startswith("-")


def _words(metric: str) -> set[str]:
    """Return the lower-case words of a name such as `val_nse` or `meanScore`, less qualifiers."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", metric)
    return set(re.findall(r"[a-z0-9]+", spaced.lower())) - _QUALIFIERS
