"""Saves an experiment's views in MLflow's UI: of its searches, of all trials, and of one search's.

MLflow keeps a view (see view_states.py) as JSON in a tag of the experiment. hydrotune adds a digest
of what it wrote, so that a view which a user has edited is recognised and left alone.
"""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Experiment, Run

from hydrotune.tracking import lookup
from hydrotune.tracking.chart_axes import ChartTrial, parallel_charts
from hydrotune.tracking.links import VIEWS, runs_link, view_link
from hydrotune.tracking.view_states import (
    ALL_TRIALS,
    TRIAL_ORDER,
    View,
    ViewColumns,
    searches_view,
    trials_view,
)

MAX_CHART_TRIALS = 500
"""The charts' axes are chosen for up to this many of the best trials: the UI's largest page."""
_LARGEST_SCORE = 1e300
"""A limit that admits every finite score in a filter, and so leaves out only unscored trials."""
_VIEW_TAG_PREFIX = "mlflow.sharedViewState.hydrotune-"
_DIGEST_TAG_PREFIX = "hydrotune.view."
"""Names a separate tag with the digest of the view Searches or Trials. The digest is also in the
view's JSON, but release 0.2.0 reads only this tag."""
_LAST_RUN_TAG = "hydrotune.last_run"
_MAX_TAG_CHARS = 5000
_MAX_VIEWS = 100
"""The UI loads all of an experiment's views with each page, and lists them in one menu."""
_MIN_COLUMNS = 14
"""A view that is too long loses columns until it has this many, and then charts."""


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


def save_views(
    client: MlflowClient,
    experiment_id: str,
    columns: ViewColumns,
    varying_labels: Sequence[str],
) -> None:
    """Create or update the views Searches and Trials, except one that a user has edited.

    `varying_labels` are the labels, such as "lead", in which this command's searches differ. The
    experiment may hold the searches of other commands too, so the charts and the grouping of Trials
    also follow the best trials in the store.
    """
    # The row of a group shows means, so a searcher's group must not mix stations or leads.
    group_searches_by = varying_labels if "searcher" in varying_labels else ()
    tags = client.get_experiment(experiment_id).tags
    _save(client, experiment_id, "searches", searches_view(columns, group_searches_by), tags=tags)
    if _was_edited("trials", tags):
        return
    runs = _best_trials(client, experiment_id, columns.direction)
    charts = parallel_charts([_chart_trial(run) for run in runs])
    # Scores at different stations or leads are not comparable, so each is ranked by itself.
    group_by = [
        label
        for label in ("station", "lead")
        if label in varying_labels or len({run.data.tags.get(label) for run in runs} - {None}) > 1
    ]
    _save(client, experiment_id, "trials", trials_view(columns, charts, group_by), tags=tags)


def save_further_view(client: MlflowClient, experiment_id: str, key: str, view: View) -> bool:
    """Save a view under `key` unless the experiment has too many, and return whether it exists."""
    tags = client.get_experiment(experiment_id).tags
    is_full = sum(tag.startswith(_VIEW_TAG_PREFIX) for tag in tags) >= _MAX_VIEWS
    if is_full and _VIEW_TAG_PREFIX + key not in tags:
        return False
    _save(client, experiment_id, key, view, tags=tags)
    return True


def _best_trials(client: MlflowClient, experiment_id: str, direction: str) -> list[Run]:
    """Return the best trials, best first: all of them, or at least half of `MAX_CHART_TRIALS`.

    The store is not asked to sort, because SQLite takes quadratic time to sort runs by a metric.
    Instead, the worst score that is admitted moves to a page's median until the trials fit a page.
    """
    is_maximised = direction == "maximize"
    comparison, limit = (">=", -_LARGEST_SCORE) if is_maximised else ("<=", _LARGEST_SCORE)
    while True:
        limit_text = f"{limit:.17E}".replace("E+", "E")  # MLflow's filters take no plus sign
        query = f"{ALL_TRIALS} AND {TRIAL_ORDER} {comparison} {limit_text}"
        page = client.search_runs([experiment_id], query, max_results=MAX_CHART_TRIALS)
        runs = sorted(page, key=lambda run: run.data.metrics["value"], reverse=is_maximised)
        if not page.token:
            return runs
        median = runs[len(runs) // 2].data.metrics["value"]
        if median == limit:  # too many trials tie
            return runs
        limit = median


def _save(
    client: MlflowClient, experiment_id: str, key: str, view: View, *, tags: Mapping[str, str]
) -> None:
    """Write a view unless a user has edited it. `tags` are the experiment's."""
    if _was_edited(key, tags):
        return
    old_text = tags.get(_VIEW_TAG_PREFIX + key, "")
    new_text = _view_text(view, old_text)
    if new_text == old_text:
        return
    if key in VIEWS:
        # With the old text's digest too, a crash before the next write does not look like an edit.
        digests = f"{_digest(new_text)} {_digest(old_text)}"
        client.set_experiment_tag(experiment_id, _DIGEST_TAG_PREFIX + key, digests)
    client.set_experiment_tag(experiment_id, _VIEW_TAG_PREFIX + key, new_text)


def _was_edited(key: str, tags: Mapping[str, str]) -> bool:
    """Return whether the experiment has this view, and not as hydrotune wrote it."""
    text = tags.get(_VIEW_TAG_PREFIX + key)
    if not text or _digest(text) in tags.get(_DIGEST_TAG_PREFIX + key, ""):
        return False
    try:
        stored = json.loads(text)
    except ValueError:
        return True
    if not isinstance(stored, dict):
        return True
    digest = stored.pop("digest", None)
    return digest != _digest(_compact_json(stored))


def _view_text(view: View, old_text: str) -> str:
    """Return the JSON of a view, without its last columns and charts if it would not fit in a tag.

    The columns and the grouping of the view that it replaces, `old_text`, are kept after the new
    ones, because other searches of the experiment may need them.
    """
    created_at = int(1000 * time.time())
    if old_text:
        old_view = json.loads(old_text)
        created_at = old_view["createdAt"]
        old_state = json.loads(old_view["state"])
        old_keys = old_state.get("groupBy", {}).get("groupByKeys", [])
        group_by = [*view.group_by, *(key["groupByData"] for key in old_keys)]
        columns = [*view.columns, *old_state["selectedColumns"]]
        view = replace(
            view, columns=list(dict.fromkeys(columns)), group_by=list(dict.fromkeys(group_by))
        )
    while True:
        stored = {"name": view.name, "createdAt": created_at, "state": _compact_json(view.state())}
        text = _compact_json(stored | {"digest": _digest(_compact_json(stored))})
        if len(text) <= _MAX_TAG_CHARS or not view.columns:
            return text
        view = view.shortened(_MIN_COLUMNS)


def _chart_trial(run: Run) -> ChartTrial:
    search = run.data.tags.get(lookup.PARENT, "")
    return ChartTrial(search, run.data.metrics["value"], run.data.params)


def _compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
