"""The state of one search: which trial to propose or to tell next."""

import contextlib
import math
import pickle
import time
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

from optuna.distributions import json_to_distribution
from optuna.trial import FrozenTrial

from hydrotune.errors import unknown_name
from hydrotune.executors.tasks import TaskResult
from hydrotune.search.async_proposer import AsyncProposer
from hydrotune.search.events import Assignment, Finished, Kept, News, Proposed
from hydrotune.search.journal_lines import encode_distributions, proposal_line, result_lines
from hydrotune.search.live_trial import LiveTrial
from hydrotune.search.proposer import Proposer
from hydrotune.search.rounding import FIRST_FORMAT_WITH_ROUNDING, RoundingTicket
from hydrotune.search.search import Outcome, Trial, as_minimised, ranked
from hydrotune.search.space.space import configuration_key
from hydrotune.search.stopping import Stopping
from hydrotune.search.tickets import Answer, Drawn, Ticket

_PROPOSING_SECONDS, _WIDE = 0.01, 16
"""With so many in flight, `async` lets its searcher take so long over a batch of free workers."""
COPIED = "warm_start"
"""In place of a host."""
_MOST_PAST = 500
"""The trials that a pruner knows under `async`."""


class SearchState:
    """Under the ordered schedule, trial n is proposed knowing trials 0 to n - parallelism and no
    others. Timing, workers and restarts then cannot change what is proposed."""

    def __init__(self, assignment: Assignment, note: Callable[[News], None]) -> None:
        self.search = search = assignment.search
        self._note, self._open = note, not search.space.parameters
        self._format_version = assignment.format_version
        self._rounds = assignment.format_version >= FIRST_FORMAT_WITH_ROUNDING
        self._ordered = search.schedule == "ordered"
        self._distributions = encode_distributions(search.space.distributions)
        self.trials = [
            replace(trial, outcome=None) if trial.outcome and trial.outcome.crowded_out else trial
            for trial in assignment.earlier
        ]
        self.budget = max(search.trials, len(self.trials))
        self.finished = 0
        self.best: list[float] | None = None
        self.stopping, self.stopped = Stopping(search), ""
        for trial in self.trials:
            self._count(trial.outcome)
        self._resumed_at = len(self.trials)
        self._proposer: Proposer | None = None
        self._asked = 0
        self._untold: dict[int, Trial] = {}
        self._arrived: deque[Trial] = deque()
        self._first_with: dict[Hashable, Trial] = {}
        self.failed_before = {t.number for t in self.trials if t.outcome and t.outcome.error}
        """In an earlier run. The cause may have been mended since."""
        self._retried: dict[int, Trial] = {}
        self._repeats: dict[int, list[Trial]] = defaultdict(list)
        self._past: list[bytes] = []
        self._knew: dict[int, int] = {}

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
        if self.stopped:
            notes.append(f"Stopped early: {self.stopped}.")
        elif not self.done:
            notes.append(
                f"Stopped by time_budget after {self.finished} of {self.budget} trials. "
                "Repeat the command to go on."
            )
        return notes

    def advance(self, share_of_cluster: int) -> Iterator[tuple[Trial, Ticket]]:
        """Ask and tell as far as the results allow. Gives the trials that need evaluating."""
        if self.done:
            return
        kind = Proposer if self._ordered else AsyncProposer
        proposer = self._proposer = self._proposer or kind(self.search, self._rounds)
        width, spent = self.search.parallelism or share_of_cluster, 0.0
        while True:
            can_ask = self._asked < self.budget and len(self._untold) < width
            tellable = None if self._ordered and can_ask else self._tellable()
            if tellable:
                self._tell(proposer, tellable)
            elif can_ask:
                proposer.hurried = width >= _WIDE and spent > _PROPOSING_SECONDS
                begun = time.perf_counter()
                trial, proposed = self._ask(proposer)
                spent += time.perf_counter() - begun
                if self._needs_evaluating(trial):
                    yield trial, self._ticket(trial, proposed)
            else:
                return

    def record(self, trial: Trial, report: TaskResult) -> None:
        """Store a result the moment it arrives. It is told later, in its turn."""
        answer: Answer = report.value or Answer(error=report.error, traceback=report.traceback)
        if self._open:
            trial.params = answer.params or {}
            trial.point = {name: drawn.value for name, drawn in answer.drawn.items()}
            trial.distributions = {
                n: json_to_distribution(d.distribution) for n, d in answer.drawn.items()
            }
            answer = self._noting_unused_start(trial, answer)
        outcome = self._outcome(report, answer)
        assert self._proposer
        if outcome.values and (found := self._proposer.constraints(trial, outcome)):
            attrs, broken = outcome.notes.system_attrs | {"constraints": found}, max(found) > 0
            notes = replace(
                outcome.notes, system_attrs=attrs, infeasible=outcome.notes.infeasible or broken
            )
            outcome = replace(outcome, notes=notes)
        if answer.records or answer.files or answer.accesses:
            self._note(Kept(self.search.name, replace(trial, outcome=outcome), answer))
        earlier = self._retried.pop(trial.number, None)
        if earlier and earlier.outcome and earlier.outcome.error == outcome.error:
            self._repeat(trial, earlier)  # as in a search that was never interrupted
        else:
            self._finish(trial, outcome)
        for repeat in self._repeats.pop(trial.number, []):
            self._repeat(repeat, trial)

    def _noting_unused_start(self, trial: Trial, answer: Answer) -> Answer:
        """Note each name in `start_from` that a define-by-run trial did not ask for.

        Such a name cannot be refused beforehand, because only a trial shows the parameters.
        """
        is_users_start = self.search.borrowed <= trial.number < len(self.search.starts)
        if answer.error or not is_users_start:
            return answer
        unused = [
            f"`start_from` was not followed: {unknown_name('parameter', name, trial.params)}"
            for name in self.search.starts[trial.number]
            if name not in trial.params
        ]
        remarks = [*answer.notes.losses, *(text.removesuffix(".") for text in unused)]
        return replace(answer, notes=replace(answer.notes, losses=remarks))

    def _outcome(self, report: TaskResult, answer: Answer) -> Outcome:
        metrics = {name: value for name, value in answer.metrics.items() if value is not None}
        finite = {name: value for name, value in metrics.items() if math.isfinite(value)}
        goals = () if answer.error or answer.notes.pruned else self.search.goals
        error, bad = answer.error, [name for name in goals if name not in finite]
        if absent := [name for name in goals if name not in metrics]:
            error = f"the objective returned no '{absent[0]}'. Set `metric` to one of {[*metrics]}"
        elif bad:
            error = f"'{bad[0]}' is {metrics[bad[0]]}, which is not a finite number"
        return Outcome(
            [metrics[name] for name in goals] if goals and not bad else None,
            finite,
            error,
            report.started,
            report.duration,
            report.host,
            infeasible=bool(bad and not absent),
            traceback=answer.traceback,
            not_numbers=[name for name in answer.metrics if name not in metrics],
            notes=answer.notes,
            crowded_out=report.crowded_out,
        )

    def _ticket(self, trial: Trial, proposed: dict[str, Drawn]) -> Ticket:
        search, params = self.search, trial.params
        if self._open:
            params = dict(search.starts[trial.number]) if trial.number < len(search.starts) else {}
        directions = tuple(search.goals.values())
        kind = RoundingTicket if self._open and self._rounds else Ticket
        return kind(
            trial.number,
            params,
            search.name,
            directions,
            proposed,
            search.pruner,
            tuple(self._past if self._ordered else self._past[-_MOST_PAST:]),
        )

    def _tellable(self) -> Trial | None:
        if not self._ordered:
            return self._arrived.popleft() if self._arrived else None
        oldest = next(iter(self._untold.values()), None)
        return oldest if oldest and oldest.outcome else None

    def _ask(self, proposer: Proposer) -> tuple[Trial, dict[str, Drawn]]:
        space, recorded = self.search.space, self.trials[self._asked : self._asked + 1]
        proposed = proposer.ask_open(replayed=bool(recorded)) if self._open else {}
        point = {} if self._open else proposer.ask(recorded[0].point if recorded else None)
        if not recorded:
            self.trials.append(
                Trial(self._asked, point, space.resolve(point), None, space.distributions)
            )
            line = proposal_line(self.trials[-1], self._distributions)
            self._note(Proposed(self.search.name, line))
        trial = self._untold[self._asked] = self.trials[self._asked]
        if trial.outcome and not self._ordered:
            self._arrived.append(trial)
        if self.search.pruner:
            self._knew[trial.number] = len(self._past)
        self._asked += 1
        self._stop_if(proposer.exhausted)
        return trial, proposed

    def _tell(self, proposer: Proposer, trial: Trial) -> None:
        assert trial.outcome
        del self._untold[trial.number]
        proposer.tell(trial, learns_from_infinity=self._format_version > 1)
        if self.search.pruner:
            self._past.append(pickle.dumps(self._as_judged(trial)))
        self.stopping.count(trial.outcome, is_new=trial.number >= self._resumed_at)
        if (reason := self.stopping.reason) and self.budget > self._asked >= len(self.trials):
            self.stopped = reason
        self._stop_if(bool(reason) or proposer.exhausted)

    def _as_judged(self, trial: Trial) -> FrozenTrial:
        """Successive halving keeps its rungs in the trials. One that ran without knowing those just
        before it was promoted too easily, or has no rungs at all, which would let others through.
        So later trials are shown the rungs that it would have left in a sequential search."""
        frozen, knew = trial.frozen(), self._knew.pop(trial.number)
        if (
            knew < len(self._past)
            and frozen.intermediate_values
            and (frozen.system_attrs or not knew)
        ):
            again = LiveTrial(self._ticket(trial, {}), 0, {})
            with contextlib.suppress(Exception):  # a pruner that fails has done so in the trial
                for step, value in frozen.intermediate_values.items():
                    again.report(value, step)
                    if again.should_prune():
                        break
            constraints = {
                k: v for k, v in frozen.system_attrs.items() if k.startswith("constraints")
            }
            frozen.system_attrs = again.notes(False).system_attrs | constraints
        return frozen

    def _stop_if(self, condition: bool) -> None:
        if condition and self._asked >= len(self.trials):
            self.budget = len(self.trials)

    def _needs_evaluating(self, trial: Trial) -> bool:
        if self._open:  # what it will be is not known yet
            return not trial.outcome
        key = configuration_key(trial.params)
        first = self._first_with.setdefault(key, trial)
        if trial.outcome:
            if trial.outcome.repeat_of is None:
                self._first_with[key] = trial
            return False
        if first is trial and trial.number < len(self.search.copied):
            answer = Answer(self.search.copied[trial.number])
            self._finish(
                trial, self._outcome(TaskResult(answer, None, time.time(), 0, COPIED), answer)
            )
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
        trial.outcome = outcome
        self._count(outcome)
        if not self._ordered:
            self._arrived.append(trial)
        lines, best = result_lines(trial, drawn=self._open), self.best[0] if self.best else None
        self._note(Finished(self.search.name, trial.number, lines, self.finished, best))

    def _count(self, outcome: Outcome | None) -> None:
        self.finished += outcome is not None
        if outcome and outcome.values and outcome.eligible:
            directions = self.search.goals.values()
            candidates = [outcome.values, self.best or outcome.values]
            self.best = min(candidates, key=lambda values: as_minimised(values, directions))
