"""Stores the events of running searches in the output folder, and counts their trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hydrotune.errors import InputError, join_names, option, warn
from hydrotune.objectives import presenter_of
from hydrotune.objectives.objective import InputTracker
from hydrotune.report.wording import label_text, metric_name
from hydrotune.results import writing
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.trial_files import TrialFiles
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.search.events import Event, SearchEnded, TrialFinished, TrialProposed
from hydrotune.search.failures import describe_failures
from hydrotune.search.journal import Journal, StudyLog
from hydrotune.search.search import Search
from hydrotune.search.trial import Trial
from hydrotune.tracking import parents


@dataclass(eq=False)
class _RecordedSearch:
    """A search, its part of the journal, and how far it has come."""

    search: Search
    info: SearchInfo
    log: StudyLog
    finished: int
    budget: int
    best_value: float | None = None
    files: TrialFiles | None = None


@dataclass
class TrialWarnings:
    """What went wrong in trials, collected to be reported once, when all searches have ended."""

    non_numeric_metrics: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    why_no_success: str = ""
    """The message for the first search in which no trial succeeded."""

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
    which is the loop that runs the searches.

    Args:
        out: The output folder.
        journal: Its journal, open for writing.
        run: What run.json says of the searches.
        searches: The same searches, in the same order.
        keep_files: How many of a search's best trials keep the files of their `trial.folder`.
        inputs: The tracker that is told which files each trial has read.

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
        keep_files: int,
        inputs: InputTracker,
    ) -> None:
        self._out = out
        self._run = run
        self._keep_files = keep_files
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
            budget = max(search.trials, len(log.ids))
            if may_skip and _has_ended(folder, info, log):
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
            trials_left = recorded.budget - recorded.finished
            total += max(1, min(trials_left, recorded.search.parallelism or trials_left))
        return total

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
        trials = recorded.log.trials_in(search.space)
        recorded.files = TrialFiles(self._out, recorded.info, trials, self._keep_files)
        recorded.best_value = SearchResult.of(recorded.info, trials, [], done=False).best_value
        parents.announce(self._out, self._run, recorded.info, recorded.log, presenter_of(self._run))
        return replace(search, earlier_trials=trials, format_version=recorded.log.format_version)

    def record(self, event: Event) -> None:
        recorded = self._not_ended[event.search_name]
        match event:
            case TrialProposed():
                recorded.log.add_proposal(event.journal_line)
            case TrialFinished():
                self._record_trial(recorded, event)
            case SearchEnded():
                self._record_end(recorded, event)

    def _record_trial(self, recorded: _RecordedSearch, event: TrialFinished) -> None:
        # The files come first, so a trial that the journal has as finished has its files too.
        result = event.result_with_attachments
        if result and result.attachments:
            assert recorded.files
            self._inputs.add_trial(event.search_name, event.number, result.attachments.accesses)
            recorded.files.keep(event.number, result)
        recorded.log.add_result(event.number, event.journal_lines)
        self.finished += event.finished_trials - recorded.finished
        recorded.finished = event.finished_trials
        recorded.best_value = event.best_value

    def _record_end(self, recorded: _RecordedSearch, event: SearchEnded) -> None:
        self.budget += event.budget - recorded.budget
        trials = recorded.log.trials_in(recorded.search.space)
        notes = [*event.notes, *recorded.info.notes]
        outputs = None
        if event.conclusion:
            outputs = event.conclusion.value
            if event.conclusion.error:
                notes.insert(0, f"The winner could not be tested: {event.conclusion.error}")
        result = SearchResult.of(recorded.info, trials, notes, event.done)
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
        message += (
            f" They all failed in an earlier run: to try again, give another {option('out')}."
        )
    return message
