"""The dragonfly algorithm of Mirjalili (2016).

A position is a point of the cube [-1, 1]^d. The budget is the expected number of trials.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hydrotune.searchers.metaheuristic import Share, Swarm, levy_steps

_MAX_STEP = 0.4


@dataclass
class Dragonfly(Swarm):
    """A dragonfly at X takes the step dX = s S + a A + c C + f F + e E + w dX_previous.

    S (separation), A (alignment) and C (cohesion) come from its neighbours' positions and steps.
    F points to the food, the best position so far. E comes from the enemy, the worst member's
    position X_worst. The small letters are their weights, and w is the inertia. A dragonfly with no
    neighbour takes a Levy flight, a random step with a heavy tail.

    As published, the enemy term X_worst + X and the flight X + Levy X depend on where the
    coordinates are zero, which is the centre of the space. By default the enemy repels along
    X - X_worst, the flight is scaled by the distance to the food, and each dimension draws its own
    food weight, which keeps the swarm off a single line.

    Args:
        population: The number of dragonflies. By default, it grows with the budget's square root.
        inertia: w at the start and at the end of the budget. The paper's is (0.9, 0.4).
        published: Whether to use the paper's terms.
    """

    inertia: tuple[Share, Share] = (0.6, 0.3)
    published: bool = False

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.steps = np.zeros_like(self.positions)

    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        x = self.positions[member]
        progress = self.progress(number)
        radius = 0.5 + 4 * progress  # from a quarter of the range to all of it
        neighbours = self.placed & (np.abs(self.positions - x).max(axis=1) <= radius)
        neighbours[member] = False
        if not neighbours.any():
            flight = levy_steps(rng, self.dimension)
            if self.published:
                return x + 0.01 * flight * x
            return self.best + 0.5 * flight * np.maximum(np.abs(self.best - x), radius / 4)

        separation = -(x - self.positions[neighbours]).sum(axis=0)
        alignment = self.steps[neighbours].mean(axis=0)
        cohesion = self.positions[neighbours].mean(axis=0) - x
        food = self.best - x
        worst = self.positions[np.argmax(np.where(self.placed, self.losses, -np.inf))]
        enemy = worst + x if self.published else x - worst

        e = max(0.0, 0.1 - 0.2 * progress)  # the swarming terms fade by half way
        s, a, c = 2 * e * rng.random(3)
        f = 2 * rng.random(1 if self.published else self.dimension)
        w = np.interp(progress, (0, 1), self.inertia)
        step = s * separation + a * alignment + c * cohesion + f * food + e * enemy
        return x + np.clip(step + w * self.steps[member], -_MAX_STEP, _MAX_STEP)

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        self.steps[member] = position - self.positions[member]
        self.positions[member], self.losses[member] = position, loss
