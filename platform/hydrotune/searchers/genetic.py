"""A real-coded, steady-state genetic algorithm.

A position is a point of the cube [-1, 1]^d. The budget is the expected number of trials.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import NonNegativeFloat

from hydrotune.searchers.metaheuristic import Metaheuristic, PopulationSize, Share


@dataclass
class Genetic(Metaheuristic):
    """This algorithm breeds one child for each trial, and keeps the best trials as its population.

    A gene is one coordinate of a position. One parent wins a tournament of two, and the other is
    chosen at random. Their genes are blended, and then mutated by steps that shrink over the
    budget. A child replaces the worst member if it is better.

    Args:
        population: The number of members. By default, it grows with the square root of the budget.
        crossover: The chance that a child has two parents.
        blend: How far beyond its parents a gene may fall, as a share of their distance.
        mutation: The chance that a gene mutates. By default, one gene in a child does on average.
        two_step: Whether to spend half the budget on the whole space, and the rest with a new
            population in a box around the best point (as in Chau and Wu 2010).
        narrowing: That box's width, as a share of each range.
    """

    population: PopulationSize | None = None
    crossover: Share = 0.9
    blend: NonNegativeFloat = 0.5
    mutation: Share | None = None
    two_step: bool = False
    narrowing: Share = 0.25

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.size = self.population or max(6, round(0.6 * math.sqrt(budget)))
        self.members: list[tuple[float, np.ndarray]] = []  # (loss, position), best first
        # With `two_step`: the first trial of the second half, and the corners of that half's box.
        self.second_step = budget // 2 if self.two_step else math.inf
        self.box: tuple[np.ndarray, np.ndarray] | None = None

    def ask(self, number: int, rng: Generator) -> np.ndarray:
        # Breeding needs two members, but the second step's box needs only one.
        min_members = 2 if number < self.second_step else 1
        if number < self.size or len(self.members) < min_members:
            return self.anywhere(rng)
        if number < self.second_step:
            return self._child(self.progress(number), 1.0, rng)
        low, high = self.box or self._box_around_best()
        if number < self.second_step + self.size or len(self.members) < 2:
            return rng.uniform(low, high)
        return np.clip(self._child(self.progress(number), self.narrowing, rng), low, high)

    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        if number >= self.second_step and self.box is None and self.members:
            self.box = self._box_around_best()
            self.members = self.members[:1]
        if loss < np.inf:
            bisect.insort(self.members, (loss, position), key=lambda member: member[0])
            del self.members[self.size :]

    def _child(self, progress: float, scale: float, rng: Generator) -> np.ndarray:
        """Return the position of a new child. `scale` multiplies the size of its mutations."""
        winner = rng.integers(len(self.members), size=2).min()
        mate = (winner + rng.integers(1, len(self.members))) % len(self.members)
        child, other = self.members[winner][1], self.members[mate][1]
        mutation_chance = 1 / self.dimension if self.mutation is None else self.mutation
        mutates = rng.random(self.dimension) < mutation_chance
        if rng.random() < self.crossover:  # blend crossover, also called BLX-alpha
            shares = rng.uniform(-self.blend, 1 + self.blend, self.dimension)
            child = child + shares * (other - child)
        else:
            mutates[rng.integers(self.dimension)] = True
        # Non-uniform mutation: the size shrinks to zero as the budget runs out.
        mutation_size = 1 - rng.random(self.dimension) ** ((1 - progress) ** 3)
        return child + mutates * scale * mutation_size * rng.choice([-1.0, 1.0], self.dimension)

    def _box_around_best(self) -> tuple[np.ndarray, np.ndarray]:
        best = self.members[0][1]
        return np.maximum(best - self.narrowing, -1), np.minimum(best + self.narrowing, 1)
