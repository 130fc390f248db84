"""Takes what other processes ask of the running searches, and writes it to the journal.

Requests come in two ways: as files that hydrotune's commands leave (see results/requests.py), and
as lines that another program adds to the journal through Optuna, which are called *foreign*. Each
is honoured, or refused with a warning.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from optuna.trial import TrialState

from hydrotune.errors import InputError, join_names, warn
from hydrotune.files import delete_file
from hydrotune.results.files import read_value
from hydrotune.results.requests import Request, request_files
from hydrotune.search.enqueueing import checked_configuration, result_of_optuna_trial
from hydrotune.search.journal import Journal
from hydrotune.search.journal_lines import stop_line
from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Fixed
from hydrotune.search.steering import Command, EndTrial, Enqueue, EnqueueRefused, StoppedByUser
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import STOPPED, Enqueued

_SECONDS_BETWEEN_CHECKS = 0.2


class RequestHandler:
    """Checks for requests to some searches, and turns them into commands for their coordinators.

    A *coordinator* proposes a search's trials, and may be in another process.

    Attributes:
        commands: The commands that have not been passed on yet.
        is_stop_requested: Whether the user has asked for all the searches to stop.
    """

    def __init__(self, out: Path, journal: Journal, searches: Sequence[Search]) -> None:
        self.commands: list[Command] = []
        self.is_stop_requested = False
        self._out = out.absolute()  # a trial in this process may change the working folder
        self._journal = journal
        self._searches = {
            search.name: (search, journal.study(search.name, list(search.goals.values())))
            for search in searches
        }
        self._checked_at = 0.0
        self._ended_by_foreign_result: set[tuple[str, int]] = set()
        for search, log in self._searches.values():
            for enqueued in log.untried():  # the space may have been edited since
                self._checked(search, log, enqueued)

    def check(self, *, at_once: bool = False) -> None:
        """Handle any new requests. This is called often, and skips most calls unless `at_once`."""
        if not at_once and time.monotonic() < self._checked_at + _SECONDS_BETWEEN_CHECKS:
            return
        self._checked_at = time.monotonic()
        self._journal.read_new_lines()
        for search, log in self._searches.values():
            for trial_id in list(log.foreign_trials):
                self._take_foreign_trial(search, log, trial_id)
            for number in sorted(log.with_foreign_result):
                self._take_foreign_result(search, log, number)
        for file in request_files(self._out):
            try:
                self._handle(read_value(file, Request, "It is dropped."), request_id=file.stem)
            except InputError as error:
                warn(str(error))
            self._journal.force_to_disk()
            delete_file(file)

    def warn_of_untried(self) -> None:
        """Warn of configurations that a user enqueued too late for this run."""
        late = [
            enqueued
            for _, log in self._searches.values()
            for enqueued in log.untried()
            if not enqueued.by_callback
        ]
        if late and not self.is_stop_requested:
            warn(
                f"the search ended before it tried {join_names(each.params for each in late)}, "
                "which is enqueued. Repeat the command to try it."
            )

    def _handle(self, request: Request, request_id: str) -> None:
        if request.action == "stop":
            self.is_stop_requested = True
            for _, log in self._searches.values():
                if log.ids:
                    log.add_steering(StoppedByUser(time.time()))
        for name in request.searches:
            if name not in self._searches:
                warn(f"a request to {request.action} is dropped, as no search '{name}' is run.")
                continue
            search, log = self._searches[name]
            if request.action == "enqueue":
                enqueued = Enqueued(request_id, request.params, user_attrs=request.user_attrs)
                self._enqueue(search, log, enqueued)
            elif request.action == "stop trial":
                self._stop_trial(search, log, request.number)

    def _stop_trial(self, search: Search, log: StudyLog, number: int) -> None:
        if number >= len(log.ids) or log.has_ended(number):
            warn(f"trial {number} was not stopped, because it is no longer running.")
            return
        log.add_lines(number, [stop_line()])
        self.commands.append(EndTrial(search.name, number, STOPPED))

    def _take_foreign_trial(self, search: Search, log: StudyLog, trial_id: int) -> None:
        """Enqueue a trial that another program has enqueued, or has run and told a score."""
        enqueued_id = f"optuna-{trial_id}"
        if log.steering.knows(enqueued_id):
            return
        trial = log.foreign_trial(trial_id)
        enqueued = Enqueued(enqueued_id, {}, user_attrs=trial.user_attrs, optuna_id=trial_id)
        if trial.state == TrialState.WAITING:
            params = trial.system_attrs.get("fixed_params", {})
            if not self._enqueue(search, log, replace(enqueued, params=params)):
                log.fail_foreign_trial(trial_id, datetime.now(UTC).isoformat())
        elif trial.state.is_finished():
            result = result_of_optuna_trial(trial, list(search.goals))
            self._enqueue(search, log, replace(enqueued, params=trial.params, result=result))

    def _take_foreign_result(self, search: Search, log: StudyLog, number: int) -> None:
        """End one of hydrotune's trials with the result that another program has told for it."""
        if (search.name, number) not in self._ended_by_foreign_result:
            self._ended_by_foreign_result.add((search.name, number))
            if told := log.trial(number).early_end:
                self.commands.append(EndTrial(search.name, number, told))

    def _enqueue(self, search: Search, log: StudyLog, enqueued: Enqueued) -> bool:
        """Record a configuration and pass it on, unless it is refused. Return False if it is."""
        if log.steering.knows(enqueued.id):  # a kill fell before its file was deleted
            return True
        checked = self._checked(search, log, enqueued)
        if checked:
            log.add_steering(checked)
            self.commands.append(Enqueue(search.name, checked))
        return checked is not None

    def _checked(self, search: Search, log: StudyLog, enqueued: Enqueued) -> Enqueued | None:
        """Return a configuration in its checked form, or refuse it with a warning."""
        try:
            params = checked_configuration(search.space, enqueued.params)
            if enqueued.result:
                _check_is_complete(search, params)
        except InputError as error:
            what = "told through Optuna" if enqueued.result else "enqueued"
            warn(f"{enqueued.params}, which was {what}, is refused: {error}")
            log.add_steering(EnqueueRefused(enqueued.id))
            return None
        return replace(enqueued, params=params)


def _check_is_complete(search: Search, params: dict[str, object]) -> None:
    """Raise unless a configuration that comes with a score has every parameter of the space."""
    space = search.space
    if search.is_define_by_run:
        return
    active = space.resolve(space.point_for(params))
    missing = [n for n in active if n not in params and not isinstance(space.parameters[n], Fixed)]
    if missing:
        raise InputError(f"it has no value for {join_names(missing)}.")
