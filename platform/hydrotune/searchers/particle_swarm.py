"""Particle swarm optimisation, with a falling inertia weight.

A position is a point of the cube [-1, 1]^d. The budget is the expected number of trials.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import NonNegativeFloat, PositiveFloat

from hydrotune.searchers.metaheuristic import Share, Swarm


@dataclass
class ParticleSwarm(Swarm):
    """A particle at x moves by its velocity v, which is drawn towards two best positions.

    Each move sets v to w v + c1 r1 (p - x) + c2 r2 (g - x). Here p is the best position that the
    particle has tried, g is the swarm's best, and r1 and r2 are uniform in [0, 1].

    Args:
        population: The number of particles. By default, it grows with the budget's square root.
        inertia: w at the start and at the end of the budget.
        cognitive: c1, the pull towards the particle's best position.
        social: c2, the pull towards the swarm's best position.
        top_speed: The limit on each coordinate of v, as a share of half the parameter's range.
    """

    inertia: tuple[Share, Share] = (0.7, 0.2)
    cognitive: NonNegativeFloat = 1.6
    social: NonNegativeFloat = 1.6
    top_speed: PositiveFloat = 0.6

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.velocities = np.zeros_like(self.positions)
        self.own_best = np.zeros_like(self.positions)

    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        x, velocity = self.positions[member], self.velocities[member]
        if not velocity.any():  # at rest, the best particle would only repeat itself
            velocity = 0.5 * (self.others(member, rng)[0] - x)
        w = np.interp(self.progress(number), (0, 1), self.inertia)
        r1, r2 = rng.random((2, self.dimension))
        personal_best = self.own_best[member] if self.losses[member] < np.inf else x
        velocity = (
            w * velocity
            + self.cognitive * r1 * (personal_best - x)
            + self.social * r2 * (self.best - x)
        )
        return x + np.clip(velocity, -self.top_speed, self.top_speed)

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        self.velocities[member] = position - self.positions[member]
        self.positions[member] = position
        if loss < self.losses[member]:
            self.own_best[member], self.losses[member] = position, loss
