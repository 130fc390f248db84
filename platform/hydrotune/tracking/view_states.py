"""Builds the views that views.py saves, in the form that MLflow's UI reads.

A view is a filter, an order, a grouping, a list of columns and some charts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hydrotune.tracking import lookup
from hydrotune.tracking.chart_axes import ParallelChart

TRIAL_ORDER = "metrics.`value`"
ALL_TRIALS = f"tags.`{lookup.TRIAL}` != ''"
_NARROW_COLUMN_PIXELS = 110
_NARROW_TAGS = ("state", "searcher", lookup.SEARCH_SEED, "lead")


@dataclass(frozen=True)
class ViewColumns:
    """What the views show. Names are MLflow's keys, in the order in which they are shown.

    Attributes:
        direction: "minimize" or "maximize", which decides how the trials are sorted.
        scores: The metrics that are shown for each search, after its best value.
        parameters: The parameters that were searched.
        labels: Those of `lookup.PROBLEM_LABELS` that the searches have.
    """

    direction: str
    scores: tuple[str, ...]
    parameters: tuple[str, ...]
    labels: tuple[str, ...]

    @staticmethod
    def merge(searches: Sequence["ViewColumns"]) -> "ViewColumns":
        """Return the columns of all the searches, each once, with the first one's direction."""
        scores = dict.fromkeys(name for search in searches for name in search.scores)
        parameters = dict.fromkeys(name for search in searches for name in search.parameters)
        labels = dict.fromkeys(name for search in searches for name in search.labels)
        return ViewColumns(searches[0].direction, tuple(scores), tuple(parameters), tuple(labels))


@dataclass(frozen=True, kw_only=True)
class View:
    """One view of an experiment's runs.

    Attributes:
        name: Its name in MLflow's menu of views.
        run_filter: Which runs it has, in MLflow's search syntax.
        order_by: The column that they are sorted by.
        ascending: Whether the lowest comes first.
        columns: The keys of its columns.
        charts: Each chart's title and settings.
        group_by: The tags by which the table's rows are grouped.
        aggregate: What the row of a group shows of its runs: "min", "max" or "average".
    """

    name: str
    run_filter: str
    order_by: str
    ascending: bool
    columns: list[str]
    charts: list[tuple[str, dict[str, Any]]]
    group_by: Sequence[str] = ()
    aggregate: str = "average"

    def state(self) -> dict[str, Any]:
        """Return the view as MLflow's UI stores it."""
        # MLflow gives parallel coordinates no title. So each chart goes in its own section, whose
        # name serves as the title.
        cards, sections = [], []
        for number, (title, chart) in enumerate(self.charts):
            section = f"section-{number}"
            cards.append({"uuid": f"chart-{number}", "metricSectionId": section} | chart)
            layout = {"display": True, "isReordered": True, "columns": 1, "cardHeight": 480}
            sections.append({"uuid": section, "name": title} | layout)
        narrow = [key for key in _column_keys("tags", _NARROW_TAGS) if key in self.columns]
        state = {
            "searchFilter": self.run_filter,
            "orderByKey": self.order_by,
            "orderByAsc": self.ascending,
            "selectedColumns": self.columns,
            "columnOrder": self.columns,
            "columnWidths": dict.fromkeys(narrow, _NARROW_COLUMN_PIXELS),
            "runsHiddenMode": "SHOW_ALL",
            "compareRunCharts": cards,
            "compareRunSections": sections,
            "isAccordionReordered": True,
        }
        if self.group_by:
            keys = [{"mode": "tag", "groupByData": tag} for tag in self.group_by]
            state["groupBy"] = {"aggregateFunction": self.aggregate, "groupByKeys": keys}
            # Charts draw each run. MLflow picks a group's colour by a hash, so that two groups may
            # share one, and it cannot draw parallel coordinates of groups.
            state["useGroupedValuesInCharts"] = False
        return state

    def shortened(self, min_columns: int) -> "View":
        """Return the view without its last column or, at `min_columns`, without its last chart."""
        if len(self.columns) > min_columns or not self.charts:
            return replace(self, columns=self.columns[:-1])
        return replace(self, charts=self.charts[:-1])


def searches_view(columns: ViewColumns, group_by: Sequence[str]) -> View:
    """Return the view with a row for each search, newest first, and their best values so far."""
    chart = {
        "type": "LINE",
        "metricKey": "best_so_far",
        "xAxisKey": "step",
        "scaleType": "linear",
        "lineSmoothness": 0,  # By default MLflow smooths, and shows values that no trial had.
        "runsCountToCompare": 100,
    }
    return View(
        name="Searches",
        run_filter=f"tags.`{lookup.SEARCH_ID}` != ''",
        order_by="attributes.start_time",
        ascending=False,
        columns=[
            *_column_keys("metrics", ["best_value", *columns.scores]),
            *_column_keys("params", ["searcher"]),
            *_column_keys("tags", ["progress", *(f"best.{name}" for name in columns.parameters)]),
            *_column_keys("attributes", ["Dataset"]),
        ],
        charts=[("Best single trial so far", chart)],
        group_by=group_by,
    )


def trials_view(
    columns: ViewColumns, charts: Sequence[ParallelChart], group_by: Sequence[str]
) -> View:
    """Return the view with a row for each trial of the experiment, best first."""
    origin = [*columns.labels, "searcher", lookup.SEARCH_SEED, lookup.SEARCH_NAME]
    view = _of_trials("Trials", ALL_TRIALS, columns, charts=charts, tags=origin)
    return replace(view, group_by=group_by, aggregate="min" if view.ascending else "max")


def own_trials_view(
    run_id: str, run_name: str, columns: ViewColumns, charts: Sequence[ParallelChart]
) -> View:
    """Return the view of the trials of the one search whose run has this id and name."""
    return _of_trials(f"Trials of {run_name}", trials_of(run_id), columns, charts=charts, tags=[])


def trials_of(run_id: str) -> str:
    """Return the filter for the trials of a search's run."""
    return f"tags.`{lookup.PARENT}` = '{run_id}'"


def _of_trials(
    name: str,
    run_filter: str,
    columns: ViewColumns,
    *,
    charts: Sequence[ParallelChart],
    tags: Sequence[str],
) -> View:
    """Return a view of trials. The parameters on the charts' axes come before the others."""
    parameters = dict.fromkeys([*(axis for c in charts for axis in c.axes), *columns.parameters])
    settings = {"type": "PARALLEL", "selectedMetrics": ["value"], "showAllRuns": True}
    return View(
        name=name,
        run_filter=run_filter,
        order_by=TRIAL_ORDER,
        ascending=columns.direction == "minimize",
        columns=[
            *_column_keys("metrics", ["value"]),
            *_column_keys("tags", ["state", *tags]),
            *_column_keys("params", parameters),
        ],
        charts=[(chart.title, settings | {"selectedParams": chart.axes}) for chart in charts],
    )


def _column_keys(kind: str, names: Iterable[str]) -> list[str]:
    return [f"{kind}.`{name}`" for name in names]
