"""The checks of all the variables of one record, and the suspect readings that they find."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.checks.behaviour import Behaviour, change_evidence, rain_evidence
from hydrotune.forecasting.checks.flat_lines import FlatLineCheck
from hydrotune.forecasting.checks.spikes import JumpLimit, find_spikes, isolated_faults
from hydrotune.forecasting.conceptual.forcing import role_of
from hydrotune.forecasting.features.cache import cached
from hydrotune.forecasting.training_range import plausible_range

SPIKE, FLAT, RANGE = "spike", "flat", "range"
DESCRIPTIONS = {
    SPIKE: "the change is far more sudden than the record has shown in such conditions",
    FLAT: "the value stays the same when it should have moved",
    RANGE: "the value is far outside the usual range",
}
"""What is wrong with a reading of each kind, in words."""
Suspects = dict[tuple[str, str], np.ndarray]
"""Whether each step's reading is suspect, by the kind of fault and the variable's name."""

MIN_READINGS = 100
"""A variable with fewer training readings than this is not checked."""
MAX_VARIABLES = 30
"""Only the first this many variables of a record are checked."""
_MAX_STEPS_FITTED = 200_000
_OUTLIER_FACTOR = 4
"""In training, rain of this many times the fifth highest reading is a fault."""


@dataclass(frozen=True)
class VariableChecks:
    """The checks of one variable.

    Rain has no `jump_limits`, because any jump is usual for it. Evaporation has no `flat_line`,
    because it is often a table of seasonal means.
    """

    jump_limits: list[JumpLimit]
    flat_line: FlatLineCheck | None
    plausible: tuple[float, float]
    """The lowest and the highest reading that is in range."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("jump_limits", "flat_line", "plausible")}


@dataclass(frozen=True)
class ReadingChecks:
    """The fitted checks of a record, by variable. The package's docstring gives the method."""

    behaviours: Mapping[str, Behaviour]
    checks: Mapping[str, VariableChecks]

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("behaviours", "checks")}

    @staticmethod
    def behaviours_of(training: pd.DataFrame) -> dict[str, Behaviour]:
        """Describe those variables of a record that have enough readings to be checked."""
        names = [
            str(name)
            for name, readings in training.items()
            if readings.count() >= MIN_READINGS and readings.min() < readings.max()
        ]
        return {
            name: Behaviour.of(name, training[name].to_numpy()) for name in names[:MAX_VARIABLES]
        }

    @classmethod
    def fit(cls, training: pd.DataFrame) -> "ReadingChecks":
        """Fit the checks to a record with a row for each step. It may hold a few faults itself."""
        latest = training.tail(_MAX_STEPS_FITTED)
        seconds = pd.DatetimeIndex(latest.index).as_unit("s").asi8
        return cls._fit(latest.to_numpy(float), seconds, list(latest.columns))

    @classmethod
    @cached  # every lead of a record asks for the same checks
    def _fit(cls, values: np.ndarray, seconds: np.ndarray, names: list[str]) -> Self:
        training = pd.DataFrame(values, pd.to_datetime(seconds, unit="s"), names)
        behaviours = cls.behaviours_of(training)
        frame = training[list(behaviours)].copy()
        for name, behaviour in behaviours.items():
            frame[name] = frame[name].mask(_plain_faults(frame[name], behaviour))

        checks = {}
        for name, behaviour in behaviours.items():
            scaled = behaviour.scaled(frame[name].to_numpy())
            directions = () if behaviour.is_rain else (1, -1)
            flat_line = None
            if role_of(name) != "evaporation":
                flat_line = FlatLineCheck.fit(scaled, _evidence_of_change(frame, behaviours, name))
            checks[name] = VariableChecks(
                jump_limits=[
                    JumpLimit.fit(
                        scaled,
                        _evidence_of_jump(frame, behaviours, name, direction),
                        direction,
                        is_logarithm=behaviour.offset is not None,
                    )
                    for direction in directions
                ],
                flat_line=flat_line,
                plausible=plausible_range(float(frame[name].min()), float(frame[name].max())),
            )
        return cls(behaviours, checks)

    def suspects(self, frame: pd.DataFrame) -> Suspects:
        """Return the suspect readings of a record. Only the kinds that occur have an entry."""
        found: Suspects = {}
        if len(frame) < 2:
            return found
        for name, checks in self.checks.items():
            readings = frame[name].to_numpy()
            scaled = self.behaviours[name].scaled(readings)
            if checks.jump_limits:
                limits = {
                    limit.direction: limit.at_each_step(
                        scaled, _evidence_of_jump(frame, self.behaviours, name, limit.direction)
                    )
                    for limit in checks.jump_limits
                }
                found[SPIKE, name] = find_spikes(scaled, limits)
            if checks.flat_line:
                reasons_to_move = _evidence_of_change(frame, self.behaviours, name)
                found[FLAT, name] = checks.flat_line.find(scaled, reasons_to_move)
            lowest, highest = checks.plausible
            found[RANGE, name] = (readings < lowest) | (readings > highest)
        return {key: is_suspect for key, is_suspect in found.items() if is_suspect.any()}


def _plain_faults(readings: pd.Series, behaviour: Behaviour) -> np.ndarray:
    """Return whether each training reading is so plainly a fault that it must not be learnt."""
    if not behaviour.is_rain:
        return isolated_faults(behaviour.scaled(readings.to_numpy()))
    fifth_highest = readings.nlargest(5).iloc[-1]
    return (readings > _OUTLIER_FACTOR * fifth_highest).to_numpy() & (fifth_highest > 0)


def _evidence_of_jump(
    frame: pd.DataFrame, behaviours: Mapping[str, Behaviour], name: str, direction: int
) -> np.ndarray:
    """Return the evidence for a sudden rise (1) or drop (-1). Rain explains only a rise."""
    changes = change_evidence(frame, behaviours, name, direction)
    if direction < 0:
        return changes
    return np.hstack([rain_evidence(frame, behaviours, name, only_recent=True), changes])


def _evidence_of_change(
    frame: pd.DataFrame, behaviours: Mapping[str, Behaviour], name: str
) -> np.ndarray:
    """Return the evidence for a rise, and the levels of signed variables, as cold tells of ice."""
    levels = [
        behaviour.scaled(frame[other].to_numpy())
        for other, behaviour in behaviours.items()
        if other != name and behaviour.offset is None
    ]
    rain = rain_evidence(frame, behaviours, name, only_recent=False)
    return np.column_stack([rain, change_evidence(frame, behaviours, name, direction=1), *levels])
