"""A Gaussian process and six metaheuristics as Optuna samplers, and the means to make more."""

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
