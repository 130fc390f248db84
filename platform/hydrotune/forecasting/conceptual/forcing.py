"""Finds the weather that drives GR4J in a record: precipitation, temperature and evaporation.

A column's *role* says which of the three it holds. Potential evaporation that the record lacks is
derived by the formula of Oudin et al. (2005), from the temperature and the sun's radiation.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.forecasting.dataset import Dataset
from hydrotune.records.tables.vocabulary import simplify_text, split_unit, variable_kind

RAIN, TEMPERATURE, EVAPORATION = range(3)
"""The columns of an array of forcing, in mm, °C and mm."""
USUAL_LATITUDE = 45.0
"""Stands in for an unknown latitude. It only shapes the seasons, as the amount is calibrated."""

_EVAPORATION_NAME = re.compile(r"evap|verdunst|^(pet|et[p0o]?|pe|e[p0]?|pev)\b")
_TEMPERATURE_NAME = re.compile(r"temp|^t ?(min|max|mean|avg|air|as|[gnx]|2m|m[kin]?)?\b|気温|温度")
_NOT_OF_THE_AIR = re.compile(r"water|soil|dew|sea|wasser|eau")
_MILLIMETRES_BY_UNIT = {"in": 25.4, "inch": 25.4, "inches": 25.4, "cm": 10.0, "m": 1000.0}
_LOWEST_MEAN_IN_KELVIN = 200
_HOTTEST_IN_CELSIUS = 52
"""If a hundredth of a column's temperatures are above this, they are in °F."""
_PLAUSIBLE_MM_A_YEAR = (40, 15_000)
_FAHRENHEIT_NAME = re.compile(r"fahrenheit|[ (\[°]f[)\]]?$|deg ?f")


def role_of(name: str) -> str | None:
    """Return "rain", "temperature" or "evaporation" if a column's name says so, or else None."""
    words = simplify_text(name)
    if _EVAPORATION_NAME.search(words):
        return "evaporation"
    if variable_kind(name) == "rain":
        return "rain"
    if _TEMPERATURE_NAME.search(words) and not _NOT_OF_THE_AIR.search(words):
        return "temperature"
    return None


@dataclass(frozen=True)
class CatchmentFacts:
    """What is known of a record's columns and place, besides their names.

    Attributes:
        roles: The columns of each role, as far as the user has named them (`data.roles`).
        latitude: In degrees north, if the user has given it.
        units: The unit of each column, where the file gives it apart from the name.
    """

    roles: Mapping[str, Sequence[str]]
    latitude: float | None
    units: Mapping[str, str]


@dataclass(frozen=True)
class ForcingColumn:
    """A column that is read as forcing, with the factor and the offset that give mm or °C."""

    name: str
    factor: float = 1.0
    offset: float = 0.0

    STORED: ClassVar = {name: name for name in ("name", "factor", "offset")}

    @classmethod
    def of_amount(cls, name: str, unit: str | None = None) -> Self:
        """Return the source of rain or evaporation. Without a known unit, it is taken for mm."""
        length = re.split(r"[ /]", (unit or split_unit(name)[1] or "").lower())[0]
        return cls(name, _MILLIMETRES_BY_UNIT.get(length, 1.0))

    @classmethod
    def of_temperature(cls, name: str, values: np.ndarray, unit: str | None = None) -> Self:
        """Return the source of a temperature, whose unit is told from its name or its `values`."""
        if np.nanmean(values) > _LOWEST_MEAN_IN_KELVIN:
            return cls(name, offset=-273.15)
        is_named_fahrenheit = _FAHRENHEIT_NAME.search(simplify_text(f"{name} {unit or ''}"))
        if is_named_fahrenheit or np.nanquantile(values, 0.99) > _HOTTEST_IN_CELSIUS:
            return cls(name, 5 / 9, -32 * 5 / 9)
        return cls(name)

    def converted(self, values: np.ndarray) -> np.ndarray:
        return values * self.factor + self.offset


