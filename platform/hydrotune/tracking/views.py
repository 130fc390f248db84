"""Saves two views of an experiment in MLflow's UI: one of its searches, and one of its trials.

A view is a filter, an order, a list of columns and a chart. MLflow keeps it as JSON in a tag of the
experiment. A second tag holds a digest of what hydrotune last wrote there, so that a view which a
user has edited is recognised and left alone.
"""

import hashlib
import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Experiment

from hydrotune.tracking import lookup
from hydrotune.tracking.links import runs_link, view_link

_VIEW_TAG_PREFIX = "mlflow.sharedViewState.hydrotune-"
_DIGEST_TAG_PREFIX = "hydrotune.view."
_LAST_RUN_TAG = "hydrotune.last_run"
_MAX_TAG_CHARS = 5000
_MAX_CHART_AXES = 8
_MAX_AXIS_NAME_CHARS = 59
_CHART_SECTION = {"uuid": "hydrotune", "name": "Search", "display": True, "isReordered": True}


@dataclass(frozen=True)
class ViewColumns:
    """What the views show. Names are MLflow's keys, in the order in which they are shown.

    Attributes:
        direction: "minimize" or "maximize", which decides how the trials are sorted.
        scores: The metrics that are shown for each search, after its best value.
        parameters: The parameters that were searched.
    """

    direction: str
    scores: tuple[str, ...]
    parameters: tuple[str, ...]

    @staticmethod
    def merge(searches: Sequence["ViewColumns"]) -> "ViewColumns":
        """Return the columns of all the searches, each once, with the first one's direction."""
        scores = dict.fromkeys(name for search in searches for name in search.scores)
        parameters = dict.fromkeys(name for search in searches for name in search.parameters)
        return ViewColumns(searches[0].direction, tuple(scores), tuple(parameters))


def mark_as_latest(client: MlflowClient, experiment_id: str) -> None:
    """Tag the experiment with the current time, for `latest_link`."""
    client.set_experiment_tag(experiment_id, _LAST_RUN_TAG, str(int(1000 * time.time())))


def latest_link(client: MlflowClient) -> str:
    """Return a relative link to the experiment that last had a search, or "" if there is none."""

    def last_used(experiment: Experiment) -> tuple[int, int]:
        return int(experiment.tags.get(_LAST_RUN_TAG, 0)), experiment.creation_time or 0

    experiments = [each for each in client.search_experiments() if each.name != "Default"]
    if not experiments:
        return ""
    latest = max(experiments, key=last_used)
    if f"{_VIEW_TAG_PREFIX}searches" in latest.tags:
        return view_link(latest.experiment_id, "searches")
    return runs_link(latest.experiment_id)


def save_views(client: MlflowClient, experiment_id: str, columns: ViewColumns) -> None:
    """Create or update both views, except one that a user has edited."""
    tags = client.get_experiment(experiment_id).tags
    states = {"searches": _searches_state(columns), "trials": _trials_state(columns)}
    for name, state in states.items():
        view_tag = _VIEW_TAG_PREFIX + name
        digest_tag = _DIGEST_TAG_PREFIX + name
        old_text = tags.get(view_tag, "")
        was_edited = old_text and _digest(old_text) not in tags.get(digest_tag, "")
        if was_edited:
            continue
        new_text = _view_text(name, state, old_text)
        if new_text != old_text:
            # Both digests are kept, in case this process ends between the two writes.
            digests = f"{_digest(new_text)} {_digest(old_text)}"
            client.set_experiment_tag(experiment_id, digest_tag, digests)
            client.set_experiment_tag(experiment_id, view_tag, new_text)


def _view_text(name: str, state: dict[str, Any], old_text: str) -> str:
    """Return the JSON of a view, without its last columns if they would not fit in a tag.

    The columns of the view that it replaces, `old_text`, are kept after the new ones, because other
    searches of the experiment may have other parameters.
    """
    columns = list(state["selectedColumns"])
    created_at = int(1000 * time.time())
    if old_text:
        old_view = json.loads(old_text)
        columns += json.loads(old_view["state"])["selectedColumns"]
        created_at = old_view["createdAt"]
    columns = list(dict.fromkeys(columns))
    while True:
        state_text = _compact_json(state | {"selectedColumns": columns, "columnOrder": columns})
        text = _compact_json({"name": name.title(), "createdAt": created_at, "state": state_text})
        if len(text) <= _MAX_TAG_CHARS or not columns:
            return text
        columns.pop()


def _searches_state(columns: ViewColumns) -> dict[str, Any]:
    """Return the view with a row for each search, newest first, and their best values so far."""
    chart = {
        "type": "LINE",
        "metricKey": "best_so_far",
        "xAxisKey": "step",
        "scaleType": "linear",
        "lineSmoothness": 0,  # By default MLflow smooths, and shows values that no trial had.
    }
    return _view_state(
        required_tag=lookup.SEARCH_ID,
        order_by="attributes.start_time",
        ascending=False,
        columns=[
            *_column_keys("metrics", ["best_value", *columns.scores]),
            *_column_keys("params", ["searcher"]),
            *_column_keys("tags", ["progress", *(f"best.{name}" for name in columns.parameters)]),
            *_column_keys("attributes", ["Dataset"]),
        ],
        chart=chart,
    )


def _trials_state(columns: ViewColumns) -> dict[str, Any]:
    """Return the view with a row for each trial, best first, and a parallel-coordinates chart."""
    short_names = [name for name in columns.parameters if len(name) <= _MAX_AXIS_NAME_CHARS]
    axes = short_names[:_MAX_CHART_AXES]
    return _view_state(
        required_tag=lookup.TRIAL,
        order_by="metrics.`value`",
        ascending=columns.direction == "minimize",
        columns=[*_column_keys("metrics", ["value"]), *_column_keys("params", columns.parameters)],
        chart={"type": "PARALLEL", "selectedParams": axes, "selectedMetrics": ["value"]},
    )


def _view_state(
    *, required_tag: str, order_by: str, ascending: bool, columns: list[str], chart: dict[str, Any]
) -> dict[str, Any]:
    """Return a view of the runs that have `required_tag`, in the form that MLflow's UI reads."""
    card = {"uuid": "hydrotune-chart", "metricSectionId": _CHART_SECTION["uuid"], "deleted": False}
    return {
        "searchFilter": f"tags.`{required_tag}` != ''",
        "orderByKey": order_by,
        "orderByAsc": ascending,
        "selectedColumns": columns,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": [card | chart | {"runsCountToCompare": 100, "showAllRuns": True}],
        "compareRunSections": [_CHART_SECTION | {"columns": 1, "cardHeight": 480}],
        "isAccordionReordered": True,
    }


def _column_keys(kind: str, names: Iterable[str]) -> list[str]:
    return [f"{kind}.`{name}`" for name in names]


def _compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
