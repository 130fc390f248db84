"""A change to Optuna's CMA-ES sampler, so that it draws the same samples on every processor.

hydrotune rounds each proposal, which hides differences in the last bits between processors, but not
a different choice of eigenvectors. The change overrides private methods of Optuna and cmaes. If one
of their private names has gone, the sampler works as the original does, after a warning.
"""

import warnings
from typing import Any

import cmaes
import numpy as np
from optuna.samplers import CmaEsSampler

_PRIVATE_NAMES_OF_CMA = ("_sample_solution", "_eigen_decomposition", "_mean", "_sigma", "_rng")


def make_portable(sampler: CmaEsSampler) -> None:
    """Make the sampler draw with the symmetric square root of its covariance matrix."""
    if hasattr(sampler, "_init_optimizer"):
        sampler.__class__ = _SymmetricSampler
    else:
        _warn_not_portable("_init_optimizer")


class _SymmetricSampler(CmaEsSampler):
    """This sampler turns each plain CMA optimiser that it creates into a `_SymmetricCMA`."""

    def _init_optimizer(self, *arguments: Any, **keywords: Any) -> Any:
        optimizer = super()._init_optimizer(*arguments, **keywords)
        inner = getattr(optimizer, "_cma", optimizer)  # the setting `with_margin` adds a wrapper
        if type(inner) is cmaes.CMA:
            missing = [name for name in _PRIVATE_NAMES_OF_CMA if not hasattr(inner, name)]
            if missing:
                _warn_not_portable(missing[0])
            else:
                inner.__class__ = _SymmetricCMA
        elif type(inner) is cmaes.CMAwM:
            _warn_not_portable("_cma")
        return optimizer


class _SymmetricCMA(cmaes.CMA):
    """CMA-ES whose samples do not depend on which eigenvectors the BLAS library returns."""

    def _sample_solution(self) -> np.ndarray:
        """Draw from the same normal distribution as the original does.

        Where eigenvalues are equal, as they are early in a search of many dimensions, each BLAS
        kernel finds different eigenvectors. The symmetric root is the same for all of them.
        """
        eigenvectors, deviations = self._eigen_decomposition()
        root = (eigenvectors * deviations) @ eigenvectors.T
        return self._mean + self._sigma * (root @ self._rng.randn(self.dim))


def _warn_not_portable(missing_name: str) -> None:
    warnings.warn(
        "The searcher cmaes may propose different trials on a different processor, because the "
        f"installed Optuna or cmaes has no `{missing_name}`. Upgrade hydrotune, or install "
        "earlier versions of those two.",
        RuntimeWarning,
        stacklevel=2,
    )
