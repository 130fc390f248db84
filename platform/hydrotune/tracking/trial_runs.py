"""Writes each finished trial of a search to MLflow, exactly once."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from mlflow import MlflowClient
from mlflow.entities import Run

from hydrotune.search.journal import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import FinishedRun, Spread, write_runs
from hydrotune.tracking.trial_content import TrialContent

_MOST_REFUSED_IN_A_ROW = 5
"""When MLflow takes nothing of this many trials in a row, the fault is not in the trials."""


class TrialReader:
    """Hands out a journal's trials as they finish, and parses each finished trial only once."""

    def __init__(self, log: StudyLog) -> None:
        self._log = log
        self._read = 0
        self._unfinished: list[int] = []
        self._crowded_out: set[int] = set()
        self._due: deque[int] = deque()

    @property
    def backlog(self) -> int:
        """How many trials are still to be looked at in this pass."""
        return len(self._due)

    def start_pass(self) -> None:
        """Take note of the trials that are new, or that may have finished since the last pass."""
        self._due += [*self._unfinished, *range(self._read, len(self._log.ids))]
        self._unfinished, self._read = [], len(self._log.ids)

    def take(self, most: int) -> list[Trial]:
        """Look at up to `most` trials, and return the ones that have a new outcome."""
        taken = []
        for _ in range(min(most, len(self._due))):
            number = self._due.popleft()
            [trial] = self._log.trials(number, number + 1)
            if trial.result and not trial.result.out_of_memory:
                taken.append(trial)
                continue
            self._unfinished.append(number)
            if trial.result and number not in self._crowded_out:  # It will have a second result.
                self._crowded_out.add(number)
                taken.append(trial)
        return taken


class TrialRuns:
    """The child runs of one parent.

    A trial that MLflow refuses holds no other back. Its run gets the part that MLflow does accept,
    and the next `sync` or resumed search tries the whole again. `check_store` must raise if the
    store accepts no writes at all.
    """

    def __init__(
        self,
        client: MlflowClient,
        experiment_id: str,
        content: TrialContent,
        *,
        existing: Iterable[Run],
        check_store: Callable[[], None],
    ) -> None:
        self._client, self._experiment_id = client, experiment_id
        self._content, self._check_store = content, check_store
        self.run_ids: dict[int, str] = {}
        self.written: set[int] = set()
        self.shortened: dict[int, Exception] = {}
        """The trials of which MLflow took only a part, with the error that the whole met."""
        self.refused: dict[int, Trial] = {}
        """The trials of which MLflow took nothing."""
        self._crowded_out: set[int] = set()
        self._incomplete: set[int] = set()
        self._in_doubt: dict[int, Trial] = {}
        """A failed call may still have been carried out, so these are looked up first."""
        self._refused_in_a_row = 0
        self._note(existing)

    def write(self, trials: Sequence[Trial], spread: Spread) -> None:
        """Write the trials that MLflow lacks. After an error, this may be called again."""
        self._refused_in_a_row = 0
        self._write_or_split(trials, spread)

    def retry(self, number: int) -> None:
        """Try a refused trial again, and raise the error if it is still refused."""
        self._write_alone(self.refused[number])
        self.refused.pop(number, None)

    def _write_or_split(self, trials: Sequence[Trial], spread: Spread) -> None:
        try:
            self._send(trials, self._content.whole, spread)
            return
        except Exception:
            self._check_store()
        if len(trials) > 1:
            self._write_or_split(trials[: len(trials) // 2], spread)
            self._write_or_split(trials[len(trials) // 2 :], spread)
            return
        try:
            self._write_alone(trials[0])
        except Exception:
            self._check_store()
            self._refused_in_a_row += 1
            if self._refused_in_a_row >= _MOST_REFUSED_IN_A_ROW:
                raise
            self.refused[trials[0].number] = trials[0]

    def _write_alone(self, trial: Trial) -> None:
        """Write as much of one trial as MLflow accepts."""
        try:
            self._send([trial], self._content.whole)
            return
        except Exception as error:
            self._check_store()
            refusal = error
        try:
            self._send([trial], self._content.with_parameters, complete=False)
        except Exception:
            self._send([trial], self._content.minimal, complete=False)
        self.shortened[trial.number] = refusal

    def _send(
        self,
        trials: Sequence[Trial],
        build: Callable[[Trial], FinishedRun],
        spread: Spread = map,
        *,
        complete: bool = True,
    ) -> None:
        self._settle_doubts()
        due = [trial for trial in trials if self._is_due(trial)]
        if not due:
            return
        runs = [self._as_update(trial, build(trial), complete) for trial in due]
        self._in_doubt = {trial.number: trial for trial in due}
        ids = write_runs(self._client, self._experiment_id, runs, spread)
        self._in_doubt, self._refused_in_a_row = {}, 0
        for trial, run_id in zip(due, ids, strict=True):
            self.run_ids[trial.number] = run_id
            self.written.add(trial.number)
            self.refused.pop(trial.number, None)
            if trial.result and trial.result.out_of_memory:
                self._crowded_out.add(trial.number)
            else:
                self._crowded_out.discard(trial.number)

    def _is_due(self, trial: Trial) -> bool:
        assert trial.result
        was_run_again = trial.number in self._crowded_out and not trial.result.out_of_memory
        return was_run_again or trial.number not in self.written

    def _as_update(self, trial: Trial, run: FinishedRun, complete: bool) -> FinishedRun:
        """Aim at the trial's run if it has one, and change the tags that no longer hold."""
        changes: dict[str, str] = {}
        if trial.number in self._crowded_out:
            changes |= {lookup.CROWDED_OUT: "", "error": ""}
        if not complete:
            changes[lookup.INCOMPLETE] = "True"
        elif trial.number in self._incomplete:
            changes[lookup.INCOMPLETE] = ""
        return replace(run, run_id=self.run_ids.get(trial.number), tags=changes | run.tags)

    def _settle_doubts(self) -> None:
        """Find the runs that a failed write has created. The others are simply written again."""
        unknown = {n: trial for n, trial in self._in_doubt.items() if n not in self.run_ids}
        if unknown:
            starts = [lookup.span(trial)[0] for trial in unknown.values()]
            period = f"attributes.start_time >= {min(starts)}"
            period += f" AND attributes.start_time <= {max(starts)}"
            parent_id = self._content.parent_id
            runs = lookup.tagged(
                self._client, self._experiment_id, lookup.PARENT, parent_id, period
            )
            self._note(run for n, run in lookup.by_trial(runs).items() if n in unknown)
        self._in_doubt = {}

    def _note(self, runs: Iterable[Run]) -> None:
        for run in runs:
            number = int(run.data.tags[lookup.TRIAL])
            self.run_ids[number] = run.info.run_id
            if run.data.tags.get(lookup.CROWDED_OUT):
                self._crowded_out.add(number)
            if run.data.tags.get(lookup.INCOMPLETE):
                self._incomplete.add(number)
            elif run.info.status != "RUNNING":
                self.written.add(number)
