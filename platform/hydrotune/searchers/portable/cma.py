"""CMA-ES, with samples that do not depend on the processor's choice of eigenvectors."""

from typing import Any

import cmaes
import numpy as np
from optuna.samplers import CmaEsSampler


def make_portable(sampler: CmaEsSampler) -> None:
    """Have the sampler use the symmetric square root of its covariance matrix."""
    sampler.__class__ = _SymmetricSampler


class _SymmetricSampler(CmaEsSampler):
    def _init_optimizer(self, *arguments: Any, **keywords: Any) -> Any:
        optimizer = super()._init_optimizer(*arguments, **keywords)
        inner = getattr(optimizer, "_cma", optimizer)  # `with_margin` wraps it
        if type(inner) is cmaes.CMA:
            inner.__class__ = _SymmetricCMA
        return optimizer


class _SymmetricCMA(cmaes.CMA):
    def _sample_solution(self) -> np.ndarray:
        """Draw from the same normal distribution as the original does.

        Where eigenvalues are equal, as they are early in a search of many dimensions, each BLAS
        kernel finds other eigenvectors. The symmetric root is the same for all of them.
        """
        vectors, lengths = self._eigen_decomposition()
        root = (vectors * lengths) @ vectors.T
        return self._mean + self._sigma * (root @ self._rng.randn(self.dim))
