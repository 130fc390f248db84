"""One search's part of the journal, which is the file of all trials (see journal.py)."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.journal_lines import (
    Operation,
    adoption_lines,
    journal_line,
    progress_lines,
    view_line,
    with_field,
)
from hydrotune.search.journal_reading import Line, TrialBuilder, is_retry, read_foreign_trial
from hydrotune.search.progress import Paused, TrialProgress
from hydrotune.search.space.space import Space
from hydrotune.search.steering import SteeringHistory, SteeringRecord, steering_record
from hydrotune.search.trial import Enqueued, Trial

_FAILED_STATE = re.compile(rb'"state": ?(%d)' % TrialState.FAIL)
_EARLIER_SETTINGS = ("about", "budget", "dataset", "format_version", "status", "store")
"""What releases up to 0.2.0 kept among a study's user attributes."""


class LinePosition(NamedTuple):
    """Where a line lies in the journal's file, in bytes."""

    offset: int
    length: int


class JournalFile(Protocol):
    """What a `StudyLog` needs of the journal."""

    def append(self, lines: Sequence[str]) -> None: ...

    def line_at(self, position: LinePosition) -> bytes: ...

    def overwrite(self, offset: int, content: bytes) -> None: ...


class _Stage(IntEnum):
    """How far a trial has come. Its result takes two lines: the outcome, and then the state."""

    OPEN = 0
    HAS_OUTCOME = 1
    ENDED = 2


