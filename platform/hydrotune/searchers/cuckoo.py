"""The cuckoo search of Yang and Deb (2009)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import PositiveFloat

from hydrotune.searchers.metaheuristic import Share, Swarm, levy_steps


@dataclass
class Cuckoo(Swarm):
    """Each nest lays an egg by a Levy flight, X + step Levy (X - best), and keeps it if it is
    better. The worst nests are abandoned, and rebuilt at best + r (X_j - X_k).

    Args:
        abandon: The share of nests, from the worst up, that are abandoned at their turn.
        step: The scale of a flight. The customary 0.01 needs far more than 1,000 trials.
    """

    abandon: Share = 0.25
    step: PositiveFloat = 0.5

    def fitting_size(self, budget: int) -> int:
        return max(6, round(0.5 * math.sqrt(budget)))

    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        x, (one, another) = self.positions[member], self.others(member, rng)
        better = np.count_nonzero(self.losses < self.losses[member])
        if better >= (1 - self.abandon) * self.size or self.losses[member] == np.inf:
            walk = rng.random(self.dimension) * (one - another)
            return self.best + walk + self.least_reach(number) * rng.uniform(-1, 1, self.dimension)
        # The best nest is no distance from itself, so it takes its scale from another.
        scale = np.maximum(np.abs(x - (self.best if better else one)), self.least_reach(number))
        return x + self.step * levy_steps(rng, self.dimension) * scale

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        if loss <= self.losses[member]:
            self.positions[member], self.losses[member] = position, loss
