"""Turns what happens to a trial into lines of Optuna's journal format.

Optuna's own storage holds every trial in memory, and takes a millisecond for each. Here the process
that proposes a search's trials makes the lines. The one process that writes the journal has only to
add the study's or the trial's id. journal_reading.py reads the lines back.

hydrotune keeps what it needs in these *system attributes* of a trial, which Optuna's tools ignore:

    proposal    The parameters that the objective is given, and who enqueued them, if anyone did.
    adopted     The proposal of a trial that another program created with Optuna.
    params      The parameters of a *define-by-run* trial: one that calls `trial.suggest_*`.
    progress    An event of the running trial (see progress.py). There are many such lines.
    replicate   The result of one run of the configuration, with `repeats` or `retest`.
    stop        The user has asked for the trial to be stopped.
    outcome     The trial's result.

*View lines* repeat some of that where Optuna's tools look for it: the curve, the user's attributes,
the constraints and the time at which the trial began. hydrotune never reads them.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any

from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution
from optuna.trial import TrialState

from hydrotune.files import plain
from hydrotune.search.journal_records import enqueued_record, progress_record, result_record
from hydrotune.search.progress import Paused, ProgressEvent, TrialProgress
from hydrotune.search.studies import optunas_values
from hydrotune.search.thinning import thinned
from hydrotune.search.trial import Trial, TrialResult
from hydrotune.search.trial_events import Reported, Started

VIEW_LINE_START = '{"worker_id":"hydrotune-view",'
"""Every view line begins with this, so that it can be skipped without being parsed."""

_compact_json = json.JSONEncoder(separators=(",", ":")).encode


class Operation(IntEnum):
    """The kinds of line in Optuna's journal, by their `op_code`."""

    CREATE_STUDY = 0
    DELETE_STUDY = 1
    SET_STUDY_USER_ATTR = 2
    SET_STUDY_SYSTEM_ATTR = 3
    CREATE_TRIAL = 4
    SET_PARAM = 5
    SET_STATE = 6
    SET_INTERMEDIATE_VALUE = 7
    SET_TRIAL_USER_ATTR = 8
    SET_TRIAL_SYSTEM_ATTR = 9


def journal_line(operation: Operation, **fields: Any) -> str:
    return _compact_json({"op_code": operation, "worker_id": "hydrotune", **fields})


def view_line(operation: Operation, **fields: Any) -> str:
    return VIEW_LINE_START + _compact_json({"op_code": operation, **fields})[1:]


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
    proposal = {"params": plain(trial.params)}
    if trial.enqueued:
        proposal["enqueued"] = enqueued_record(trial.enqueued)
    line = journal_line(
        Operation.CREATE_TRIAL,
        datetime_start=datetime.now(UTC).isoformat(timespec="microseconds"),
        state=TrialState.WAITING,
        value=None,
        values=None,
        params=internal_values,
        system_attrs={"proposal": proposal},
    )
    return with_field(line, "distributions", encoded_distributions)


def adoption_lines(proposal: str) -> list[str]:
    """Return the lines that give a proposal to a trial that another program has created."""
    creation = json.loads(proposal)
    lines = [_system_attribute_line("adopted", creation)]
    for name, value in creation["params"].items():
        lines.append(_view_of_parameter(name, value, creation["distributions"][name]))
    return lines


def progress_lines(
    replicate: int, event: ProgressEvent, progress: TrialProgress, *, with_view: bool
) -> list[str]:
    """Return the lines of a running trial's event, which has just been applied to `progress`.

    `with_view` is False with `repeats`, whose several curves Optuna could not tell apart.
    """
    lines = [_system_attribute_line("progress", progress_record(replicate, event))]
    if isinstance(event, Started):
        lines += [_view_of_waiting(), _view_of_start(event.at - progress.earlier_seconds)]
    elif isinstance(event, Paused):
        lines.append(_view_of_waiting())
    elif isinstance(event, Reported) and with_view:
        curve = progress.reported.curve
        lines += _view_of_curve(thinned(curve, start=len(curve) - len(event.curve)))
        lines += _view_of_user_attributes(event.user_attrs)
        for name, suggestion in event.suggestions.items():
            value = json_to_distribution(suggestion.distribution).to_internal_repr(suggestion.value)
            lines.append(_view_of_parameter(name, value, suggestion.distribution))
    return lines


def stop_line() -> str:
    return _system_attribute_line("stop", True)


def replicate_line(replicate: int, result: TrialResult) -> str:
    return _system_attribute_line("replicate", {"replicate": replicate, **result_record(result)})


def result_lines(trial: Trial, result: TrialResult, *, with_params: bool) -> list[str]:
    """Return the lines that store a trial's result.

    `with_params` is for a define-by-run trial, whose parameters were unknown when it was proposed.
    """
    lines = _parameter_lines(trial) if with_params else []
    outcome = _system_attribute_line("outcome", result_record(result))
    if result.out_of_memory:  # It stays WAITING, as Optuna never runs an ended trial again.
        return [*lines, _view_of_waiting(), outcome]

    if trial.progress or trial.replicates:  # Optuna takes no new start for a RUNNING trial
        lines.append(_view_of_waiting())
    lines.append(_view_of_start(result.started))
    lines += _view_of_curve(_points_not_in_view(result.curve, result.journalled.curve))
    lines += _view_of_user_attributes(result.user_attrs)
    for key, value in result.system_attrs.items():
        if key.startswith("constraints"):
            lines.append(view_line(Operation.SET_TRIAL_SYSTEM_ATTR, system_attr={key: value}))
    end = journal_line(
        Operation.SET_STATE,
        state=TrialState[result.state],
        values=optunas_values(result),
        datetime_complete=_iso_time(result.started + result.duration),
    )
    return [*lines, outcome, end]


def _system_attribute_line(key: str, value: Any) -> str:
    return journal_line(Operation.SET_TRIAL_SYSTEM_ATTR, system_attr={key: value})


def _parameter_lines(trial: Trial) -> list[str]:
    lines = [_system_attribute_line("params", trial.params)]
    for name, distribution in trial.distributions.items():
        line = journal_line(
            Operation.SET_PARAM,
            param_name=name,
            param_value_internal=distribution.to_internal_repr(trial.point[name]),
            distribution=distribution_to_json(distribution),
        )
        lines.append(line)
    return lines


def _points_not_in_view(curve: Sequence[Any], journalled: int) -> Iterable[Any]:
    """Return the points to show of a whole curve. The last is among them, whenever it was sent."""
    return thinned(curve, start=max(0, min(journalled, len(curve) - 1)), with_last=True)


def _view_of_waiting() -> str:
    return view_line(Operation.SET_STATE, state=TrialState.WAITING, values=None)


def _view_of_start(time: float) -> str:
    return view_line(
        Operation.SET_STATE, state=TrialState.RUNNING, values=None, datetime_start=_iso_time(time)
    )


def _view_of_curve(points: Iterable[tuple[int, float]]) -> list[str]:
    return [
        view_line(Operation.SET_INTERMEDIATE_VALUE, step=step, intermediate_value=value)
        for step, value in points
    ]


def _view_of_user_attributes(attributes: Mapping[str, Any]) -> list[str]:
    return [
        view_line(Operation.SET_TRIAL_USER_ATTR, user_attr={key: value})
        for key, value in attributes.items()
    ]


def _view_of_parameter(name: str, internal_value: float, distribution: str) -> str:
    return view_line(
        Operation.SET_PARAM,
        param_name=name,
        param_value_internal=internal_value,
        distribution=distribution,
    )


def _iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")
