"""Turns the coordinators' news into the journal and each search's files, and keeps the count."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hydrotune.errors import InputError, join_names, warn
from hydrotune.objectives import presenter_of
from hydrotune.objectives.objective import InputTracker
from hydrotune.report.wording import label_text, metric_name
from hydrotune.results import writing
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.trial_files import TrialFiles
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.search.events import Assignment, Ended, Finished, Kept, News, Proposed
from hydrotune.search.failures import reasons
from hydrotune.search.journal import Journal, StudyLog
from hydrotune.search.search import Search, Trial
from hydrotune.tracking import parents


@dataclass(eq=False)
class _Account:
    search: Search
    planned: SearchInfo
    log: StudyLog
    finished: int
    budget: int
    best: float | None = None
    files: TrialFiles | None = None


@dataclass
class TrialProblems:
    """What the user is told when all have ended."""

    not_numbers: dict[str, None] = field(default_factory=dict)
    losses: list[str] = field(default_factory=list)
    why_no_success: str = ""

    def warn(self) -> None:
        """Warn of what the trials gave that could not be kept."""
        if self.not_numbers:
            names = join_names(self.not_numbers)
            warn(f"the objective returned no single number for {names}, so that is not kept.")
        if self.losses:
            others = len(self.losses) - 1
            more = f" There were {others} more such cases." if others else ""
            warn(f"in a trial, {self.losses[0]}.{more} See the `error` column of trials.csv.")


class Recorder:
    def __init__(
        self,
        out: Path,
        journal: Journal,
        run: RunInfo,
        searches: Sequence[Search],
        keep_files: int,
        inputs: InputTracker,
    ) -> None:
        self._inputs = inputs
        self._out, self._run, self._keep_files = out, run, keep_files
        self._unended: dict[str, _Account] = {}
        self.mishaps, self.finished, self.budget = TrialProblems(), 0, 0
        folder = Folder(out, journal)
        for search, planned in zip(searches, run.searches, strict=True):
            log = journal.study(search.name, list(search.goals.values()))
            account = _Account(search, planned, log, log.finished, max(search.trials, len(log.ids)))
            if len(searches) > 1 and run.mode != "compare" and _has_ended(folder, account):
                account.budget = account.finished
            else:
                self._unended[search.name] = account
            self.finished += account.finished
            self.budget += account.budget
        self._latest = next(iter(self._unended.values()), None)

    @property
    def unended(self) -> list[Search]:
        return [account.search for account in self._unended.values()]

    @property
    def demand(self) -> int:
        """How many jobs could be running."""
        left = ((a.budget - a.finished, a.search.parallelism) for a in self._unended.values())
        return sum(max(1, min(trials, parallelism or trials)) for trials, parallelism in left)

    @property
    def standing(self) -> str:
        """The best so far of the first search that has not ended."""
        account, planned = self._latest, self._run.searches
        if not account or account.best is None:
            return ""
        own, first, last = (p.labels for p in (account.planned, planned[0], planned[-1]))
        apart = label_text({key: v for key, v in own.items() if not v == first[key] == last[key]})
        text = f"best {metric_name(account.planned.metric)} {account.best:.4g}"
        ended = f"; {len(planned) - len(self._unended)} of {len(planned)} searches have ended"
        return f"{text} ({apart}){ended}" if apart else text

    def open(self, search: Search) -> Assignment:
        account = self._unended[search.name]
        trials = account.log.trials_in(search.space)
        account.files = TrialFiles(self._out, account.planned, trials, self._keep_files)
        account.best = SearchResult.of(account.planned, trials, [], done=False).best_value
        parents.announce(self._out, self._run, account.planned, account.log)
        return Assignment(search, trials, account.log.format_version)

    def note(self, news: News) -> None:
        account = self._unended[news.search]
        match news:
            case Proposed():
                account.log.propose(news.line)
            case Kept():
                assert account.files
                self._inputs.add_trial(news)
                account.files.keep(news.trial, news.answer)
            case Finished():
                account.log.finish(news.number, news.lines)
                self.finished += news.finished - account.finished
                account.finished, account.best = news.finished, news.best
            case Ended():
                self.budget += news.budget - account.budget
                self._end(account, news)
                del self._unended[news.search]
                self._latest = next(iter(self._unended.values()), account)

    def _end(self, account: _Account, ended: Ended) -> None:
        conclusion, trials = ended.conclusion, account.log.trials_in(account.search.space)
        error = conclusion and conclusion.error
        notes = [f"The winner could not be tested: {error}"] * bool(error) + ended.notes
        notes += account.planned.notes
        result = SearchResult.of(account.planned, trials, notes, ended.done)
        result = writing.write_search(self._out, result, conclusion.value if conclusion else None)
        # Which of a comparison's models are kept is not known before its end.
        shown = replace(result, model=None) if self._run.mode == "compare" else result
        parents.publish(self._run, account.log, shown, trials, presenter_of(self._run))
        for outcome in (trial.outcome for trial in trials if trial.outcome):
            self.mishaps.not_numbers |= dict.fromkeys(outcome.not_numbers)
            self.mishaps.losses += outcome.notes.losses
        if result.best_trial is None and not self.mishaps.why_no_success:
            self.mishaps.why_no_success = _why_no_success(trials, ended, self._out)


def _has_ended(folder: Folder, account: _Account) -> bool:
    """Return whether the search has ended with the settings that apply now, and its files are
    whole. Otherwise it is ended again, which rewrites them."""
    planned = account.planned
    if not (account.finished and (folder.path / search_file(planned, "result.json")).exists()):
        return False
    try:
        stored = folder.stored(planned)
    except InputError:
        return False
    if not (stored and stored.findings and stored.done and stored.planned == planned):
        return False
    is_whole = all(folder.is_whole(stored, file) for file in stored.checksums)
    return stored.trials == account.finished and bool(stored.checksums) and is_whole


def _why_no_success(trials: list[Trial], ended: Ended, out: Path) -> str:
    outcomes = [trial.outcome for trial in trials if trial.outcome]
    if not outcomes:
        return "no trial succeeded: none finished within time_budget. Raise it."
    if not any(outcome.error for outcome in outcomes):
        return "no trial succeeded: each was pruned or breaks a constraint. Raise `trials`."
    early = "stopped early, as " if ended.hopeless else ""
    stale = ended.failed_before == len(outcomes)
    return (
        f"{early}no trial succeeded: {reasons(trials)}. See {out / writing.FAILURES_FILE}."
        + " They all failed in an earlier run: to try again, give another --out." * stale
    )