class StudyLog:
    """One search's part of the journal. The `Journal` passes it each of its lines.

    A trial is WAITING from when it is proposed until it starts, and results are stored in whatever
    order they come. So a crash loses no finished trial.

    Attributes:
        ids: The journal's id for each trial, by the trial's number.
        line_positions: The lines of each trial, by its number.
        finished: How many trials have ended. One that ran out of memory is not counted, because a
            resumed search runs it again.
        checkpoints: How many checkpoints its trials have saved in all.
        steering: What users and callbacks have asked of the search.
        foreign_trials: The lines of each trial that another program has created, and that has not
            been adopted, by its id.
        with_foreign_result: The numbers of the unfinished trials for which another program has
            stored a result through Optuna.
    """

    def __init__(self, journal: JournalFile, study_id: int) -> None:
        self._journal = journal
        self._study_id = study_id
        self.ids: list[int] = []
        self.line_positions: list[list[LinePosition]] = []
        self.finished = 0
        self.checkpoints = 0
        self.steering = SteeringHistory()
        self._user_attributes: dict[str, Any] = {}
        self.foreign_trials: dict[int, list[LinePosition]] = {}
        self.with_foreign_result: set[int] = set()
        self._system_attributes: dict[str, Any] = {}
        self._keeps_settings_in_user_attributes = True
        """True for a study that a release up to 0.2.0 began."""
        self._numbers_by_id: dict[int, int] = {}
        self._stages = bytearray()
        self._running: set[tuple[int, int]] = set()
        """The number and the replicate of each run that has started, and not ended or paused."""

    # Reading.

    @property
    def format_version(self) -> int:
        """The `SEARCH_FORMAT` of the release that began the search, whose rules it keeps."""
        return self.get("format_version") or 1

    @property
    def users_attributes(self) -> dict[str, Any]:
        """What callbacks or other programs have stored with `study.set_user_attr`."""
        hidden = _EARLIER_SETTINGS if self._keeps_settings_in_user_attributes else ()
        return {key: value for key, value in self._user_attributes.items() if key not in hidden}

    @property
    def running_numbers(self) -> list[int]:
        """The numbers of the trials that are running, including those that are being retested."""
        return sorted({number for number, _ in self._running})

    @property
    def running_without_result(self) -> frozenset[int]:
        """The numbers of the trials that are running, apart from those that are being retested."""
        return frozenset(number for number, _ in self._running if not self.has_ended(number))

    def has_ended(self, number: int) -> bool:
        return self._stages[number] == _Stage.ENDED

    def get(self, key: str) -> Any:
        """Return one of hydrotune's attributes of the study, or None."""
        may_be_user_attribute = self._keeps_settings_in_user_attributes and key in _EARLIER_SETTINGS
        if may_be_user_attribute and key not in self._system_attributes:
            return self._user_attributes.get(key)
        return self._system_attributes.get(key)

    def trials(self, start: int = 0, stop: int | None = None) -> list[Trial]:
        """Read the trials whose numbers lie in a range, by default all."""
        first_distributions: dict[str, BaseDistribution] = {}
        may_have_changed = self.get("kept_edits") or self.get("has_copied_trials")
        trials = []
        with _allowing_tuples_as_choices():
            for number, positions in enumerate(self.line_positions[start:stop], start):
                if may_have_changed:  # an edit may have changed a parameter's kind
                    first_distributions = {}
                first, *changes = self._lines(positions)
                builder = TrialBuilder(number, first, first_distributions)
                for line in changes:
                    builder.add(line)
                trials.append(builder.trial)
        return trials

    def trial(self, number: int) -> Trial:
        return self.trials(number, number + 1)[0]

    def follow(self, number: int) -> Iterator[Trial | None]:
        """Yield a trial each time that it is asked for, or None if it has no new lines.

        Each line is read only once, however long the trial runs.
        """
        positions = self.line_positions[number]
        with _allowing_tuples_as_choices():
            builder = TrialBuilder(number, self._lines(positions[:1])[0], {})
        lines_read = 0
        while True:
            is_new = len(positions) > lines_read
            with _allowing_tuples_as_choices():
                for line in self._lines(positions[max(1, lines_read) :]):
                    builder.add(line)
            lines_read = len(positions)
            yield builder.trial if is_new else None

    def trials_in(self, space: Space) -> list[Trial]:
        """Read all trials, with the parameters' types as in `space` and not as in JSON."""
        trials = self.trials()
        if not space.parameters:
            return trials
        may_be_of_other_space = bool(self.get("kept_edits"))
        for trial in trials:
            if may_be_of_other_space:
                trial.point = space.point_for(trial.params, near=trial.point)
                trial.distributions = space.distributions
            else:
                for name, value in trial.point.items():
                    internal_value = trial.distributions[name].to_internal_repr(value)
                    trial.point[name] = space.distributions[name].to_external_repr(internal_value)
            # A float stays exactly the one that was evaluated.
            floats = {name: v for name, v in trial.params.items() if isinstance(v, float)}
            trial.params = space.resolve(trial.point) | floats
        return trials

    def untried(self) -> list[Enqueued]:
        """Return the configurations that have been enqueued, and are not yet trials."""
        if not self.steering.enqueued:
            return []
        taken = {trial.enqueued.id for trial in self.trials() if trial.enqueued}
        return [each for each in self.steering.enqueued.values() if each.id not in taken]

    def foreign_trial(self, trial_id: int) -> FrozenTrial:
        return read_foreign_trial(trial_id, self._lines(self.foreign_trials[trial_id]))

    # Writing.

    def set(self, key: str, value: Any) -> None:
        """Store one of hydrotune's attributes of the study, if it has changed."""
        if self.get(key) != value:
            self._append_to_study(Operation.SET_STUDY_SYSTEM_ATTR, system_attr={key: value})

    def add_steering(self, record: SteeringRecord) -> None:
        attribute = {"steering": steering_record(record)}
        self._append_to_study(Operation.SET_STUDY_SYSTEM_ATTR, system_attr=attribute)

    def set_user_attribute(self, key: str, value: Any) -> None:
        self._append_to_study(Operation.SET_STUDY_USER_ATTR, user_attr={key: value})

    def add_proposal(self, line: str, foreign_id: int | None = None) -> None:
        """Create the next trial. With `foreign_id`, that trial of another program becomes it."""
        if foreign_id in self.foreign_trials:
            self._append_to_trial(foreign_id, adoption_lines(line))
        else:
            self._journal.append([with_field(line, "study_id", self._study_id)])

    def add_lines(self, number: int, lines: Sequence[str]) -> None:
        """Add lines to a trial, such as those of its result."""
        self._append_to_trial(self.ids[number], lines)

    def fail_foreign_trial(self, trial_id: int, time_text: str) -> None:
        """Show Optuna's tools that a trial which another program has enqueued will not be run."""
        line = view_line(
            Operation.SET_STATE, state=TrialState.FAIL, values=None, datetime_complete=time_text
        )
        self._append_to_trial(trial_id, [line])

    def pause_running_trials(self) -> None:
        """Record that no trial is running. The caller must know that, by holding the lock."""
        for number, replicate in sorted(self._running):
            lines = progress_lines(replicate, Paused(), TrialProgress(), with_view=False)
            self.add_lines(number, lines)

    def reopen_failed_trial(self, number: int) -> None:
        """Clear a failed trial's result, so that it runs again.

        Optuna ignores every line of a trial that has ended. So the one digit that says FAIL is
        changed to say WAITING, which is the only change that is ever made to a written line.
        """
        for position in reversed(self.line_positions[number]):
            text = self._journal.line_at(position)
            is_state = json.loads(text)["op_code"] == Operation.SET_STATE
            if is_state and (state := _FAILED_STATE.search(text)):
                self._journal.overwrite(
                    position.offset + state.start(1), b"%d" % TrialState.WAITING
                )
                self._stages[number] = _Stage.OPEN
                self.finished -= 1
                return

    # Indexing, for the `Journal` alone.

    def index_attribute(self, line: Line) -> None:
        self._user_attributes |= line.get("user_attr", {})
        for key, value in line.get("system_attr", {}).items():
            if key == "steering":
                self.steering.add(value)
            else:
                self._system_attributes[key] = value
            if key == "format_version":
                self._keeps_settings_in_user_attributes = False

    def index_new_trial(self, trial_id: int, position: LinePosition, *, is_foreign: bool) -> None:
        if is_foreign:
            self.foreign_trials[trial_id] = [position]
            return
        self._numbers_by_id[trial_id] = len(self.ids)
        self.ids.append(trial_id)
        self.line_positions.append([position])
        self._stages.append(_Stage.OPEN)

    def index_trial_change(self, line: Line, position: LinePosition) -> None:
        trial_id = line["trial_id"]
        attributes = line.get("system_attr") or line.get("user_attr") or {}
        if trial_id in self.foreign_trials:
            if "adopted" in attributes:
                del self.foreign_trials[trial_id]
                self.index_new_trial(trial_id, position, is_foreign=False)
            else:
                self.foreign_trials[trial_id].append(position)
            return
        number = self._numbers_by_id[trial_id]
        self.line_positions[number].append(position)
        if line["op_code"] == Operation.SET_STATE:
            self._index_state(number, line)
        elif "outcome" in attributes and not self.has_ended(number):
            self._stages[number] = _Stage.HAS_OUTCOME
            self._running -= {run for run in self._running if run[0] == number}
        elif "system_attr" in line:
            self._index_run(number, attributes)

    def _index_state(self, number: int, line: Line) -> None:
        if is_retry(line):
            self._stages[number] = _Stage.OPEN
            self.with_foreign_result.discard(number)
        elif not TrialState(line["state"]).is_finished():
            if not self.has_ended(number):
                self._stages[number] = _Stage.OPEN
        elif self._stages[number] == _Stage.HAS_OUTCOME:
            self._stages[number] = _Stage.ENDED
            self.finished += 1
            self.with_foreign_result.discard(number)
        elif not self.has_ended(number):
            self.with_foreign_result.add(number)

    def _index_run(self, number: int, attributes: Line) -> None:
        if ended := attributes.get("replicate"):
            self._running.discard((number, ended["replicate"]))
        elif progress := attributes.get("progress"):
            run = (number, progress["replicate"])
            if progress["event"] == "started":
                self._running.add(run)
            elif progress["event"] == "paused":
                self._running.discard(run)
            elif progress["event"] == "checkpointed":
                self.checkpoints += 1

    def _lines(self, positions: Iterable[LinePosition]) -> list[Line]:
        return [json.loads(self._journal.line_at(position)) for position in positions]

    def _append_to_study(self, operation: Operation, **fields: Any) -> None:
        self._journal.append([journal_line(operation, study_id=self._study_id, **fields)])

    def _append_to_trial(self, trial_id: int, lines: Sequence[str]) -> None:
        self._journal.append([with_field(line, "trial_id", trial_id) for line in lines])


@contextmanager
def _allowing_tuples_as_choices() -> Iterator[None]:
    """Silence Optuna's warning about the tuples that release 0.1.0 stored as choices."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Choices for a categorical")
        yield
