"""Ending a search before its budget. Trials count as they are told, so workers change nothing."""

import math

from hydrotune.search.failures import kind_of_failure
from hydrotune.search.search import Outcome, Search, as_minimised

HOPELESS_AFTER = 10


class Stopping:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._least, self._since_better = math.inf, 0
        self._opening_errors: list[str] = []
        self._any_ran = self.hopeless = False

    def count(self, outcome: Outcome, is_new: bool) -> None:
        """Only new failures count: after mending the cause, repeating the command tries again."""
        loss = self._loss(outcome.eligible[0]) if outcome.eligible else math.inf
        self._since_better = 0 if loss < self._least else self._since_better + 1
        self._least = min(self._least, loss)
        self._any_ran |= not outcome.error
        if (
            is_new
            and not (self._any_ran or outcome.infeasible)
            and len(self._opening_errors) < HOPELESS_AFTER
        ):
            self._opening_errors.append(reason := kind_of_failure(outcome.error or ""))
            self.hopeless = self._opening_errors.count(reason) == HOPELESS_AFTER

    @property
    def reason(self) -> str | None:
        patience, target = self._search.patience, self._search.stop_at
        if self.hopeless:
            return f"the first {HOPELESS_AFTER} trials failed for one reason"
        if target is not None and self._least <= self._loss(target):
            return f"stop_at, {target:g}, was reached"
        if patience and self._since_better >= patience and math.isfinite(self._least):
            return f"{patience} trials in a row were no better (patience)"
        return None

    def _loss(self, value: float) -> float:
        return as_minimised([value], list(self._search.goals.values())[:1])[0]
