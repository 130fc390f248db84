"""The schedule `steps`: reproducible like `ordered`, but a long trial does not hold up short ones.

The schedule keeps a *clock* that counts steps, where a step is one call of `trial.report`. A trial
that is proposed when the clock shows s, and that reports k steps, *ends* at s + 1 + k. The 1 stands
for starting it, and k is at least 1. Results are told in the order of these ends, and by trial
number where two are equal. Telling a result sets the clock to that trial's end, and makes room for
one new trial.

For example, two trials are proposed at 100. The first will report 81 steps, and the second is
pruned after 3. Once the first has reported a fourth step, it cannot end before the second. So the
second is told, and a new trial is proposed at 104, while the first runs on.

Seconds play no part in this order. They decide only when the order becomes known, so the trials are
the same on any number of workers, and in a resumed search. As under `ordered`, a trial that is cut
short by a time limit is an exception.

A search's first trials are counted differently. Nothing is known that could prune them, so they
would all end together, and every worker would wait for the slowest. Their ends are spread out
instead. With 16 in flight, each step of trial 0 after its first counts as 1/16, each of trial 1 as
2/16, and so on. The sum is rounded down.
"""

import heapq
import math
from dataclasses import dataclass, field
from fractions import Fraction

from hydrotune.search.schedules.base import Schedule
from hydrotune.search.search import Search
from hydrotune.search.steps_proposer import StepsProposer
from hydrotune.search.trial import Curve, PartialTrial, Trial, TrialResult
from hydrotune.search.trial_events import Reported, Suggestion
from hydrotune.search.trial_runs import recorded_suggestions

_SHORTEST_TRIAL = 2
"""The length on the clock of a trial that reports one step: 1 for its start, and 1 for that step.

Counting the start makes the clock move faster while short trials come and go. Otherwise it would
lag behind the long trials, which would stay in flight, unable to be told, long after they finished.
"""
_NOTHING_REPORTED = Reported()


@dataclass(eq=False)
class _ClockedTrial:
    """A trial in flight, with its place on the clock.

    Attributes:
        trial: The trial.
        start: The clock's time when the trial was proposed.
        repeats: How many replicates it has. A replicate is one run of its configuration.
        step_length: How much each of its steps after the first counts. This is 0 for a trial whose
            result is copied from another, as it takes no worker's time.
        original: The earlier trial whose result it copies, if that was still in flight.
        furthest: The most that each replicate has reported. A replicate that loses its worker goes
            back to its checkpoint, but will report the same steps again.
    """

    trial: Trial
    start: int
    repeats: int
    step_length: Fraction
    original: "_ClockedTrial | None"
    furthest: dict[int, Reported] = field(default_factory=dict)
    _first_suggestions: dict[str, Suggestion] | None = None

    def note_progress(self) -> None:
        for replicate, progress in self.trial.progress.items():
            known = self.furthest.get(replicate)
            if known is None or len(progress.reported.curve) >= len(known.curve):
                self.furthest[replicate] = progress.reported

    @property
    def earliest_end(self) -> int:
        """The trial's end if it has a result, and otherwise a time before which it cannot end."""
        if self.original:
            return max(self.start + _SHORTEST_TRIAL, self.original.earliest_end)
        lengths = [len(self._curve_of(replicate)) for replicate in range(self.repeats)]
        if self.trial.result:
            steps = max(lengths)
        else:
            # The clock must not pass any running replicate, as `part_before` needs its steps.
            ended_replicates = self.trial.replicates
            running = [length for n, length in enumerate(lengths) if n not in ended_replicates]
            steps = min(running, default=0)
        return self.start + _SHORTEST_TRIAL + math.floor(max(0, steps - 1) * self.step_length)

    def part_before(self, time: int) -> PartialTrial | None:
        """Return what the trial's first replicate did before a time, if it had made a step.

        The time must not be later than `earliest_end`. Those steps are then known already.
        """
        since_first_step = time - self.start - _SHORTEST_TRIAL
        if since_first_step <= 0 or not self.step_length:
            return None
        curve = self._curve_of(0)[: math.ceil(since_first_step / self.step_length)]
        if not curve:
            return None
        if self._first_suggestions is None:
            suggested = recorded_suggestions(self.trial)
            names = self._result_or_progress_of(0).first_params
            self._first_suggestions = {name: suggested[name] for name in names if name in suggested}
        return PartialTrial(self.trial.number, curve, self._first_suggestions)

    def _curve_of(self, replicate: int) -> Curve:
        return self._result_or_progress_of(replicate).curve

    def _result_or_progress_of(self, replicate: int) -> TrialResult | Reported:
        trial = self.trial
        if trial.result and self.repeats == 1:
            return trial.result
        if replicate in trial.replicates:
            return trial.replicates[replicate]
        return self.furthest.get(replicate, _NOTHING_REPORTED)


class StepsSchedule(Schedule):
    """Tells results in the order of their ends on a clock that counts reported steps."""

    proposer_class = StepsProposer

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._search = search
        self._clock = 0
        self._clocked: dict[int, _ClockedTrial] = {}
        self._ends: list[tuple[int, int]] = []
        """A heap of each trial's earliest end, as of when it was last looked at, and its number."""

    def add_proposed(self, trial: Trial, original: Trial | None) -> None:
        super().add_proposed(trial, original)
        search = self._search
        assert search.parallelism
        step_length = min(Fraction(trial.number + 1, search.parallelism), Fraction(1))
        if original or trial.number < len(search.copied_results):
            step_length = Fraction(0)
        clocked = self._clocked[trial.number] = _ClockedTrial(
            trial,
            start=self._clock,
            repeats=search.repeats,
            step_length=step_length,
            original=self._clocked.get(original.number) if original else None,
        )
        clocked.note_progress()
        heapq.heappush(self._ends, (clocked.earliest_end, trial.number))

    def add_progress(self, trial: Trial) -> None:
        self._clocked[trial.number].note_progress()

    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        if can_propose or not self._ends:
            return None
        end, number = self._first_to_end()
        if not self.in_flight[number].result:
            return None
        heapq.heappop(self._ends)
        del self._clocked[number]
        # A trial that was stopped or timed out may end with fewer steps than it had once reached.
        self._clock = max(self._clock, end)
        return self.in_flight.pop(number)

    def partial_trials(self) -> list[PartialTrial]:
        """Return the trials in flight, as far as they had come before the clock's present time."""
        parts = (clocked.part_before(self._clock) for clocked in self._clocked.values())
        return [part for part in parts if part]

    def _first_to_end(self) -> tuple[int, int]:
        """Return the earliest end that any trial in flight may have, and that trial's number."""
        while True:
            known_end, number = self._ends[0]
            end = self._clocked[number].earliest_end
            if end == known_end:
                return end, number
            heapq.heapreplace(self._ends, (end, number))
