"""What the algorithms share: their interface, a population, bounds repair and Levy flights."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[int, Field(ge=4)]


class Metaheuristic(ABC):
    """Minimises a loss over the cube [-1, 1]^dimension. Constructor arguments are its settings.

    `ask` must change nothing. The state then follows from the results alone, so they may arrive
    late, out of order or never, and a reopened study is restored by telling them again.
    """

    dimension: int
    budget: int

    def start(self, dimension: int, budget: int) -> None:
        """Set up the state, for a search of about `budget` trials."""
        self.dimension, self.budget = dimension, budget

    @abstractmethod
    def ask(self, number: int, rng: Generator) -> np.ndarray:
        """The position of trial `number`. One outside the cube is reflected back in."""

    @abstractmethod
    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        """Take in a result. A failed trial has an infinite loss."""

    def anywhere(self, rng: Generator) -> np.ndarray:
        return rng.uniform(-1, 1, self.dimension)

    def progress(self, number: int) -> float:
        """From 0 to 1 over the budget. Past it, the second half repeats over twice the span."""
        horizon = self.budget
        while number >= horizon:
            horizon *= 2
        return number / horizon


@dataclass
class Swarm(Metaheuristic):
    """Members take turns, trial n moving member n mod size, and none waits for a generation."""

    population: Size | None = None

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.size = self.population or self.fitting_size(budget)
        self.positions = np.zeros((self.size, dimension))
        self.losses = np.full(self.size, np.inf)
        self.placed = np.zeros(self.size, dtype=bool)
        self.best, self.best_loss = np.zeros(dimension), np.inf

    def fitting_size(self, budget: int) -> int:
        return max(6, round(0.7 * math.sqrt(budget)))

    def ask(self, number: int, rng: Generator) -> np.ndarray:
        member = number % self.size
        if self.placed[member] and self.placed.sum() > 2 and self.best_loss < np.inf:
            return self.move(member, number, rng)
        return self.anywhere(rng)

    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        member = number % self.size
        if not self.placed[member]:
            self.positions[member], self.placed[member] = position, True
        self.settle(member, position, loss)
        if loss < self.best_loss:
            self.best, self.best_loss = position, loss

    @abstractmethod
    def move(self, member: int, number: int, rng: Generator) -> np.ndarray: ...

    @abstractmethod
    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        """Update a member with the result of its move."""

    def least_reach(self, number: int) -> float:
        """A floor under step sizes. A small swarm would otherwise shrink to a point too soon."""
        return 0.2 * 0.005 ** self.progress(number)

    def others(self, member: int, rng: Generator) -> np.ndarray:
        """The positions of two other members, at random."""
        candidates = np.flatnonzero(self.placed)
        return self.positions[rng.permutation(candidates[candidates != member])[:2]]


def reflect(position: np.ndarray) -> np.ndarray:
    """Mirror at the walls. Clipping would pile trials up on them."""
    return np.where(np.abs(position) <= 1, position, np.abs((position - 1) % 4 - 2) - 1)


def levy_steps(rng: Generator, size: int, beta: float = 1.5) -> np.ndarray:
    """Mantegna's heavy-tailed steps: sigma u / |v|^(1 / beta), with u and v standard normal."""
    above = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
    below = math.gamma((1 + beta) / 2) * beta * 2 ** ((beta - 1) / 2)
    u, v = rng.standard_normal((2, size))
    return (above / below) ** (1 / beta) * u / np.abs(v) ** (1 / beta)
