"""An Optuna sampler for each of the six metaheuristics."""

from typing import Any, ClassVar

from hydrotune.searchers.adapter import MetaheuristicSampler
from hydrotune.searchers.annealing import Annealing
from hydrotune.searchers.cuckoo import Cuckoo
from hydrotune.searchers.dragonfly import Dragonfly
from hydrotune.searchers.genetic import Genetic
from hydrotune.searchers.grey_wolf import GreyWolf
from hydrotune.searchers.metaheuristic import Metaheuristic
from hydrotune.searchers.particle_swarm import ParticleSwarm


class _FixedAlgorithmSampler(MetaheuristicSampler):
    """This sampler takes its algorithm from its class, and not from an argument."""

    algorithm: ClassVar[type[Metaheuristic]]

    def __init__(
        self, seed: int | None = None, n_trials: int | None = None, **settings: Any
    ) -> None:
        super().__init__(self.algorithm, seed, n_trials, **settings)


class GeneticSampler(_FixedAlgorithmSampler):
    """This sampler is a real-coded genetic algorithm: good trials are crossed and mutated.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        population (int): The number of members, at least 4. By default, it grows with the
            square root of `n_trials`.
        crossover (float): The chance that a new trial has two parents. By default, 0.9.
        blend (float): How far beyond its parents' values a new value may fall, as a share of
            their distance. By default, 0.5.
        mutation (float): The chance that each parameter mutates. By default, one over the number
            of parameters.
        two_step (bool): Whether to spend half of the trials on the whole space, and the rest in
            a box around the best trial (Chau and Wu 2010). By default, False.
        narrowing (float): That box's width, as a share of each range. By default, 0.25.

    Examples:
        >>> study = optuna.create_study(sampler=GeneticSampler(seed=0, n_trials=100))
    """

    algorithm = Genetic


class AnnealingSampler(_FixedAlgorithmSampler):
    """This sampler is simulated annealing: one point moves, and ever more rarely to a worse one.

    Hong and Pai's schedule is `cooling=0.9, moves_per_dimension=100`.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        cooling (float): What the temperature is multiplied by at each stage. By default, 0.9.
        moves_per_dimension (float): The trials in one stage, for each parameter. By default,
            the stages are fitted to `n_trials`.
        temperature (float): The first temperature, in the objective's unit. By default, a tenth
            of the difference between the median and the best value of the warm-up.
        warm_up (int): How many random trials pick the starting state. By default, a twentieth of
            `n_trials`, and at least 5.
        step (float): The size of a move at the first temperature, as a share of half of each
            range. By default, 0.5.

    Examples:
        >>> study = optuna.create_study(sampler=AnnealingSampler(seed=0, n_trials=100))
    """

    algorithm = Annealing


class DragonflySampler(_FixedAlgorithmSampler):
    """This sampler is the dragonfly algorithm (Mirjalili 2016).

    Each dragonfly moves with its neighbours, towards the best trial and away from the worst
    dragonfly.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        population (int): The number of dragonflies, at least 4. By default, it grows with the
            square root of `n_trials`.
        inertia (tuple[float, float]): The share of its last step that a dragonfly keeps, at the
            start and at the end of the search. By default, (0.6, 0.3). The paper's is (0.9, 0.4).
        published (bool): Whether to use the paper's update, which favours the centre of the
            space. By default, False.

    Examples:
        >>> study = optuna.create_study(sampler=DragonflySampler(seed=0, n_trials=100))
    """

    algorithm = Dragonfly


class ParticleSwarmSampler(_FixedAlgorithmSampler):
    """This sampler is particle swarm optimisation (Kennedy and Eberhart 1995).

    Each particle is drawn to its own best position and to the swarm's.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        population (int): The number of particles, at least 4. By default, it grows with the
            square root of `n_trials`.
        inertia (tuple[float, float]): The share of its velocity that a particle keeps, at the
            start and at the end of the search. By default, (0.7, 0.2).
        cognitive (float): The pull towards the particle's best position. By default, 1.6.
        social (float): The pull towards the swarm's best position. By default, 1.6.
        top_speed (float): The largest move of a parameter, as a share of half of its range. By
            default, 0.6.

    Examples:
        >>> study = optuna.create_study(sampler=ParticleSwarmSampler(seed=0, n_trials=100))
    """

    algorithm = ParticleSwarm


class GreyWolfSampler(_FixedAlgorithmSampler):
    """This sampler is the grey wolf optimiser (Mirjalili et al. 2014).

    Each wolf moves towards the three best trials, by steps that shrink as the search goes on.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        population (int): The number of wolves, at least 4. By default, it grows with the
            square root of `n_trials`.
        published (bool): Whether to use the paper's update, which favours the centre of the
            space. By default, False.

    Examples:
        >>> study = optuna.create_study(sampler=GreyWolfSampler(seed=0, n_trials=100))
    """

    algorithm = GreyWolf


class CuckooSampler(_FixedAlgorithmSampler):
    """This sampler is cuckoo search (Yang and Deb 2009).

    Each nest tries a Levy flight, a random step with a heavy tail. The worst nests are abandoned,
    and rebuilt near the best trial.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, to which the algorithm fits its pace. By default,
            200. The study may run more.
        **settings: Any of the keyword arguments below.

    Keyword Args:
        population (int): The number of nests, at least 4. By default, it grows with the
            square root of `n_trials`.
        abandon (float): The share of nests, from the worst up, that are abandoned at their turn.
            By default, 0.25.
        step (float): The scale of a flight. By default, 0.5.

    Examples:
        >>> study = optuna.create_study(sampler=CuckooSampler(seed=0, n_trials=100))
    """

    algorithm = Cuckoo
