"""Optuna samplers: a Gaussian process, six metaheuristics, and a base class for adding more."""

from hydrotune.searchers.adapter import MetaheuristicSampler
from hydrotune.searchers.gp.sampler import GaussianProcessSampler
from hydrotune.searchers.metaheuristic import Metaheuristic
from hydrotune.searchers.samplers import (
    AnnealingSampler,
    CuckooSampler,
    DragonflySampler,
    GeneticSampler,
    GreyWolfSampler,
    ParticleSwarmSampler,
)

__all__ = [
    "AnnealingSampler",
    "CuckooSampler",
    "DragonflySampler",
    "GaussianProcessSampler",
    "GeneticSampler",
    "GreyWolfSampler",
    "Metaheuristic",
    "MetaheuristicSampler",
    "ParticleSwarmSampler",
]
