"""The rules that end a search before its budget is used up.

Results count in the order in which the searcher is told them. So under `schedule: ordered`, a
search stops at the same trial with any number of workers.
"""

import math

from hydrotune.search.failures import failure_kind
from hydrotune.search.ranking import as_minimised
from hydrotune.search.search import Search
from hydrotune.search.trial import WARM_START_HOST, TrialResult

FAILURES_BEFORE_GIVING_UP = 10


class StoppingRules:
    """Applies `patience` and `stop_at`, and gives up if the first trials all fail in one way.

    Attributes:
        gave_up: Whether the first trials have all failed in one way.
        is_stopped_by_callback: Whether a callback has called `study.stop()`. That holds in a
            resumed search too, until `trials` is changed or the callbacks are dropped.
    """

    def __init__(self, search: Search) -> None:
        self.gave_up = False
        self.is_stopped_by_callback = (
            bool(search.callbacks) and search.steering.stopped_at_budget == search.trials
        )
        self._search = search
        self._best_loss = math.inf
        self._trials_since_better = 0
        self._any_trial_ran = False
        self._first_failures: list[str] = []

    def add_result(self, result: TrialResult, is_new: bool) -> None:
        """Count a result. `is_new` is False for one from an earlier run of the search.

        Earlier failures are no reason to give up, because the user may have mended their cause.
        """
        values = result.feasible_values
        loss = self._as_loss(values[0]) if values else math.inf
        if loss < self._best_loss:
            self._best_loss, self._trials_since_better = loss, 0
        elif result.host != WARM_START_HOST:  # a copied trial took no time to be patient with
            self._trials_since_better += 1
        if not result.error:
            self._any_trial_ran = True
        is_first_failure = is_new and not self._any_trial_ran and not result.is_not_finite
        if is_first_failure and len(self._first_failures) < FAILURES_BEFORE_GIVING_UP:
            kind = failure_kind(result.error or "")
            self._first_failures.append(kind)
            self.gave_up = self._first_failures.count(kind) == FAILURES_BEFORE_GIVING_UP

    @property
    def reason(self) -> str | None:
        """Why the search should stop, or None if it should go on."""
        patience, target = self._search.patience, self._search.stop_at
        if self.gave_up:
            return f"the first {FAILURES_BEFORE_GIVING_UP} trials failed for one reason"
        if self.is_stopped_by_callback:
            return "a callback stopped it. To go on, raise `trials` or drop the callbacks"
        if target is not None and self._best_loss <= self._as_loss(target):
            return f"stop_at, {target:g}, was reached"
        if patience and self._trials_since_better >= patience and math.isfinite(self._best_loss):
            return f"{patience} trials in a row were no better (patience)"
        return None

    def _as_loss(self, value: float) -> float:
        first_direction = next(iter(self._search.goals.values()))
        return as_minimised([value], [first_direction])[0]
