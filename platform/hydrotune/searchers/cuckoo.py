"""The cuckoo search of Yang and Deb (2009).

A position is a point of the cube [-1, 1]^d. The budget is the expected number of trials.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import PositiveFloat

from hydrotune.searchers.metaheuristic import Share, Swarm, levy_steps


@dataclass
class Cuckoo(Swarm):
    """A nest at X tries X + step L (X - best), and moves there unless that is worse.

    L is a Levy flight, a random step with a heavy tail, and best is the best position so far. The
    worst nests are abandoned instead, and rebuilt at best + r (X_j - X_k), where X_j and X_k are
    two other nests and r is uniform in [0, 1].

    Args:
        population: The number of nests. By default, it grows with the square root of the budget.
        abandon: The share of nests, from the worst up, that are abandoned at their turn.
        step: The scale of a flight. The customary 0.01 needs far more than 1,000 trials.
    """

    abandon: Share = 0.25
    step: PositiveFloat = 0.5

    def default_size(self, budget: int) -> int:
        return max(6, round(0.5 * math.sqrt(budget)))

    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        x = self.positions[member]
        one, another = self.others(member, rng)
        n_better = np.count_nonzero(self.losses < self.losses[member])
        if n_better >= (1 - self.abandon) * self.size or self.losses[member] == np.inf:
            walk = rng.random(self.dimension) * (one - another)
            return self.best + walk + self.min_step(number) * rng.uniform(-1, 1, self.dimension)
        # The best nest is no distance from itself, so it takes its scale from another.
        reference = self.best if n_better else one
        scale = np.maximum(np.abs(x - reference), self.min_step(number))
        return x + self.step * levy_steps(rng, self.dimension) * scale

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        if loss <= self.losses[member]:
            self.positions[member], self.losses[member] = position, loss
