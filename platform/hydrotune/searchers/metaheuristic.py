"""The base classes of the metaheuristics, and the random steps and bounds that they share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

Share = Annotated[float, Field(ge=0, le=1)]
PopulationSize = Annotated[int, Field(ge=4)]


class Metaheuristic(ABC):
    """A metaheuristic minimises a loss over the cube [-1, 1]^dimension, by ask and tell.

    To add a searcher, subclass this, write `ask` and `tell`, and set up any state in `start`.
    The constructor's arguments are the searcher's settings, and are checked against their
    annotations. `MetaheuristicSampler` converts positions in the cube to parameter values.

    `ask` must change nothing. The state then follows from the results alone, so they may arrive
    late, out of order or never, and a reopened study is restored by telling them again.

    Attributes:
        dimension: The number of coordinates in a position.
        budget: The expected number of trials.
    """

    dimension: int
    budget: int

    def start(self, dimension: int, budget: int) -> None:
        """Set up the state of a new search. An override must call `super().start`.

        This is called again whenever a new parameter appears, and all results are then told again.

        Args:
            dimension: The number of coordinates in a position.
            budget: The expected number of trials. The search may run more.
        """
        self.dimension, self.budget = dimension, budget

    @abstractmethod
    def ask(self, number: int, rng: Generator) -> np.ndarray:
        """Return the position to try next, without changing any state.

        Args:
            number: The trial's number, counted from 0.
            rng: The source of all random numbers, seeded for this trial.

        Returns:
            An array of `dimension` coordinates. Any outside [-1, 1] are reflected back inside.
        """

    @abstractmethod
    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        """Update the state with one trial's result.

        Args:
            number: The trial's number, counted from 0.
            position: The position that was tried, which may differ from what `ask` returned.
            loss: The objective's value, negated if it is maximised, so that lower is always
                better. A failed trial has an infinite loss.
            rng: The source of all random numbers, seeded for this trial.
        """

    def anywhere(self, rng: Generator) -> np.ndarray:
        """Return a position drawn uniformly from the cube.

        Args:
            rng: The generator that `ask` or `tell` was given.
        """
        return rng.uniform(-1, 1, self.dimension)

    def progress(self, number: int) -> float:
        """Return how far the search has come at a trial, from 0 up to 1.

        Each time that the budget is used up it counts as doubled, so progress falls back to 0.5.

        Args:
            number: The trial's number, counted from 0.
        """
        horizon = self.budget
        while number >= horizon:
            horizon *= 2
        return number / horizon


@dataclass
class Swarm(Metaheuristic):
    """A swarm is a metaheuristic whose members take turns to move.

    Trial n moves member n mod `size`, so no member waits for a generation to finish. Subclasses
    write `move` and `settle`.

    Args:
        population: The number of members. By default, it grows with the square root of the budget.

    Attributes:
        size: The number of members in this search.
        positions: Each member's position, one in each row.
        losses: Each member's loss, as `settle` keeps it.
        placed: Whether each member has had a result, and so has a position.
        best: The best position that any member has tried.
        best_loss: The loss at `best`.
    """

    population: PopulationSize | None = None

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.size = self.population or self.default_size(budget)
        self.positions = np.zeros((self.size, dimension))
        self.losses = np.full(self.size, np.inf)
        self.placed = np.zeros(self.size, dtype=bool)
        self.best = np.zeros(dimension)
        self.best_loss = np.inf

    def default_size(self, budget: int) -> int:
        """Return the number of members to use if `population` is not set."""
        return max(6, round(0.7 * math.sqrt(budget)))

    def ask(self, number: int, rng: Generator) -> np.ndarray:
        member = number % self.size
        if self.placed[member] and self.placed.sum() > 2 and self.best_loss < np.inf:
            return self.move(member, number, rng)
        return self.anywhere(rng)

    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        member = number % self.size
        if not self.placed[member]:
            self.positions[member] = position
            self.placed[member] = True
        self.settle(member, position, loss)
        if loss < self.best_loss:
            self.best, self.best_loss = position, loss

    @abstractmethod
    def move(self, member: int, number: int, rng: Generator) -> np.ndarray:
        """Return the position that a member tries in trial `number`, without changing any state."""

    @abstractmethod
    def settle(self, member: int, position: np.ndarray, loss: float) -> None:
        """Update a member with the result of its move."""

    def min_step(self, number: int) -> float:
        """Return a lower limit on step sizes, which falls from 0.2 to 0.001 over the budget.

        Without the limit, a small swarm would shrink to a point too soon.
        """
        return 0.2 * 0.005 ** self.progress(number)

    def others(self, member: int, rng: Generator) -> np.ndarray:
        """Return the positions of two other members, chosen at random."""
        candidates = np.flatnonzero(self.placed)
        return self.positions[rng.permutation(candidates[candidates != member])[:2]]


def reflect(position: np.ndarray) -> np.ndarray:
    """Return the position mirrored back into [-1, 1]. Clipping would pile trials on the bounds."""
    return np.where(np.abs(position) <= 1, position, np.abs((position - 1) % 4 - 2) - 1)


def levy_steps(rng: Generator, size: int, beta: float = 1.5) -> np.ndarray:
    """Return heavy-tailed random steps for a Levy flight, by Mantegna's method.

    A step is sigma u / |v|^(1 / beta). Here u and v are standard normal, beta is the index of the
    tail, and sigma is a constant that depends on beta.
    """
    numerator = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
    denominator = math.gamma((1 + beta) / 2) * beta * 2 ** ((beta - 1) / 2)
    u, v = rng.standard_normal((2, size))
    return (numerator / denominator) ** (1 / beta) * u / np.abs(v) ** (1 / beta)
