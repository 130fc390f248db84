"""An experiment's two saved views in MLflow's UI. One that a user has edited is left alone."""

import hashlib
import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient

from hydrotune.tracking.links import runs_link, view_link

_VIEW, _WRITTEN = "mlflow.sharedViewState.hydrotune-", "hydrotune.view."
_LAST_RUN = "hydrotune.last_run"
_LONGEST_TAG, _MOST_AXES = 5000, 8
_SECTION = {"uuid": "hydrotune", "name": "Search", "display": True, "isReordered": True}


@dataclass(frozen=True)
class Columns:
    """Keys of MLflow, in the order in which they are shown."""

    direction: str
    scores: tuple[str, ...]
    parameters: tuple[str, ...]


def note_run(client: MlflowClient, experiment_id: str) -> None:
    client.set_experiment_tag(experiment_id, _LAST_RUN, str(int(1000 * time.time())))


def latest_link(client: MlflowClient) -> str:
    """To the experiment that was last searched in."""
    experiments = [e for e in client.search_experiments() if e.name != "Default"]
    if not experiments:
        return ""
    last = max(experiments, key=lambda e: (int(e.tags.get(_LAST_RUN, 0)), e.creation_time or 0))
    saved = f"{_VIEW}searches" in last.tags
    return view_link(last.experiment_id, "searches") if saved else runs_link(last.experiment_id)


def save_views(client: MlflowClient, experiment_id: str, columns: Columns) -> None:
    tags = client.get_experiment(experiment_id).tags
    for name, state in {"searches": _searches(columns), "trials": _trials(columns)}.items():
        saved, created = tags.get(_VIEW + name), int(1000 * time.time())
        if saved and _digest(saved) not in tags.get(_WRITTEN + name, ""):
            continue
        if saved:  # other searches of the experiment may have other parameters
            before, created = json.loads(json.loads(saved)["state"]), json.loads(saved)["createdAt"]
            state["selectedColumns"] += before["selectedColumns"]
        shown = state["selectedColumns"] = list(dict.fromkeys(state["selectedColumns"]))
        while True:
            state["columnOrder"] = shown
            text = _compact({"name": name.title(), "createdAt": created, "state": _compact(state)})
            if len(text) <= _LONGEST_TAG or not shown:
                break
            shown.pop()
        if text != saved:  # either digest must be known, wherever this is cut short
            known = f"{_digest(text)} {_digest(saved or '')}"
            client.set_experiment_tag(experiment_id, _WRITTEN + name, known)
            client.set_experiment_tag(experiment_id, _VIEW + name, text)


def _searches(columns: Columns) -> dict[str, Any]:
    shown = [
        *_keys("metrics", ["best_value", *columns.scores]),
        *_keys("params", ["searcher"]),
        *_keys("tags", ["progress", *(f"best.{name}" for name in columns.parameters)]),
        *_keys("attributes", ["Dataset"]),
    ]
    chart = {
        "type": "LINE",
        "metricKey": "best_so_far",
        "xAxisKey": "step",
        "scaleType": "linear",
        "lineSmoothness": 0,  # unless told, MLflow smooths, and shows values that no trial had
    }
    return _state("hydrotune.search_id", "attributes.start_time", False, shown, chart)


def _trials(columns: Columns) -> dict[str, Any]:
    shown = [*_keys("metrics", ["value"]), *_keys("params", columns.parameters)]
    axes = [name for name in columns.parameters if len(name) < 60][:_MOST_AXES]
    chart = {"type": "PARALLEL", "selectedParams": axes, "selectedMetrics": ["value"]}
    ascending = columns.direction == "minimize"
    return _state("hydrotune.trial", "metrics.`value`", ascending, shown, chart)


def _state(
    tag: str, order: str, ascending: bool, shown: list[str], chart: dict[str, Any]
) -> dict[str, Any]:
    card = {"uuid": "hydrotune-chart", "metricSectionId": _SECTION["uuid"], "deleted": False}
    return {
        "searchFilter": f"tags.`{tag}` != ''",
        "orderByKey": order,
        "orderByAsc": ascending,
        "selectedColumns": shown,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": [card | chart | {"runsCountToCompare": 100, "showAllRuns": True}],
        "compareRunSections": [_SECTION | {"columns": 1, "cardHeight": 480}],
        "isAccordionReordered": True,
    }


def _keys(kind: str, names: Iterable[str]) -> list[str]:
    return [f"{kind}.`{name}`" for name in names]


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
