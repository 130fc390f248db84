"""A change to Optuna's TPE sampler, so that it breaks ties in the same way on every processor.

hydrotune rounds each proposal, which hides differences in the last bits between processors, but not
a different choice between tied candidates. The change overrides private methods of Optuna. If one
of its private names has gone, the sampler works as the original does, after a warning.
"""

import warnings
from typing import Any

import numpy as np
from optuna.samplers import TPESampler

_LOG_DENSITY_DECIMALS = 8
_OVERRIDDEN_METHODS = ("_calculate_numerical_distributions", "log_pdf")


def make_portable(sampler: TPESampler) -> None:
    """Give the sampler a density estimator that does not depend on the processor."""
    original = getattr(sampler, "_parzen_estimator_cls", None)
    if original is None:
        _warn_not_portable("_parzen_estimator_cls")
        return
    missing = [name for name in _OVERRIDDEN_METHODS if not hasattr(original, name)]
    if missing:
        _warn_not_portable(missing[0])
        return
    estimator: Any = type(original.__name__, (_FixedTies, original), {})
    sampler._parzen_estimator_cls = estimator


class _FixedTies:
    """This mixin for Optuna's Parzen estimator breaks ties in a fixed order."""

    def _calculate_numerical_distributions(self, *arguments: Any, **keywords: Any) -> Any:
        """Assign the kernel widths of equal observations in a fixed order.

        A kernel's width is the distance to its neighbours after sorting. Optuna's sort leaves
        equal values in an order that depends on the processor's vector instructions.
        """
        original: Any = super()
        kernels = original._calculate_numerical_distributions(*arguments, **keywords)
        try:
            centres, widths = kernels.mu[:-1], kernels.sigma[:-1]  # the last kernel is the prior
        except AttributeError as error:
            _warn_not_portable(str(error.name))
            return kernels
        widths[np.argsort(centres, kind="stable")] = widths[np.lexsort((widths, centres))]
        return kernels

    def log_pdf(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Round the densities, so that the first of several equally good candidates wins."""
        original: Any = super()
        return np.round(original.log_pdf(*arguments, **keywords), _LOG_DENSITY_DECIMALS)


def _warn_not_portable(missing_name: str) -> None:
    warnings.warn(
        "The searcher tpe may propose different trials on a different processor, because the "
        f"installed Optuna has no `{missing_name}`. Upgrade hydrotune, or install an earlier "
        "Optuna.",
        RuntimeWarning,
        stacklevel=2,
    )
