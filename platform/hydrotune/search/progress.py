"""The state of one search: which trial to propose or to tell next."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

from hydrotune.search.executors.jobs import Report
from hydrotune.search.failures import kind_of_failure
from hydrotune.search.journal import StudyLog
from hydrotune.search.proposer import Proposer
from hydrotune.search.search import Outcome, Search, Trial, losses, ranked
from hydrotune.search.space.space import configuration_key

HOPELESS_AFTER = 10


class Progress:
    """Under the ordered schedule, trial n is proposed knowing trials 0 to n - parallelism and no
    others. Timing, workers and restarts then cannot change what is proposed."""

    def __init__(self, search: Search, log: StudyLog) -> None:
        self.search = search
        self.log = log
        self.trials = log.trials_in(search.space)
        self.budget = max(search.trials, len(self.trials))
        self.finished = 0
        self.best: list[float] | None = None
        self.hopeless = False
        for trial in self.trials:
            self._count(trial.outcome)
        self._resumed_at = len(self.trials)
        self._proposer: Proposer | None = None
        self._asked = 0
        self._untold: dict[int, Trial] = {}
        self._first_with: dict[Hashable, Trial] = {}
        self.failed_before = {t.number for t in self.trials if t.outcome and t.outcome.error}
        """In an earlier run. The cause may have been mended since."""
        self._retried: dict[int, Trial] = {}
        self._repeats: dict[int, list[Trial]] = defaultdict(list)
        self._opening_errors: list[str] = []

    @property
    def done(self) -> bool:
        return self.finished >= self.budget

    @property
    def notes(self) -> list[str]:
        """What its user should know of how it ended."""
        notes = []
        for best in ranked(self.trials, self.search.goals)[:1]:
            reached = self.search.space.bounds_reached(best.params).items()
            if at := ", ".join(f"{n} = {best.params[n]:.4g} ({side}est)" for n, side in reached):
                notes.append(f"At a bound of the space: {at}. A wider range may do better.")
        if self.hopeless:
            notes.append(f"Stopped early: the first {HOPELESS_AFTER} trials failed for one reason.")
        elif not self.done:
            notes.append(
                f"Stopped by time_budget after {self.finished} of {self.budget} trials. "
                "Repeat the command to go on."
            )
        return notes

    def advance(self, share_of_cluster: int) -> list[Trial]:
        """Ask and tell as far as the results allow. Returns the trials that need evaluating."""
        if self.done:
            return []
        proposer = self._proposer = self._proposer or Proposer(self.search)
        ordered = self.search.schedule == "ordered"
        width = self.search.parallelism or share_of_cluster
        new = []
        while True:
            can_ask = self._asked < self.budget and len(self._untold) < width
            tellable = None if ordered and can_ask else self._tellable(ordered)
            if tellable:
                self._tell(proposer, tellable)
            elif can_ask:
                trial = self._ask(proposer)
                if self._needs_evaluating(trial):
                    new.append(trial)
            else:
                return new

    def record(self, trial: Trial, report: Report) -> None:
        """Store a result the moment it arrives. It is told later, in its turn."""
        outcome = self._outcome(report)
        earlier = self._retried.pop(trial.number, None)
        if earlier and earlier.outcome and earlier.outcome.error == outcome.error:
            self._repeat(trial, earlier)  # as in a search that was never interrupted
        else:
            self._finish(trial, outcome)
        for repeat in self._repeats.pop(trial.number, []):
            self._repeat(repeat, trial)

    def _outcome(self, report: Report) -> Outcome:
        answer: Mapping[str, float | None] = report.value or {}
        metrics = {name: value for name, value in answer.items() if value is not None}
        finite = {name: value for name, value in metrics.items() if math.isfinite(value)}
        error, infeasible = report.error, False
        if not error and (absent := [name for name in self.search.goals if name not in metrics]):
            error = f"the objective returned no '{absent[0]}'. Set `metric` to one of {[*metrics]}"
        if not error and (bad := [name for name in self.search.goals if name not in finite]):
            error = f"'{bad[0]}' is {metrics[bad[0]]}, which is not a finite number"
            infeasible = True
        return Outcome(
            None if error else [metrics[name] for name in self.search.goals],
            finite,
            error,
            report.started,
            report.duration,
            report.host,
            infeasible=infeasible,
            traceback=report.traceback,
            not_numbers=[name for name in answer if name not in metrics],
        )

    def _tellable(self, ordered: bool) -> Trial | None:
        for trial in self._untold.values():
            if trial.outcome:
                return trial
            if ordered:
                break
        return None

    def _ask(self, proposer: Proposer) -> Trial:
        if self._asked < len(self.trials):
            trial = self.trials[self._asked]
            proposer.ask(recorded=trial.point)
        else:
            point = proposer.ask()
            trial = Trial(self._asked, point, self.search.space.resolve(point))
            self.log.propose(trial, self.search.space.distributions)
            self.trials.append(trial)
        self._asked += 1
        self._untold[trial.number] = trial
        self._stop_if(proposer.exhausted)
        return trial

    def _tell(self, proposer: Proposer, trial: Trial) -> None:
        assert trial.outcome
        del self._untold[trial.number]
        values = trial.outcome.values
        if trial.outcome.infeasible and self.log.format_version > 1:  # to be steered clear of
            values = list(losses([math.inf] * len(self.search.goals), self.search.goals.values()))
        proposer.tell(trial.number, values)
        # Only new trials count: after mending the cause, repeating the command tries again.
        counts = trial.number >= self._resumed_at and not trial.outcome.infeasible
        if counts and len(self._opening_errors) < HOPELESS_AFTER:
            reason = kind_of_failure(trial.outcome.error or "")
            self._opening_errors.append(reason)
            alike = self._opening_errors.count(reason) == HOPELESS_AFTER
            earlier = self.trials[: trial.number + 1]
            self.hopeless = alike and not any(t.outcome and t.outcome.values for t in earlier)
            self._stop_if(self.hopeless)
        self._stop_if(proposer.exhausted and self._asked == len(self.trials))

    def _stop_if(self, condition: bool) -> None:
        if condition and self._asked >= len(self.trials):
            self.budget = len(self.trials)

    def _needs_evaluating(self, trial: Trial) -> bool:
        key = configuration_key(trial.params)
        first = self._first_with.setdefault(key, trial)
        if trial.outcome:
            if trial.outcome.repeat_of is None:
                self._first_with[key] = trial
            return False
        if first is trial:
            return True
        if first.number in self.failed_before:
            self._first_with[key], self._retried[trial.number] = trial, first
            return True
        if first.outcome:
            self._repeat(trial, first)
        else:
            self._repeats[first.number].append(trial)
        return False

    def _repeat(self, trial: Trial, first: Trial) -> None:
        assert first.outcome
        original = first.number if first.outcome.repeat_of is None else first.outcome.repeat_of
        outcome = replace(first.outcome, duration=0.0, repeat_of=original, traceback=None)
        self._finish(trial, outcome)

    def _finish(self, trial: Trial, outcome: Outcome) -> None:
        self.log.finish(trial.number, outcome)
        trial.outcome = outcome
        self._count(outcome)

    def _count(self, outcome: Outcome | None) -> None:
        self.finished += outcome is not None
        if outcome and outcome.values:
            directions = self.search.goals.values()
            candidates = [outcome.values, self.best or outcome.values]
            self.best = min(candidates, key=lambda values: losses(values, directions))
