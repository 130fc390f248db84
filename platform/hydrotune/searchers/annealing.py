"""Simulated annealing. Equation numbers are those of Hong and Pai's typhoon rainfall paper."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field, PositiveFloat, PositiveInt

from hydrotune.searchers.metaheuristic import Metaheuristic

_FINAL_TEMPERATURE = 1e-6
"""As a share of the first. The default schedule reaches it when the budget ends."""


@dataclass
class Annealing(Metaheuristic):
    """Metropolis acceptance with geometric cooling.

    Any number of moves from the current state can be tried at once. Each is judged against the
    state that holds when its result arrives.

    Args:
        cooling: What the temperature is multiplied by at each stage. The paper's is 0.9.
        moves_per_dimension: Trials at one temperature, for each dimension. The paper's is 100.
            By default the stages fit the budget.
        temperature: The first, in the objective's unit. By default it comes from `warm_up`.
        warm_up: Random trials that pick the starting state. By default, a twentieth of the budget.
        step: The size of a move at the first temperature, as a share of each half range.
    """

    cooling: Annotated[float, Field(gt=0, lt=1)] = 0.9
    moves_per_dimension: PositiveFloat | None = None
    temperature: PositiveFloat | None = None
    warm_up: PositiveInt | None = None
    step: PositiveFloat = 0.5

    def start(self, dimension: int, budget: int) -> None:
        super().start(dimension, budget)
        self.random_trials = self.warm_up or max(5, budget // 20)
        self.first_losses: list[float] = []
        self.first_temperature = self.temperature or 0.0
        self.state, self.energy = np.zeros(dimension), np.inf

    def ask(self, number: int, rng: Generator) -> np.ndarray:
        if number < self.random_trials or self.energy == np.inf:
            return self.anywhere(rng)
        moved = rng.random(self.dimension) < 1 / self.dimension
        moved[rng.integers(self.dimension)] = True
        # Cauchy steps keep long jumps possible, which is what changes a choice late in a search.
        size = self.step * self._cooled(number) ** 0.3
        return self.state + moved * size * rng.standard_cauchy(self.dimension)

    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        if loss == np.inf:
            return
        temperature = 0.0
        if len(self.first_losses) < self.random_trials:
            self.first_losses.append(loss)
            spread = float(np.median(self.first_losses)) - min(self.first_losses)
            self.first_temperature = self.temperature or 0.1 * spread
        else:
            temperature = self.first_temperature * self._cooled(number)
        # Equations 15 and 16: accept a rise with probability exp(-rise / T).
        if loss - self.energy <= -temperature * math.log(1 - rng.random()):
            self.state, self.energy = position, loss

    def _cooled(self, number: int) -> float:
        """Equation 17: the temperature as a share of the first."""
        if self.moves_per_dimension:
            stage = number / (self.moves_per_dimension * self.dimension)
        else:
            stage = self.progress(number) * math.log(_FINAL_TEMPERATURE, self.cooling)
        return self.cooling ** int(stage)
