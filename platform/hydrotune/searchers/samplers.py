"""The six samplers. Each takes `seed`, `n_trials` and the settings of its algorithm."""

from typing import Any, ClassVar

from hydrotune.searchers.adapter import MetaheuristicSampler
from hydrotune.searchers.annealing import Annealing
from hydrotune.searchers.cuckoo import Cuckoo
from hydrotune.searchers.dragonfly import Dragonfly
from hydrotune.searchers.genetic import Genetic
from hydrotune.searchers.grey_wolf import GreyWolf
from hydrotune.searchers.metaheuristic import Metaheuristic
from hydrotune.searchers.particle_swarm import ParticleSwarm


class _Bound(MetaheuristicSampler):
    algorithm: ClassVar[type[Metaheuristic]]

    def __init__(
        self, seed: int | None = None, n_trials: int | None = None, **settings: Any
    ) -> None:
        super().__init__(self.algorithm, seed, n_trials, **settings)


class GeneticSampler(_Bound):
    """A real-coded genetic algorithm: good trials are crossed and mutated.

    With `two_step=True` it searches coarsely, then in a narrowed box (Chau and Wu 2010).

    >>> study = optuna.create_study(sampler=GeneticSampler(seed=0, n_trials=100))
    """

    algorithm = Genetic


class AnnealingSampler(_Bound):
    """Simulated annealing: one state wanders, and accepts worse moves less as it cools.

    Hong and Pai's schedule is `cooling=0.9, moves_per_dimension=100`.

    >>> study = optuna.create_study(sampler=AnnealingSampler(seed=0, n_trials=100))
    """

    algorithm = Annealing


class DragonflySampler(_Bound):
    """The dragonfly algorithm (Mirjalili 2016): a swarm that flocks, feeds and flees.

    `published=True` gives the paper's update, which favours the centre of the space.

    >>> study = optuna.create_study(sampler=DragonflySampler(seed=0, n_trials=100))
    """

    algorithm = Dragonfly


class ParticleSwarmSampler(_Bound):
    """Particle swarm optimisation (Kennedy and Eberhart 1995).

    Each particle is drawn to its own best position and to the swarm's.

    >>> study = optuna.create_study(sampler=ParticleSwarmSampler(seed=0, n_trials=100))
    """

    algorithm = ParticleSwarm


class GreyWolfSampler(_Bound):
    """The grey wolf optimiser (Mirjalili et al. 2014): a pack circles its three best.

    `published=True` gives the paper's update, which favours the centre of the space.

    >>> study = optuna.create_study(sampler=GreyWolfSampler(seed=0, n_trials=100))
    """

    algorithm = GreyWolf


class CuckooSampler(_Bound):
    """Cuckoo search (Yang and Deb 2009).

    Nests improve by Levy flights, and the worst are abandoned.

    >>> study = optuna.create_study(sampler=CuckooSampler(seed=0, n_trials=100))
    """

    algorithm = Cuckoo