@dataclass(frozen=True)
class Forcing:
    """Where a record's forcing comes from. Several columns of one role are averaged.

    Attributes:
        rain, temperature, evaporation: The columns of each role. Only rain must have one.
        latitude: In degrees north, for deriving the evaporation. None if it is not known, and the
            temperatures do not show the hemisphere.
    """

    rain: tuple[ForcingColumn, ...]
    temperature: tuple[ForcingColumn, ...]
    evaporation: tuple[ForcingColumn, ...]
    latitude: float | None

    STORED: ClassVar = {name: name for name in ("rain", "temperature", "evaporation", "latitude")}

    @classmethod
    def find(cls, training: Dataset, facts: CatchmentFacts) -> Self:
        """Find the roles among a training period's inputs. Refuse inputs that have no rain."""
        inputs = training.names[1:]
        given = {name for names in facts.roles.values() for name in names}

        def columns(role: str) -> list[str]:
            if role in facts.roles:
                return [name for name in facts.roles[role] if name in inputs]
            return [name for name in inputs if role_of(name) == role and name not in given]

        if not columns("rain"):
            raise InputError(
                f"GR4J needs rain, and no input is named like it ({join_names(inputs) or 'none'}). "
                "Add it to `data.inputs`, or name its column, as in `data.roles: {rain: P}`."
            )
        units = facts.units
        forcing = cls(
            rain=tuple(ForcingColumn.of_amount(name, units.get(name)) for name in columns("rain")),
            temperature=tuple(
                ForcingColumn.of_temperature(name, training.column(name), units.get(name))
                for name in columns("temperature")
            ),
            evaporation=tuple(
                ForcingColumn.of_amount(name, units.get(name)) for name in columns("evaporation")
            ),
            latitude=facts.latitude,
        )
        for column in (*forcing.rain, *forcing.evaporation):
            _check_is_daily_total(column, training)
        if facts.latitude is not None or not forcing.temperature:
            return forcing
        warmth = _mean_of(forcing.temperature, training)
        summer_warmth = np.nanmean((warmth - np.nanmean(warmth)) * _summer(training.times, 1))
        return replace(forcing, latitude=USUAL_LATITUDE if summer_warmth >= 0 else -USUAL_LATITUDE)

    def without(self, name: str) -> Self | None:
        """Return the forcing without one column, or None if no rain would be left."""
        rain, temperature, evaporation = (
            tuple(column for column in columns if column.name != name)
            for columns in (self.rain, self.temperature, self.evaporation)
        )
        if not rain:
            return None
        return replace(self, rain=rain, temperature=temperature, evaporation=evaporation)

    @property
    def names(self) -> list[str]:
        return [column.name for column in (*self.rain, *self.temperature, *self.evaporation)]

    def values(self, dataset: Dataset) -> np.ndarray:
        """Return a row of forcing for each day, with NaN where the record has a gap."""
        latitude = USUAL_LATITUDE if self.latitude is None else self.latitude
        if self.temperature:
            temperature = _mean_of(self.temperature, dataset)
        else:  # a temperate year, which serves only to derive the evaporation
            temperature = 12 + 8 * _summer(dataset.times, latitude)
        if self.evaporation:
            # Some archives count evaporation as negative, being a flux away from the ground.
            evaporation = np.abs(_mean_of(self.evaporation, dataset))
        else:
            evaporation = oudin_evaporation(temperature, dataset.times, latitude)
        by_gauge = [column.converted(dataset.column(column.name)) for column in self.rain]
        rain = np.maximum(
            pd.DataFrame(np.column_stack(by_gauge)).mean(axis=1).to_numpy(), 0
        )  # of the gauges that work
        return np.column_stack([rain, temperature, evaporation])

    def describe(self) -> str:
        """Return words such as "rain from P, no snow, and evaporation from the season"."""

        def names(sources: Sequence[ForcingColumn]) -> str:
            return " and ".join(source.name for source in sources)

        snow = f"snow by {names(self.temperature)}" if self.temperature else "no snow"
        evaporation = names(self.evaporation) or names(self.temperature) or "the season"
        return f"rain from {names(self.rain)}, {snow}, and evaporation from {evaporation}"


def oudin_evaporation(
    temperature: np.ndarray, times: pd.DatetimeIndex, latitude: float
) -> np.ndarray:
    """Return the potential evaporation in mm a day: Ra / 2.45 x (T + 5) / 100, and 0 below -5 °C.

    Ra is the radiation at the top of the atmosphere in MJ/m², as in the FAO's Paper 56. Evaporating
    1 mm takes 2.45 MJ/m².
    """
    year_angle = 2 * np.pi * np.asarray(times.day_of_year) / 365
    nearness_of_sun = 1 + 0.033 * np.cos(year_angle)
    declination = 0.409 * np.sin(year_angle - 1.39)
    place = np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(place) * np.tan(declination), -1, 1))
    exposure = sunset * np.sin(place) * np.sin(declination)
    exposure += np.cos(place) * np.cos(declination) * np.sin(sunset)
    radiation = 24 * 60 / np.pi * 0.082 * nearness_of_sun * exposure
    return radiation / 2.45 * np.maximum(temperature + 5, 0) / 100


def _check_is_daily_total(column: ForcingColumn, training: Dataset) -> None:
    """Refuse rain or evaporation whose amount shows that it is a rate, or in an unknown unit."""
    yearly = 365 * abs(np.nanmean(column.converted(training.column(column.name))))
    lowest, highest = _PLAUSIBLE_MM_A_YEAR
    if not lowest <= yearly <= highest:
        raise InputError(
            f"GR4J reads '{column.name}' as {yearly:,.3g} mm a year, which cannot be right. Give "
            "daily totals in mm, or put their unit in the column's name, as in rain_in."
        )


def _mean_of(sources: Sequence[ForcingColumn], dataset: Dataset) -> np.ndarray:
    return np.mean([source.converted(dataset.column(source.name)) for source in sources], axis=0)


def _summer(times: pd.DatetimeIndex, latitude: float) -> np.ndarray:
    """Return a wave that is 1 in the warmest week of a hemisphere, and -1 in the coldest."""
    northern = np.cos(2 * np.pi * (np.asarray(times.day_of_year) - 200) / 365.25)
    return northern if latitude >= 0 else -northern
