"""Writes the warnings about the readings from which stored models forecast.

An *origin* is the last time step whose observations a forecast may use. A forecast's *history* is
the steps up to its origin that it reads one by one.
"""

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.forecasting.checks.readings import DESCRIPTIONS, RANGE
from hydrotune.forecasting.conceptual.catchment import has_whole_warm_up
from hydrotune.objectives.forecast.model_inputs import ModelInputs, has_column
from hydrotune.records.record import Record

_MIN_NOTABLE_DOUBT = 0.01
"""A short record is warned of if its unknown start may change a forecast by over this share."""


def input_warnings(all_inputs: list[ModelInputs], record: Record, every_origin: bool) -> list[str]:
    """Return warnings of filled gaps, of variables unlike training, and of too short a record."""
    return [
        *_filled_gap_warnings(all_inputs, record, every_origin),
        *out_of_range_warnings(all_inputs, record),
        *_short_history_warnings(all_inputs, record, every_origin),
    ]


def describe_suspects(
    all_inputs: list[ModelInputs], record: Record, every_origin: bool, *, skip_wrong_units: bool
) -> list[str]:
    """Return a sentence for each kind of suspect reading that the forecasts read, by variable.

    `skip_wrong_units` leaves out the readings that are out of range if their whole variable is
    unlike the training data, as with a wrong unit. `out_of_range_warnings` reports that variable.
    """
    sentences = {}
    for inputs in sorted(all_inputs, key=lambda inputs: inputs.model.history):
        readings = inputs.readings
        first_step = 0 if every_origin else len(readings) - inputs.model.history
        skipped_variables = inputs.model.departures(inputs.dataset) if skip_wrong_units else {}
        for (kind, name), is_suspect in inputs.suspects.items():
            steps = np.flatnonzero(is_suspect)
            steps = steps[steps >= first_step]
            if not len(steps) or (kind == RANGE and name in skipped_variables):
                continue
            first, last = map(record.iso, readings.times[steps[[0, -1]]])
            value = readings.column(name)[steps[-1]]
            which = f"a suspect reading, {value:.4g} at {last}"
            if len(steps) > 1:
                which = f"{len(steps):,} suspect readings since {first}, last {value:.4g} at {last}"
            sentences[kind, name] = f"{record.source}: '{name}' has {which}: {DESCRIPTIONS[kind]}."
    return list(sentences.values())


def _short_history_warnings(
    all_inputs: list[ModelInputs], record: Record, every_origin: bool
) -> list[str]:
    """Return a warning if forecasts depend on GR4J's stores at the start of too short a record."""
    doubts: list[tuple[float, pd.Timestamp]] = []
    for inputs in all_inputs:
        model, dataset = inputs.model, inputs.dataset
        origins = model.origins(dataset)
        if not (model.catchment and len(origins)):
            continue
        if dataset.times[model.reach - 1].isoformat() == model.first_origin:
            continue  # this record begins where the search's own did
        origins = origins if every_origin else origins[-1:]
        origins = origins[~has_whole_warm_up(dataset.times, origins)]
        if len(origins):
            shares = model.doubt_from_start(dataset, origins)
            is_notable = shares > _MIN_NOTABLE_DOUBT
            doubts += zip(shares[is_notable], dataset.times[origins[is_notable]], strict=True)
    if not doubts:
        return []
    largest, latest = map(max, zip(*doubts, strict=True))
    which = f"the forecasts up to {record.iso(latest)}" if every_origin else "the forecast"
    needed = max(inputs.model.history_steps for inputs in all_inputs)
    return [
        f"{record.source} is too short for GR4J's stores to fill: between a dry and a wet start, "
        f"{which} would change by up to {largest:.0%}. Give {needed} days up to each origin."
    ]


def _filled_gap_warnings(
    all_inputs: list[ModelInputs], record: Record, every_origin: bool
) -> list[str]:
    """Return warnings of gaps that were filled in.

    With `every_origin` they give the number of readings. Otherwise they give the times of those
    that the forecast uses.
    """
    if every_origin:
        filled = [inputs.dataset.filled for inputs in all_inputs]
        counts = [np.count_nonzero(ages) for ages in filled if ages is not None]
        if not any(counts):
            return []
        return [f"{record.source}: {max(counts):,} missing readings were filled in."]

    longest = max(all_inputs, key=lambda inputs: inputs.model.history)
    model, dataset = longest.model, longest.dataset
    recent = dataset.between(max(0, len(dataset) - model.history), len(dataset))
    if recent.filled is None or np.isnan(recent.known_values).any():
        return []
    messages = []
    for name, steps_since_reading in zip(recent.names, recent.filled.T, strict=False):
        if steps_since_reading.any():
            times = join_names(map(record.iso, recent.times[steps_since_reading > 0]))
            messages.append(
                f"{record.source}: '{name}' is missing at {times}. It is filled in from what was "
                "known by then, and the interval is wider for it."
            )
    return messages


def out_of_range_warnings(all_inputs: list[ModelInputs], record: Record) -> list[str]:
    """Return one warning for each variable that is unlike the training data at any lead."""
    differences: dict[tuple[str, str], str] = {}
    for inputs in all_inputs:
        model, dataset, weather = inputs.model, inputs.dataset, inputs.weather
        for name, difference in model.departures(dataset).items():
            differences.setdefault((record.source, name), difference)
        for name, difference in model.future_input_departures(dataset).items():
            source = weather.source if weather and has_column(weather, name) else record.source
            if (source, name) not in differences:
                differences.setdefault((source, f"{name}, as forecast"), difference)
    return [
        f"{source}: '{name}' is unlike the training data: {difference}. Check its unit and its "
        "marks for missing values. The forecast and its interval may be far off."
        for (source, name), difference in differences.items()
    ]
