"""The grey wolf optimiser of Mirjalili, Mirjalili and Lewis (2014).

A position is a point of the cube [-1, 1]^d. The budget is the expected number of trials.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hydrotune.searchers.metaheuristic import Swarm


@dataclass
class GreyWolf(Swarm):
    """A wolf at X moves to the mean of X_p - A |C X_p - X| over the three best positions X_p.

    A is uniform in [-a, a], C is uniform in [0, 2], and a falls from 2 to 0 over the budget.

    C X_p scales a position, so as published the steps shrink to nothing only at the centre of the
    space, where the coordinates are zero. By default positions are therefore measured from another
    wolf, and distances have a lower limit that shrinks over the budget.

    Args:
        population: The number of wolves. By default, it grows with the square root of the budget.
        published: Whether to follow the paper: measure from the centre of the space, set no lower
            limit on distances, and move a wolf even to a worse position.
    """

    published: bool = False

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.leaders: list[tuple[float, np.ndarray]] = []  # the best three (loss, position)

    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        origin = 0.0 if self.published else self.others(member, rng)[0]
        leaders = np.array([position for _, position in self.leaders]) - origin
        a = 2 * (1 - self.progress(number))
        A, C = rng.uniform(-a, a, leaders.shape), rng.uniform(0, 2, leaders.shape)
        distances = np.abs(C * leaders - (self.positions[member] - origin))
        if not self.published:
            distances = np.maximum(distances, self.min_step(number))
        return origin + np.mean(leaders - A * distances, axis=0)

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        if self.published or loss <= self.losses[member]:
            self.positions[member], self.losses[member] = position, loss
        if loss < np.inf:
            self.leaders = sorted([*self.leaders, (loss, position)], key=lambda wolf: wolf[0])[:3]
