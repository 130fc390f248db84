"""Turns a trial into lines of Optuna's journal format, and lines back into a trial.

Optuna's own storage holds every trial in memory, and takes a millisecond for each. Here the process
that proposes a search's trials makes the lines. The one process that writes the journal has only to
add the study's or the trial's id.

A define-by-run trial is one whose objective chooses its parameters with `trial.suggest_*`.
"""

import functools
import json
from collections.abc import Iterable
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    check_distribution_compatibility,
    distribution_to_json,
    json_to_distribution,
)
from optuna.trial import TrialState

from hydrotune.files import plain
from hydrotune.search.trial import Trial, TrialResult

# A result is stored as the trial's user attribute "outcome". These map its keys to the fields of
# `TrialResult`. A required key has its field's name. The other keys are left out when their value
# is empty, and those of `_KEYS_UNDER_NOTES` are nested under the key "notes".
_REQUIRED_KEYS = ("values", "metrics", "error", "started", "duration", "host", "repeat_of")
_OPTIONAL_KEYS = {
    "infeasible": "is_not_finite",
    "traceback": "traceback",
    "not_numbers": "non_numeric_metrics",
    "crowded_out": "out_of_memory",
}
_KEYS_UNDER_NOTES = {
    "seed": "seed",
    "pruned": "pruned",
    "curve": "curve",
    "user_attrs": "user_attrs",
    "system_attrs": "system_attrs",
    "infeasible": "breaks_constraint",
    "logged": "mlflow_values",
    "losses": "remarks",
}

_compact_json = json.JSONEncoder(separators=(",", ":")).encode
_parse_distribution = functools.lru_cache(4096)(json_to_distribution)


class Operation(IntEnum):
    """The kinds of line in Optuna's journal, by their `op_code`."""

    CREATE_STUDY = 0
    DELETE_STUDY = 1
    SET_STUDY_ATTR = 2
    CREATE_TRIAL = 4
    SET_PARAM = 5
    SET_STATE = 6
    SET_TRIAL_ATTR = 8


def journal_line(operation: Operation, **fields: Any) -> str:
    return _compact_json({"op_code": operation, "worker_id": "hydrotune", **fields})


def with_field(line: str, name: str, json_value: str | int) -> str:
    """Add a field to a line without parsing it. The value must already be JSON."""
    return f'{line[:-1]},"{name}":{json_value}}}'


def encode_distributions(distributions: dict[str, BaseDistribution]) -> str:
    """Return a space's distributions as JSON. It is made once, and used in each proposal's line."""
    return _compact_json({name: distribution_to_json(d) for name, d in distributions.items()})


def proposal_line(trial: Trial, encoded_distributions: str) -> str:
    """Return the line that creates a trial, as WAITING."""
    internal_values = {
        name: trial.distributions[name].to_internal_repr(value)
        for name, value in trial.point.items()
    }
    line = journal_line(
        Operation.CREATE_TRIAL,
        datetime_start=_now(),
        state=TrialState.WAITING,
        value=None,
        values=None,
        params=internal_values,
        user_attrs={"params": plain(trial.params)},
    )
    return with_field(line, "distributions", encoded_distributions)


def result_lines(trial: Trial, *, with_params: bool) -> list[str]:
    """Return the lines that store a trial's result.

    `with_params` is for a define-by-run trial, whose parameters were unknown when it was proposed.
    """
    result = trial.result
    assert result
    lines = _parameter_lines(trial) if with_params else []
    lines.append(journal_line(Operation.SET_TRIAL_ATTR, user_attr={"outcome": _to_stored(result)}))
    # A trial that ran out of memory stays WAITING, as Optuna never runs an ended trial again.
    if not result.out_of_memory:
        state = TrialState[result.state]
        lines.append(
            journal_line(
                Operation.SET_STATE, state=state, values=result.values, datetime_complete=_now()
            )
        )
    return lines


def read_trial(
    number: int, lines: Iterable[bytes], first_distributions: dict[str, BaseDistribution]
) -> Trial:
    """Return the trial that some lines describe.

    Args:
        number: The trial's number.
        lines: The line that created the trial, and then those that changed it.
        first_distributions: Each define-by-run parameter as it was first met in the search. This
            function adds to it. As in Optuna, a later parameter of another kind is left out.
    """
    creation, *changes = map(json.loads, lines)
    distributions = {
        name: _parse_distribution(text) for name, text in creation.get("distributions", {}).items()
    }
    point = {
        name: distributions[name].to_external_repr(value)
        for name, value in creation.get("params", {}).items()
    }
    attributes = creation.get("user_attrs", {})
    has_ended = False
    for change in changes:
        if change["op_code"] == Operation.SET_TRIAL_ATTR:
            attributes |= change["user_attr"]
        elif change["op_code"] == Operation.SET_STATE:
            has_ended = TrialState(change["state"]).is_finished()
        else:
            name, distribution = change["param_name"], _parse_distribution(change["distribution"])
            first = first_distributions.setdefault(name, distribution)
            try:
                check_distribution_compatibility(first, distribution)
            except ValueError:
                continue
            distributions[name] = distribution
            point[name] = distribution.to_external_repr(change["param_value_internal"])
    result = _from_stored(attributes["outcome"]) if attributes.get("outcome") else None
    if result and not has_ended and not result.out_of_memory:
        result = None  # the writer was killed between the result's lines
    return Trial(number, point, attributes.get("params", point), result, distributions)


def _parameter_lines(trial: Trial) -> list[str]:
    lines = [journal_line(Operation.SET_TRIAL_ATTR, user_attr={"params": trial.params})]
    for name, distribution in trial.distributions.items():
        line = journal_line(
            Operation.SET_PARAM,
            param_name=name,
            param_value_internal=distribution.to_internal_repr(trial.point[name]),
            distribution=distribution_to_json(distribution),
        )
        lines.append(line)
    return lines


def _to_stored(result: TrialResult) -> dict[str, Any]:
    stored = {key: getattr(result, key) for key in _REQUIRED_KEYS}
    for key, field in _OPTIONAL_KEYS.items():
        if value := getattr(result, field):
            stored[key] = value
    notes = {}
    for key, field in _KEYS_UNDER_NOTES.items():
        value = getattr(result, field)
        if value or type(value) is int:  # a seed may be 0
            notes[key] = value
    if notes:
        stored["notes"] = notes
    return stored


def _from_stored(stored: dict[str, Any]) -> TrialResult:
    notes = stored.get("notes", {})
    fields = {key: stored[key] for key in _REQUIRED_KEYS if key in stored}
    fields |= {field: stored[key] for key, field in _OPTIONAL_KEYS.items() if key in stored}
    fields |= {field: notes[key] for key, field in _KEYS_UNDER_NOTES.items() if key in notes}
    return TrialResult(**fields)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
