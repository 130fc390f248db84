"""Simulated annealing. Equation numbers are those of Hong and Pai's typhoon rainfall paper.

The state is a position in the cube [-1, 1]^d. The budget is the expected number of trials.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field, PositiveFloat, PositiveInt

from hydrotune.searchers.metaheuristic import Metaheuristic

_FINAL_RELATIVE_TEMPERATURE = 1e-6
"""The default schedule ends the budget at this share of the first temperature."""


@dataclass
class Annealing(Metaheuristic):
    """This algorithm moves one state, and accepts a worse move less often as it cools.

    A rise in the loss is accepted with probability exp(-rise / T), which is the Metropolis rule.
    The temperature T is multiplied by `cooling` at each stage. `energy` is the loss at `state`.

    Any number of moves from the current state can be tried at once. Each is judged against the
    state that holds when its result arrives.

    Args:
        cooling: What the temperature is multiplied by at each stage. The paper's is 0.9.
        moves_per_dimension: The trials in one stage, for each dimension. The paper's is 100.
            By default the stages are fitted to the budget.
        temperature: The first temperature, in the objective's unit. By default, a tenth of the
            difference between the median and the best loss of the warm-up.
        warm_up: How many random trials pick the starting state. By default, a twentieth of the
            budget, and at least 5.
        step: The size of a move at the first temperature, as a share of half of each range.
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
        size = self.step * self._relative_temperature(number) ** 0.3
        return self.state + moved * size * rng.standard_cauchy(self.dimension)

    def tell(self, number: int, position: np.ndarray, loss: float, rng: Generator) -> None:
        if loss == np.inf:
            return
        temperature = 0.0
        if len(self.first_losses) < self.random_trials:
            self.first_losses.append(loss)
            median_above_best = float(np.median(self.first_losses)) - min(self.first_losses)
            self.first_temperature = self.temperature or 0.1 * median_above_best
        else:
            temperature = self.first_temperature * self._relative_temperature(number)
        # Equations 15 and 16: accept a rise with probability exp(-rise / T).
        if loss - self.energy <= -temperature * math.log(1 - rng.random()):
            self.state, self.energy = position, loss

    def _relative_temperature(self, number: int) -> float:
        """Return the temperature at a trial, as a share of the first temperature (equation 17)."""
        if self.moves_per_dimension:
            stage = number / (self.moves_per_dimension * self.dimension)
        else:
            stage = self.progress(number) * math.log(_FINAL_RELATIVE_TEMPERATURE, self.cooling)
        return self.cooling ** int(stage)
