"""Six metaheuristics as Optuna samplers, and the two classes that make another."""

from hydrotune.searchers.adapter import MetaheuristicSampler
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
    "GeneticSampler",
    "GreyWolfSampler",
    "Metaheuristic",
    "MetaheuristicSampler",
    "ParticleSwarmSampler",
]
