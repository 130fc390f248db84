"""Says how to fit a model again without one of its inputs.

Such a model is a *fallback*: it forecasts when that input fails. Its score also shows what the
input is worth. The input may be a column of the record, the target's own past, or the weather
forecasts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hydrotune.forecasting.conceptual.forcing import Forcing
from hydrotune.forecasting.configuration import GR4J, split_by_variable
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.features.windows import in_history
from hydrotune.forecasting.gaps import GapFiller

WEATHER = "weather"
"""The name of the input that stands for all the weather forecasts."""
MAX_MEMBERS = 4
"""A fallback has only this many of the ensemble's best members, which saves most of the time."""
MAX_INPUTS = 12
"""With more inputs than this, their worth is measured only if the user asks for fallbacks."""

Params = Mapping[str, Any]
_LINEAR_WITH_SEASON: Params = {"climatology": True}


def droppable_inputs(dataset: Dataset, variables: Sequence[str]) -> list[str]:
    """Return the inputs that a model of these variables could do without, one at a time."""
    names = list(variables[1:] if dataset.is_simulation else variables)
    if any(not each.supplied for each in dataset.future_inputs) and WEATHER not in names:
        names.append(WEATHER)
    has_other_variables = len(set(names) - {WEATHER}) > 1
    return [name for name in names if has_other_variables or name == WEATHER]


def lacks_input(dataset: Dataset, name: str, origins: np.ndarray, history: int) -> np.ndarray:
    """Return whether an input is missing in each origin's last `history` steps, or after it."""
    is_lacking = np.zeros(len(origins), dtype=bool)
    if name in dataset.names:
        is_lacking |= in_history(np.isnan(dataset.column(name)), origins, history)
    for variable, values in dataset.future_inputs.items():
        if _belongs_to(variable, name, dataset):
            is_lacking |= np.isnan(values[origins]).any(axis=1)
    return is_lacking


def _belongs_to(variable: FutureInput, name: str, dataset: Dataset) -> bool:
    """Return whether a variable's values after the origin are part of the input `name`."""
    if variable.supplied:
        return variable.name == name
    return name not in dataset.names  # the input is `WEATHER`


def without_input(dataset: Dataset, name: str) -> Dataset:
    """Return a dataset's readings without one input.

    Filled values are removed too, because they may have been computed from that input.
    """
    readings = replace(dataset, values=dataset.readings, filled=None)
    if name == dataset.names[0]:
        return replace(readings, is_simulation=True)
    future_inputs = {
        variable: values
        for variable, values in dataset.future_inputs.items()
        if not _belongs_to(variable, name, dataset)
    }
    others = [other for other in dataset.names if other != name]
    return replace(readings.only(others), future_inputs=future_inputs)


@dataclass(frozen=True)
class FallbackRecipe:
    """What a fallback is fitted from.

    Attributes:
        dataset: The record without the input, with its short gaps filled.
        filler: What has filled them, if gaps are filled.
        members: The parameters of the ensemble's members.
        forcing: The columns that are left to drive GR4J, or None if no member uses it.
    """

    dataset: Dataset
    filler: GapFiller | None
    members: list[Params]
    forcing: Forcing | None

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        name: str,
        members: Sequence[Params],
        *,
        forcing: Forcing | None,
        filler: GapFiller | None,
        lead: int,
        training_stop: int,
    ) -> Self:
        """Return the recipe without the input `name`. The other arguments are the full model's."""
        reduced = without_input(dataset, name)
        if filler:
            filler = GapFiller.fit(reduced.between(0, training_stop), filler.longest, lead)
            reduced = filler.fill(reduced)
        forcing = forcing.without(name) if forcing else None
        adapted = [_adapted(params, name, dataset.names, bool(forcing)) for params in members]
        return cls(reduced, filler, adapted[:MAX_MEMBERS], forcing)

    def simplest(self) -> Self:
        """Return the recipe of a linear regression, for members that fail without the input."""
        target = self.dataset.names[0]
        lags = {f"{target}.lags": 0} if self.dataset.is_simulation else {}
        return replace(self, members=[{**_LINEAR_WITH_SEASON, **lags}], forcing=None)


def _adapted(params: Params, name: str, variables: Sequence[str], has_gr4j: bool) -> Params:
    """Return a member's parameters without those of one input, and without GR4J if that is lost."""
    settings, others = split_by_variable(params, variables)
    settings.pop(name, None)
    target = variables[0]
    if name == target:
        settings[target] = {"lags": 0}
        others |= {"predict": "level", "strategy": "direct", "weather_products": False}
    if not has_gr4j:
        others["gr4j_inputs"] = "none"
        if others.get("model") == GR4J:
            others["model"] = "linear"
    reads_nothing = all(each.get("lags", 1) == 0 for each in settings.values())
    if reads_nothing:
        others |= _LINEAR_WITH_SEASON
    by_variable = {
        f"{variable}.{key}": value
        for variable, of_variable in settings.items()
        for key, value in of_variable.items()
    }
    return by_variable | others
