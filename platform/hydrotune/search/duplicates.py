"""Finds the trials of a declared space whose configuration an earlier trial has had.

A configuration runs once. A later trial with the same one copies its result, and names the earlier
trial in `repeat_of`. The exception is a configuration that failed in an earlier run of the command.
It runs again, because the cause may have been mended since.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace

from hydrotune.search.space.space import configuration_key
from hydrotune.search.trial import Trial, TrialResult


class Duplicates:
    """Keeps the first trial of each configuration, and the trials that wait for its result.

    Args:
        earlier_trials: The trials that the journal held when the search was opened.

    Attributes:
        failed_in_earlier_runs: The numbers of those that had failed.
    """

    def __init__(self, earlier_trials: Iterable[Trial]) -> None:
        self.failed_in_earlier_runs = {
            trial.number for trial in earlier_trials if trial.result and trial.result.error
        }
        self._first_trials: dict[Hashable, Trial] = {}
        self._waiting: dict[int, list[Trial]] = defaultdict(list)
        self._failure_being_retried: dict[int, Trial] = {}

    def add(self, trial: Trial) -> Trial | None:
        """Take note of the next trial, and return the earlier one with its configuration, if any.

        The trial copies that one's result, unless that is one of `failed_in_earlier_runs`.
        """
        key = configuration_key(trial.params)
        first = self._first_trials.setdefault(key, trial)
        if first is trial:
            return None
        if trial.result:
            if trial.result.repeat_of is None:
                self._first_trials[key] = trial
        elif first.number in self.failed_in_earlier_runs:
            self._first_trials[key] = trial
            self._failure_being_retried[trial.number] = first
        elif not first.result:
            self._waiting[first.number].append(trial)
        return first

    def take_waiting_for(self, original: Trial) -> list[Trial]:
        """Return the unfinished trials that wait for one that has now ended."""
        return [trial for trial in self._waiting.pop(original.number, []) if not trial.result]

    def is_retried_failure(self, trial: Trial) -> bool:
        """Return whether a trial runs only to see whether its configuration still fails."""
        return trial.number in self._failure_being_retried

    def as_if_never_interrupted(self, trial: Trial, result: TrialResult) -> TrialResult:
        """Return a trial's result, or a copy of its earlier failure if it has failed alike."""
        earlier = self._failure_being_retried.pop(trial.number, None)
        if earlier and earlier.result and earlier.result.error == result.error:
            return copied_result(earlier)
        return result


def copied_result(original: Trial) -> TrialResult:
    """Return the result for a trial that has the same configuration as one that has ended."""
    assert original.result
    number = original.number if original.result.repeat_of is None else original.result.repeat_of
    return replace(original.result, duration=0.0, repeat_of=number, traceback=None)
