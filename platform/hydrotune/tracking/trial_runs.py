"""Writes each finished trial of a search to MLflow, exactly once.

A trial becomes a child of the search's parent run, which runs.py writes. A long trial has a run
before it ends (see live_runs.py), and that run is completed here.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from mlflow import MlflowClient
from mlflow.entities import Run

from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import ParallelMap, RunContent, write_runs
from hydrotune.tracking.sent_content import SentContent
from hydrotune.tracking.trial_content import TrialContent

_MAX_REFUSED_IN_A_ROW = 5
"""If MLflow refuses this many trials in a row, the store is at fault, and the error is raised."""


class TrialReader:
    """Hands out a search's trials as they finish, and parses each finished trial only once.

    The trials come from `log`, the search's part of the journal file. They are read in passes:
    `note_new_journal_entries` begins one, and `take` is called until `backlog` is 0.
    """

    def __init__(self, log: StudyLog) -> None:
        self._log = log
        self._known_count = 0
        """How many trials the journal had at the start of the last pass."""
        self._unfinished: dict[int, int] = {}
        """The trials to look at again, each with the number of lines that it had."""
        self._out_of_memory: set[int] = set()
        """The trials that have been handed out with a result that says they ran out of memory."""
        self._due: deque[int] = deque()
        """The numbers of the trials to look at in this pass."""

    @property
    def backlog(self) -> int:
        """How many trials are still to be looked at in this pass."""
        return len(self._due)

    def note_new_journal_entries(self) -> None:
        """Take note of the trials that are new, or that may have finished since the last pass."""
        log = self._log
        running = log.running_without_result
        for number, lines in list(self._unfinished.items()):
            if number not in running and len(log.line_positions[number]) > lines:
                self._due.append(number)
                del self._unfinished[number]
        self._due += range(self._known_count, len(log.ids))
        self._known_count = len(self._log.ids)

    def take(self, max_trials: int) -> list[Trial]:
        """Look at up to `max_trials` trials, and return the ones that have a new outcome."""
        taken = []
        for _ in range(min(max_trials, len(self._due))):
            number = self._due.popleft()
            [trial] = self._log.trials(number, number + 1)
            if trial.result and not trial.result.out_of_memory:
                taken.append(trial)
                continue
            self._unfinished[number] = len(self._log.line_positions[number])
            if trial.result and number not in self._out_of_memory:  # It will be run again.
                self._out_of_memory.add(number)
                taken.append(trial)
        return taken


class TrialRuns:
    """Writes the runs of one search's trials.

    A trial that MLflow refuses holds no other back. Its run gets the part that MLflow does accept,
    and the next `sync` or resumed search tries the whole again.

    Args:
        client: The client of the store.
        experiment_id: The id of the MLflow experiment.
        content: Builds each trial's run.
        existing: The runs that the search's trials already have.
        check_store: Must raise if the store accepts no writes at all.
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
        self._client = client
        self._experiment_id = experiment_id
        self._content = content
        self._check_store = check_store
        self.run_ids: dict[int, str] = {}
        """The id of each trial's run, by trial number."""
        self.written: set[int] = set()
        """The numbers of the trials that need not be written again."""
        self.unfinished: dict[int, str] = {}
        """The status of each run that has no result yet, by trial number."""
        self.shortened: dict[int, Exception] = {}
        """The trials of which MLflow took only a part, each with the error that the whole gave."""
        self.refused: dict[int, Trial] = {}
        """The trials of which MLflow took nothing."""
        self._out_of_memory: set[int] = set()
        """The trials whose runs say that they ran out of memory. A second result replaces that."""
        self._incomplete: set[int] = set()
        """The trials whose runs were already tagged as incomplete when they were found."""
        self._unconfirmed: dict[int, Trial] = {}
        """The trials of a failed write. MLflow may have created their runs all the same."""
        self._maybe_opened: set[int] = set()
        """The running trials for which creating a run failed. It may exist all the same."""
        self._retries: dict[int, int] = {}
        """The `retries` of each trial whose run holds a result."""
        self._sent: dict[int, SentContent] = {}
        self._refused_in_a_row = 0
        self._note_existing(existing)

    def open(self, number: int, run: RunContent) -> tuple[str, SentContent]:
        """Give a running trial a run that is RUNNING. Return its id, and what it holds so far."""
        self._find_unconfirmed_runs()
        if number not in self.run_ids:
            tags = {key: run.tags[key] for key in (lookup.PARENT, lookup.TRIAL, lookup.TRIAL_OF)}
            self._maybe_opened.add(number)
            created = self._client.create_run(self._experiment_id, run.start, tags, run.name)
            self._maybe_opened.remove(number)
            self.run_ids[number] = created.info.run_id
            self.unfinished[number] = "RUNNING"
            self._sent[number] = SentContent(tags=tags)
        elif self.unfinished.get(number) != "RUNNING":
            self.set_unfinished(number, "RUNNING")
        return self.run_ids[number], self._sent_to(number)

    def set_unfinished(self, number: int, status: str) -> None:
        """Set the status of an unfinished trial's run: RUNNING, SCHEDULED or KILLED."""
        run_id = self.run_ids[number]
        if status == "KILLED":
            self._client.set_terminated(run_id, status)
        else:
            self._client.update_run(run_id, status=status)
        if status != "RUNNING":
            self._client.set_tag(run_id, "state", "WAITING")
            self.forget_sent(number)
        self.unfinished[number] = status
        self.written.discard(number)

    def forget_sent(self, number: int) -> None:
        """Read what a trial's run holds from MLflow again, when that is next needed."""
        self._sent.pop(number, None)

    def write(self, trials: Sequence[Trial], parallel_map: ParallelMap) -> None:
        """Write the trials that MLflow lacks. After an error, this may be called again."""
        self._refused_in_a_row = 0
        self._write_or_split(trials, parallel_map)

    def retry(self, number: int) -> None:
        """Try a refused trial again, and raise the error if it is still refused."""
        self._write_alone(self.refused[number])
        self.refused.pop(number, None)

    def _write_or_split(self, trials: Sequence[Trial], parallel_map: ParallelMap) -> None:
        """Write the trials together. If that fails, halve the batch to find the ones at fault."""
        try:
            self._send(trials, self._content.whole, parallel_map)
            return
        except Exception:
            self._check_store()
        if len(trials) > 1:
            self._write_or_split(trials[: len(trials) // 2], parallel_map)
            self._write_or_split(trials[len(trials) // 2 :], parallel_map)
            return
        try:
            self._write_alone(trials[0])
        except Exception:
            self._check_store()
            self._refused_in_a_row += 1
            if self._refused_in_a_row >= _MAX_REFUSED_IN_A_ROW:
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
        build: Callable[[Trial], RunContent],
        parallel_map: ParallelMap = map,
        *,
        complete: bool = True,
    ) -> None:
        """Write the runs that `build` makes, for those of the trials that need writing.

        `complete` is false if `build` leaves out a part of the trial.
        """
        self._find_unconfirmed_runs()
        due = [trial for trial in trials if self._needs_writing(trial)]
        if not due:
            return
        runs = [self._as_update(trial, build(trial), complete) for trial in due]
        for trial in due:  # if the write fails, a part of it may have arrived
            self.forget_sent(trial.number)
        self._unconfirmed = {trial.number: trial for trial in due}
        ids = write_runs(self._client, self._experiment_id, runs, parallel_map)
        self._unconfirmed = {}
        self._refused_in_a_row = 0
        for trial, run_id in zip(due, ids, strict=True):
            self.run_ids[trial.number] = run_id
            self.written.add(trial.number)
            self.unfinished.pop(trial.number, None)
            self._retries[trial.number] = trial.retries
            self.refused.pop(trial.number, None)
            if trial.result and trial.result.out_of_memory:
                self._out_of_memory.add(trial.number)
            else:
                self._out_of_memory.discard(trial.number)

    def _needs_writing(self, trial: Trial) -> bool:
        assert trial.result
        was_run_again = trial.number in self._out_of_memory and not trial.result.out_of_memory
        was_retried = self._retries.get(trial.number, 0) != trial.retries
        return was_run_again or was_retried or trial.number not in self.written

    def _as_update(self, trial: Trial, run: RunContent, complete: bool) -> RunContent:
        """Return `run` with the id of the trial's run if it has one, and outdated tags emptied."""
        changes: dict[str, str] = {}
        if trial.number in self._out_of_memory:
            changes |= {lookup.OUT_OF_MEMORY: "", "error": ""}
        elif trial.retries and trial.number in self.run_ids:
            changes["error"] = ""
        if not complete:
            changes[lookup.INCOMPLETE] = "True"
        elif trial.number in self._incomplete:
            changes[lookup.INCOMPLETE] = ""
        run = replace(run, run_id=self.run_ids.get(trial.number), tags=changes | run.tags)
        return self._sent_to(trial.number).only_new(run) if run.run_id else run

    def _sent_to(self, number: int) -> SentContent:
        if number not in self._sent:
            self._sent[number] = SentContent.read(self._client, self.run_ids[number])
        return self._sent[number]

    def _find_unconfirmed_runs(self) -> None:
        """Find the runs that a failed write has created. The others are simply written again."""
        for number in list(self._maybe_opened):
            of_trial = f"tags.`{lookup.TRIAL}` = '{number}'"
            self._note_existing(
                lookup.tagged(
                    self._client,
                    self._experiment_id,
                    lookup.PARENT,
                    self._content.parent_id,
                    of_trial,
                )
            )
            self._maybe_opened.remove(number)
        unknown = {n: trial for n, trial in self._unconfirmed.items() if n not in self.run_ids}
        if unknown:
            starts = [lookup.run_times_ms(trial)[0] for trial in unknown.values()]
            period = f"attributes.start_time >= {min(starts)}"
            period += f" AND attributes.start_time <= {max(starts)}"
            parent_id = self._content.parent_id
            runs = lookup.tagged(
                self._client, self._experiment_id, lookup.PARENT, parent_id, period
            )
            self._note_existing(run for n, run in lookup.by_trial(runs).items() if n in unknown)
        self._unconfirmed = {}

    def _note_existing(self, runs: Iterable[Run]) -> None:
        """Take note of runs that were found in MLflow."""
        for run in runs:
            number = int(run.data.tags[lookup.TRIAL])
            self.run_ids[number] = run.info.run_id
            if run.data.tags.get(lookup.OUT_OF_MEMORY):
                self._out_of_memory.add(number)
            self._retries[number] = lookup.retries_of(run)
            if not lookup.has_ended(run):  # its trial is unfinished, or its writing was cut short
                self.unfinished[number] = run.info.status
            if run.data.tags.get(lookup.INCOMPLETE):
                self._incomplete.add(number)
            elif lookup.has_ended(run):
                self.written.add(number)
