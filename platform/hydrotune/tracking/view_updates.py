"""Decides when an experiment's views in MLflow are saved again, as its searches go on."""

from collections.abc import Sequence

from mlflow import MlflowClient

from hydrotune.tracking.colours import colour_by_searcher
from hydrotune.tracking.runs import SearchRuns
from hydrotune.tracking.view_states import ViewColumns
from hydrotune.tracking.views import mark_as_latest, save_views

_GROWTH_BETWEEN_SAVES = 4
"""Choosing the charts' axes reads trials back from the store. So while searches run, the views are
saved again only when the trials have grown by this factor, or a new column is needed."""
_SETTLED_TRIALS = 100
"""Axes that were chosen for this many trials are kept until the searches end or need a column."""


class ViewUpdater:
    """Keeps an experiment's views up to date with the searches of one output folder."""

    def __init__(self, client: MlflowClient, experiment_id: str) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._columns: ViewColumns | None = None
        self._trial_count = 0
        self._search_count = 0

    def is_due(self, searches: Sequence[SearchRuns]) -> bool:
        """Return whether the searches have changed enough since `note_saved` to save again."""
        if not searches:
            return False
        if _columns(searches) != self._columns:
            return True
        trial_count = _trial_count(searches)
        if all(search.has_ended for search in searches):
            return (trial_count, len(searches)) != (self._trial_count, self._search_count)
        is_settled = self._trial_count >= _SETTLED_TRIALS
        return not is_settled and trial_count > _GROWTH_BETWEEN_SAVES * self._trial_count

    def save(self, searches: Sequence[SearchRuns]) -> None:
        """Save the views. If the searches compare searchers, group and colour them by searcher."""
        columns = _columns(searches)
        labels = dict.fromkeys(["searcher", *columns.labels])
        varying = [key for key in labels if len({each.labels.get(key) for each in searches}) > 1]
        if "searcher" in varying:
            self._colour([search for search in searches if not search.has_colour])
        if self._columns is None:
            mark_as_latest(self._client, self._experiment_id)
        save_views(self._client, self._experiment_id, columns, varying)

    def note_saved(self, searches: Sequence[SearchRuns]) -> None:
        """Take note that the views need not be saved again for the searches as they are now."""
        self._columns = _columns(searches)
        self._trial_count = _trial_count(searches)
        self._search_count = len(searches)

    def _colour(self, searches: Sequence[SearchRuns]) -> None:
        if not searches:
            return
        searchers = {search.run_id: search.labels["searcher"] for search in searches}
        colour_by_searcher(self._client, self._experiment_id, searchers)
        for search in searches:
            search.has_colour = True


def _columns(searches: Sequence[SearchRuns]) -> ViewColumns:
    return ViewColumns.merge([search.columns for search in searches])


def _trial_count(searches: Sequence[SearchRuns]) -> int:
    return sum(len(search.trials.written) for search in searches)
