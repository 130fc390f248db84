"""Stores the events of running searches in the output folder, and counts their trials."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, flag, join_names, warn
from hydrotune.objectives import presenter_of
from hydrotune.objectives.objective import InputTracker, WinnerTest
from hydrotune.report.wording import label_text, metric_name
from hydrotune.results import writing
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.run_folder import FILES
from hydrotune.results.status import RunningTrial
from hydrotune.results.trial_files import KeptFiles, delete_leftovers, run_folder
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.running.live_trials import LiveTrials
from hydrotune.running.request_handler import RequestHandler
from hydrotune.search.enqueueing import describe_space
from hydrotune.search.events import (
    CallbacksReturned,
    Event,
    RunEnded,
    SearchEnded,
    TrialFinished,
    TrialProposed,
)
from hydrotune.search.failures import describe_failures
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search
from hydrotune.search.steering import Command
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.search.trial_events import Refused, TrialKey, TrialMessage
from hydrotune.tracking import parents

_MAX_TIMEOUTS_ANNOUNCED = 10


@dataclass(eq=False)
class _RecordedSearch:
    """A search, its part of the journal, and how far it has come.

    `files` and `live` are set while the search is open, and `generation` counts its openings.
    """

    search: Search
    info: SearchInfo
    log: StudyLog
    finished: int
    budget: int
    best_value: float | None = None
    files: KeptFiles | None = None
    live: LiveTrials | None = None
    generation: int = 0


@dataclass
class TrialWarnings:
    """What went wrong in trials, collected to be reported once, when all searches have ended."""

    non_numeric_metrics: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    why_no_success: str = ""
    """The message for the first search in which no trial succeeded."""
    _timeouts: int = 0

    def announce_timeout(self, trial: str, error: str) -> None:
        """Warn at once that a trial has timed out, and say how to allow it more time."""
        self._timeouts += 1
        if self._timeouts > _MAX_TIMEOUTS_ANNOUNCED:
            return
        remedy = "To allow more time, raise `trial_timeout`, or set it to none."
        if "progress_timeout" in error:
            remedy = (
                "To allow more time, raise `progress_timeout`. Or set `trial_timeout`, which "
                "limits the whole trial in place of that default: none lifts the limit."
            )
        last = " Further timeouts are listed in trials.csv."
        warn(
            f"{trial} {error}. {remedy} Then {flag('retry_failed')} runs it again, from its "
            f"checkpoint if it has one.{last if self._timeouts == _MAX_TIMEOUTS_ANNOUNCED else ''}"
        )

    def add(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            if trial.result:
                self.remarks += trial.result.remarks
                for name in trial.result.non_numeric_metrics:
                    if name not in self.non_numeric_metrics:
                        self.non_numeric_metrics.append(name)

    def warn(self) -> None:
        """Warn of metrics that were not numbers, and of problems that did not fail a trial."""
        if self.non_numeric_metrics:
            names = join_names(self.non_numeric_metrics)
            warn(f"the objective returned no single number for {names}, so that is not kept.")
        if self.remarks:
            count = len(self.remarks)
            more = f" There were {count} such cases in all." if count > 1 else ""
            warn(f"in a trial, {self.remarks[0]}.{more} See the `error` column of trials.csv.")


class Recorder:
    """Writes the searches' trials to a folder's journal, and each search's files when it ends.

    The journal is the folder's log of all trials. A recorder is the `SearchStore` of the `Driver`,
    which is the loop that runs the searches. `LiveTrials` stores the events of running trials.

    Args:
        out: The output folder.
        journal: Its journal, open for writing.
        run: What run.json says of the searches.
        searches: The same searches, in the same order.
        inputs: The tracker that is told which files each trial has read.
        requests: Takes what users ask of the searches.
        winner_tests: The `test_winner` of each search's problem, by the search's name.

    Attributes:
        finished: How many trials have ended, over all searches.
        budget: How many trials there will be in all.
        trial_warnings: What has gone wrong in the searches that have ended.
    """

    def __init__(
        self,
        out: Path,
        journal: Journal,
        run: RunInfo,
        searches: Sequence[Search],
        *,
        inputs: InputTracker,
        requests: RequestHandler,
        winner_tests: Mapping[str, WinnerTest | None],
    ) -> None:
        self._winner_tests = winner_tests
        self._out = out
        self._run = run
        self._absolute_out = out.absolute()  # a trial in this process may change the working folder
        self._journal = journal
        self._requests = requests
        self._inputs = inputs
        self._not_ended: dict[str, _RecordedSearch] = {}
        self.trial_warnings = TrialWarnings()
        self.finished = 0
        self.budget = 0

        folder = Folder(out, journal)
        # Searches that have ended are skipped, with two exceptions. A run's only search has its
        # best configuration tested again, to rewrite its files. `compare` has deleted the losing
        # searches' models, and must make them again.
        may_skip = len(searches) > 1 and run.mode != "compare"
        for search, info in zip(searches, run.searches, strict=True):
            log = journal.study(search.name, list(search.goals.values()))
            log.pause_running_trials()  # those of a run that was killed
            log.set("space", describe_space(search.space) or None)
            log.set("has_copied_trials", bool(search.copied_results) or None)
            log.set("study:metric_names", list(search.goals))  # for Optuna's tools
            by_users = [each for each in log.untried() if not each.by_callback]
            budget = max(search.trials, len(log.ids) + len(by_users))
            if may_skip and not by_users and _has_ended(folder, info, log):
                budget = log.finished
            else:
                self._not_ended[search.name] = _RecordedSearch(
                    search, info, log, finished=log.finished, budget=budget
                )
            self.finished += log.finished
            self.budget += budget
        self._shown = next(iter(self._not_ended.values()), None)
        """The search whose best value the progress line shows."""

    @property
    def searches_to_run(self) -> list[Search]:
        return [recorded.search for recorded in self._not_ended.values()]

    @property
    def runnable_tasks(self) -> int:
        """How many tasks could be running now, if there were workers for them."""
        total = 0
        for recorded in self._not_ended.values():
            search, trials_left = recorded.search, recorded.budget - recorded.finished
            runs = search.repeats * min(trials_left, search.parallelism or trials_left)
            if search.retest and not trials_left:
                runs = search.retest.best * search.retest.repeats
            total += max(1, runs)
        return total

    @property
    def has_trials_to_propose(self) -> bool:
        return any(len(each.log.ids) < each.budget for each in self._not_ended.values())

    @property
    def is_stop_requested(self) -> bool:
        return self._requests.is_stop_requested

    def running_trials(self) -> list[RunningTrial]:
        opened = (recorded.live for recorded in self._not_ended.values() if recorded.live)
        return [trial for live in opened for trial in live.running()]

    def describe_best(self) -> str:
        """Return the best value so far of the first search that has not ended, in words."""
        if not self._shown or self._shown.best_value is None:
            return ""
        info, searches = self._shown.info, self._run.searches
        text = f"best {metric_name(info.metric)} {self._shown.best_value:.4g}"
        first, last = searches[0].labels, searches[-1].labels
        differing = {k: v for k, v in info.labels.items() if not v == first[k] == last[k]}
        if not differing:
            return text
        ended = len(searches) - len(self._not_ended)
        return f"{text} ({label_text(differing)}); {ended} of {len(searches)} searches have ended"

    def open_search(self, search: Search) -> Search:
        """Mark a search as running, and return it with the trials that the journal holds."""
        recorded = self._not_ended[search.name]
        info, log, out = recorded.info, recorded.log, self._absolute_out
        if recorded.live:  # its coordinator has been lost
            recorded.live.close()
        recorded.generation += 1
        trials = log.trials_in(search.space)
        delete_leftovers(out, info, trials)
        keep_best = max(search.keep_files, search.retest.best if search.retest else 0)
        recorded.files = KeptFiles(out, info, trials, keep_best)
        recorded.live = LiveTrials(
            out, info, self._journal, log, inputs=self._inputs, generation=recorded.generation
        )
        recorded.best_value = SearchResult.of(info, trials, [], done=False).best_value
        parents.announce(self._out, self._run, info, log, presenter_of(self._run))
        return replace(
            search,
            earlier_trials=trials,
            steering=copy.deepcopy(log.steering),
            study_attributes=log.users_attributes,
            has_kept_edits=bool(info.kept_edits),
            generation=recorded.generation,
            format_version=log.format_version,
        )

    def record(self, event: Event) -> None:
        recorded = self._not_ended[event.search_name]
        match event:
            case TrialProposed():
                recorded.log.add_proposal(event.journal_line, event.foreign_id)
                if len(recorded.log.ids) > recorded.budget:  # a user has enqueued one more
                    recorded.budget += 1
                    self.budget += 1
            case RunEnded():
                self._record_run(recorded, event)
            case TrialFinished():
                self._record_trial(recorded, event)
            case CallbacksReturned():
                for key, value in event.study_attributes.items():
                    recorded.log.set_user_attribute(key, value)
                recorded.log.add_steering(event.called)
            case SearchEnded():
                self._record_end(recorded, event)

    def receive(self, message: TrialMessage) -> Any:
        recorded = self._not_ended.get(message.key.search_name)
        if not (recorded and recorded.live):
            return Refused()
        reply, command = recorded.live.receive(message)
        if command:
            self._requests.commands.append(command)
        return reply

    def take_commands(self) -> list[Command]:
        commands, self._requests.commands = self._requests.commands, []
        return commands

    def drop_running_trials(self) -> None:
        """Record that the running trials have been killed. Their checkpoints are kept."""
        for recorded in self._not_ended.values():
            if recorded.live:
                recorded.live.close()

    def _record_run(self, recorded: _RecordedSearch, event: RunEnded) -> None:
        assert recorded.live
        recorded.live.end_run(event)
        if event.timeout_error:
            trial = f"trial {event.key.number}"
            if len(self._run.searches) > 1:
                trial += f" of {label_text(recorded.info.labels)}"
            self.trial_warnings.announce_timeout(trial, event.timeout_error)

    def _record_trial(self, recorded: _RecordedSearch, event: TrialFinished) -> None:
        # A trial that the journal has as finished has its files too. What it makes needless is
        # deleted only after that.
        live, files, number = recorded.live, recorded.files, event.number
        assert live and files
        has_files = number in live.with_files or recorded.search.repeats > 1
        live.with_files.discard(number)
        # A failed trial keeps the files of its other repeats, for `--retry-failed`.
        unwanted = files.add(
            number, event.feasible_values, has_files and not event.keeps_checkpoint
        )
        recorded.log.add_lines(number, event.journal_lines)
        files.delete(unwanted)
        if not event.keeps_checkpoint:
            live.delete_checkpoints(TrialKey(event.search_name, number))
        self.finished += event.finished_trials - recorded.finished
        recorded.finished = event.finished_trials
        recorded.best_value = event.best_value

    def _record_end(self, recorded: _RecordedSearch, event: SearchEnded) -> None:
        assert recorded.live
        recorded.live.close()
        self.budget += event.budget - recorded.budget
        trials = recorded.log.trials_in(recorded.search.space)
        notes = [*event.notes, *recorded.info.notes]
        outputs = None
        if event.conclusion:
            outputs = event.conclusion.value
            if event.conclusion.error:
                notes.insert(0, f"The winner could not be tested: {event.conclusion.error}")
        result = SearchResult.of(recorded.info, trials, notes, event.done)
        test_winner = self._winner_tests[event.search_name]
        if test_winner and result.best_trial is not None:
            folder = run_folder(self._out, recorded.info, result.best_trial).path / FILES
            try:
                outputs = test_winner(result, trials, folder)
            except InputError as error:
                note = f"The winner could not be tested: {error}"
                result = replace(result, notes=[note, *result.notes])
        result = writing.write_search(self._out, result, outputs)
        # Which of a comparison's models are kept is not known until all its searches have ended.
        published = replace(result, model=None) if self._run.mode == "compare" else result
        parents.publish(self._run, recorded.log, published, trials, presenter_of(self._run))

        self.trial_warnings.add(trials)
        if result.best_trial is None and not self.trial_warnings.why_no_success:
            self.trial_warnings.why_no_success = _why_no_success(trials, event, self._out)
        del self._not_ended[event.search_name]
        self._shown = next(iter(self._not_ended.values()), recorded)


def _has_ended(folder: Folder, info: SearchInfo, log: StudyLog) -> bool:
    """Return whether a search has ended with the present settings, and its files are whole."""
    if not log.finished or not (folder.path / search_file(info, "result.json")).exists():
        return False
    try:
        stored = folder.stored(info)
    except InputError:  # result.json is damaged, and ending the search again will rewrite it
        return False
    if not (stored and stored.test_results and stored.done and stored.checksums):
        return False
    if stored.info != info or stored.trials != log.finished:
        return False
    return all(folder.matches_checksum(stored, file) for file in stored.checksums)


def _why_no_success(trials: list[Trial], ended: SearchEnded, out: Path) -> str:
    results = [trial.result for trial in trials if trial.result]
    if not results:
        return "no trial succeeded: none finished within time_budget. Raise it."
    if not any(result.error for result in results):
        return "no trial succeeded: each was pruned or breaks a constraint. Raise `trials`."
    message = f"no trial succeeded: {describe_failures(trials)}. See {out / writing.FAILURES_FILE}."
    if ended.gave_up:
        message = f"stopped early, as {message}"
    if ended.failed_in_earlier_runs == len(results):
        message += f" They all failed in an earlier run: to try again, give {flag('retry_failed')}."
    return message
