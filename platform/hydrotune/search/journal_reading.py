"""Rebuilds a trial from its lines in the journal, which journal_lines.py describes.

Releases up to 0.2.0 kept `params` and `outcome` among a trial's user attributes. Other programs may
add lines too, through Optuna: a trial of their own, or a result for one of hydrotune's.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    check_distribution_compatibility,
    distribution_to_json,
)
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.journal_lines import Operation
from hydrotune.search.journal_records import read_enqueued, read_progress, read_result
from hydrotune.search.progress import TrialProgress
from hydrotune.search.studies import parse_distribution
from hydrotune.search.trial import FOREIGN_HOST, STOPPED, Trial, TrialResult
from hydrotune.search.trial_events import Suggestion

Line = dict[str, Any]


def is_hydrotunes_trial(creation: Line) -> bool:
    """Return whether hydrotune, and not another program, wrote a line that creates a trial."""
    if "proposal" in creation.get("system_attrs", {}):
        return True
    is_waiting = creation.get("state") == TrialState.WAITING
    is_enqueued = "fixed_params" in creation.get("system_attrs", {})
    return is_waiting and not is_enqueued and "params" in creation.get("user_attrs", {})


def is_retry(line: Line) -> bool:
    """Return whether a line once ended a trial as failed, and `--retry-failed` has changed it."""
    return line["state"] == TrialState.WAITING and "datetime_complete" in line


class TrialBuilder:
    """Builds one trial, line by line.

    Args:
        number: The trial's number.
        first_line: The line that created the trial, or that adopted it.
        first_distributions: Each define-by-run parameter as it was first met in the search. The
            builder adds to it. As in Optuna, a later parameter of another kind is left out.

    Attributes:
        trial: The trial, as the lines so far describe it.
    """

    def __init__(
        self, number: int, first_line: Line, first_distributions: dict[str, BaseDistribution]
    ) -> None:
        creation = first_line.get("system_attr", {}).get("adopted", first_line)
        point, distributions = _point_and_distributions(creation)
        proposal = creation.get("system_attrs", {}).get("proposal")
        self._uses_user_attributes = proposal is None
        proposal = proposal or creation["user_attrs"]
        self.trial = Trial(number, point, proposal["params"], None, distributions)
        if "enqueued" in proposal:
            self.trial.enqueued = read_enqueued(proposal["enqueued"])
        self._distributions = distributions
        self._first_distributions = first_distributions
        self._outcome: TrialResult | None = None
        """A result that still awaits the line with its state. A kill may fall between the two."""

    def add(self, line: Line) -> None:
        operation = line["op_code"]
        if operation == Operation.SET_TRIAL_SYSTEM_ATTR:
            self._set_attributes(line["system_attr"])
        elif operation == Operation.SET_TRIAL_USER_ATTR and self._uses_user_attributes:
            self._set_attributes(line["user_attr"], keys=("params", "outcome"))
        elif operation == Operation.SET_STATE:
            self._set_state(line)
        elif operation == Operation.SET_PARAM:
            self._set_param(line)

    def _set_attributes(self, attributes: Line, keys: Sequence[str] | None = None) -> None:
        trial = self.trial
        for key, value in attributes.items():
            if keys and key not in keys:
                continue
            if key == "params":
                trial.params = value
                if trial.retries:  # the lines that follow replace those of the run that failed
                    trial.point.clear()
                    self._distributions.clear()
            elif key == "progress":
                replicate, event = read_progress(value)
                trial.progress.setdefault(replicate, TrialProgress()).apply(event)
                if trial.result and trial.result.out_of_memory:  # it is being run again
                    trial.result = None
            elif key == "replicate":
                trial.replicates[value["replicate"]] = self._end_run(value["replicate"], value)
            elif key == "stop":
                trial.early_end = STOPPED
            elif key == "outcome" and value:
                self._outcome = self._read_result(0, value)
                if self._outcome.out_of_memory:
                    trial.result, self._outcome = self._outcome, None
                    self._pause()

    def _read_result(self, replicate: int, record: Line) -> TrialResult:
        progress = self.trial.progress.get(replicate)
        return read_result(record, progress.reported if progress else None)

    def _end_run(self, replicate: int, record: Line) -> TrialResult:
        result = self._read_result(replicate, record)
        if not result.keeps_checkpoint:
            self.trial.progress.pop(replicate, None)
        elif replicate in self.trial.progress:
            self.trial.progress[replicate].is_running = False
        return result

    def _pause(self) -> None:
        for progress in self.trial.progress.values():
            progress.is_running = False

    def _set_state(self, line: Line) -> None:
        trial = self.trial
        outcome, self._outcome = self._outcome, None
        if is_retry(line):
            trial.result = trial.early_end = None
            trial.retries += 1
            trial.replicates = {n: run for n, run in trial.replicates.items() if not run.error}
            self._pause()
        elif not TrialState(line["state"]).is_finished():
            return
        elif outcome:
            trial.result = outcome
            self._pause()
            if not outcome.keeps_checkpoint:
                trial.progress.clear()
        elif not trial.result or trial.result.out_of_memory:
            suggestions = {
                name: Suggestion(value, distribution_to_json(trial.distributions[name]))
                for name, value in trial.point.items()
            }
            told = told_result(TrialState(line["state"]), line["values"])
            trial.early_end = replace(told, params=dict(trial.point), suggestions=suggestions)

    def _set_param(self, line: Line) -> None:
        name, distribution = line["param_name"], parse_distribution(line["distribution"])
        first = self._first_distributions.setdefault(name, distribution)
        try:
            check_distribution_compatibility(first, distribution)
        except ValueError:
            return
        self._distributions[name] = distribution
        self.trial.point[name] = distribution.to_external_repr(line["param_value_internal"])


def told_result(state: TrialState, values: Sequence[float] | None) -> TrialResult:
    """Return the result of a state that was told through Optuna, with `values` but no metrics."""
    return TrialResult(
        error="it was marked as failed through Optuna" if state == TrialState.FAIL else None,
        pruned=state == TrialState.PRUNED,
        values=list(values) if values and state == TrialState.COMPLETE else None,
        started=time.time(),
        host=FOREIGN_HOST,
    )


def read_foreign_trial(trial_id: int, lines: Iterable[Line]) -> FrozenTrial:
    """Return a trial that another program has created, numbered by its id and without dates."""
    creation, *changes = lines
    point, distributions = _point_and_distributions(creation)
    state = TrialState(creation.get("state", TrialState.RUNNING))
    value = creation.get("value")
    values = creation.get("values") if value is None else [value]
    curve = {int(step): value for step, value in creation.get("intermediate_values", {}).items()}
    user_attrs, system_attrs = creation.get("user_attrs", {}), creation.get("system_attrs", {})
    for line in changes:
        user_attrs |= line.get("user_attr", {})
        system_attrs |= line.get("system_attr", {})
        if line["op_code"] == Operation.SET_STATE and not state.is_finished():
            state, values = TrialState(line["state"]), line["values"]
        elif line["op_code"] == Operation.SET_INTERMEDIATE_VALUE:
            curve[line["step"]] = line["intermediate_value"]
        elif line["op_code"] == Operation.SET_PARAM:
            name = line["param_name"]
            distributions[name] = parse_distribution(line["distribution"])
            point[name] = distributions[name].to_external_repr(line["param_value_internal"])
    return FrozenTrial(
        number=trial_id,
        trial_id=trial_id,
        state=state,
        value=None,
        values=values,
        datetime_start=None,
        datetime_complete=None,
        params=point,
        distributions=distributions,
        user_attrs=user_attrs,
        system_attrs=system_attrs,
        intermediate_values=curve,
    )


def _point_and_distributions(creation: Line) -> tuple[dict[str, Any], dict[str, BaseDistribution]]:
    distributions = {
        name: parse_distribution(text) for name, text in creation.get("distributions", {}).items()
    }
    point = {
        name: distributions[name].to_external_repr(value)
        for name, value in creation.get("params", {}).items()
    }
    return point, distributions
