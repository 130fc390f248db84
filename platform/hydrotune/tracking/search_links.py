"""Links a search's run in MLflow to its own trials, and saves the view that shows them."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.entities import RunInfo
from mlflow.exceptions import MlflowException

from hydrotune.search.trial import Trial
from hydrotune.tracking.chart_axes import ChartTrial, parallel_charts
from hydrotune.tracking.links import filter_link, run_link, view_link
from hydrotune.tracking.texts import as_valid_texts
from hydrotune.tracking.view_states import TRIAL_ORDER, ViewColumns, own_trials_view, trials_of
from hydrotune.tracking.views import MAX_CHART_TRIALS, save_further_view


@dataclass(frozen=True)
class _Scored:
    value: float
    params: dict[str, object]


class SearchLinks:
    """Adds links to the description of one search's run.

    MLflow ignores a saved view if the address also has a filter. So to show one search's trials
    with their columns and charts, that search needs a view of its own.

    Args:
        client: The client of the store.
        run: The search's run.
        direction: "minimize" or "maximize".
        format_version: The version of the stored format in which the search began.
        has_own_view: Whether the search gets such a view when it ends. If not, its link filters
            the experiment's table of runs.
    """

    def __init__(
        self,
        client: MlflowClient,
        run: RunInfo,
        *,
        direction: str,
        format_version: int,
        has_own_view: bool,
    ) -> None:
        self._client = client
        self._run = run
        self._ascending = direction == "minimize"
        self._format_version = format_version
        self._has_own_view = has_own_view
        self._best: list[_Scored] = []
        """The best complete trials, best first, for which the view's charts are chosen."""

    def note_trials(self, trials: Iterable[Trial]) -> None:
        """Take note of trials that have ended."""
        if not self._has_own_view:
            return
        for trial in trials:
            if trial.result and trial.result.values:
                self._best.append(_Scored(trial.result.values[0], dict(trial.params)))
        self._best.sort(key=lambda scored: scored.value, reverse=not self._ascending)
        del self._best[MAX_CHART_TRIALS:]

    def trials_link(self, columns: ViewColumns, *, has_ended: bool) -> str:
        """Return the link to the search's trials, after saving any view that it leads to."""
        experiment_id, run_id = self._run.experiment_id, self._run.run_id
        if has_ended and self._has_own_view:
            trials = [
                ChartTrial(run_id, each.value, as_valid_texts(each.params, self._format_version))
                for each in self._best
            ]
            view = own_trials_view(run_id, self._run.run_name, columns, parallel_charts(trials))
            key = f"trials-{run_id}"
            # A user who may log runs may not be allowed to change the experiment.
            with contextlib.suppress(MlflowException):
                if save_further_view(self._client, experiment_id, key, view):
                    return view_link(experiment_id, key)
        return filter_link(
            experiment_id, trials_of(run_id), order_by=TRIAL_ORDER, ascending=self._ascending
        )

    def added_to(self, description: str, trials_link: str, best_run_id: str | None) -> str:
        """Return a description with links in its first line, as MLflow folds a long one away."""
        links = f"[Trials of this search]({trials_link})"
        if best_run_id:
            links += f" \u00b7 [Best trial]({run_link(self._run.experiment_id, best_run_id)})"
        return f"{links}\n{description}"
