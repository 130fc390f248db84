"""Particle swarm optimisation, with a falling inertia weight."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import NonNegativeFloat, PositiveFloat

from hydrotune.searchers.metaheuristic import Share, Swarm


@dataclass
class ParticleSwarm(Swarm):
    """v <- w v + c1 r1 (own best - x) + c2 r2 (swarm's best - x), then x <- x + v.

    Args:
        inertia: w at the start and at the end of the budget.
        cognitive: c1.
        social: c2.
        top_speed: The limit on each part of v, as a share of the half range.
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
        own = self.own_best[member] if self.losses[member] < np.inf else x
        velocity = (
            w * velocity + self.cognitive * r1 * (own - x) + self.social * r2 * (self.best - x)
        )
        return x + np.clip(velocity, -self.top_speed, self.top_speed)

    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        self.velocities[member] = position - self.positions[member]
        self.positions[member] = position
        if loss < self.losses[member]:
            self.own_best[member], self.losses[member] = position, loss
