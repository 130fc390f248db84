"""TPE, with ties broken in the same way on every processor."""

from typing import Any

import numpy as np
from optuna.samplers import TPESampler

_DECIMALS = 8


def make_portable(sampler: TPESampler) -> None:
    """Give the sampler a density estimator that does not depend on the processor."""
    if original := getattr(sampler, "_parzen_estimator_cls", None):
        estimator: Any = type(original.__name__, (_FixedTies, original), {})
        sampler._parzen_estimator_cls = estimator


class _FixedTies:
    def _calculate_numerical_distributions(self, *arguments: Any, **keywords: Any) -> Any:
        """Share out the kernel widths among equal observations in a fixed order.

        A kernel's width is the distance to its neighbours after sorting. Optuna's sort leaves
        equal values in an order that depends on the processor's vector instructions.
        """
        original: Any = super()
        kernels = original._calculate_numerical_distributions(*arguments, **keywords)
        centres, widths = kernels.mu[:-1], kernels.sigma[:-1]  # the last kernel is the prior
        widths[np.argsort(centres, kind="stable")] = widths[np.lexsort((widths, centres))]
        return kernels

    def log_pdf(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Round the densities, so that the first of several equally good candidates wins."""
        original: Any = super()
        return np.round(original.log_pdf(*arguments, **keywords), _DECIMALS)
