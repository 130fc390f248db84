"""Builds the tags, parameters and metrics of a trial's run in MLflow.

A finished trial's run comes in three sizes, `whole`, `with_parameters` and `minimal`, so that a
smaller one can be tried if MLflow refuses a larger one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mlflow.entities import Metric

from hydrotune.search.thinning import thinned
from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import RunContent
from hydrotune.tracking.texts import as_valid_texts, with_valid_keys

_REPORTED_METRIC = "intermediate_value"
"""The metric that holds the values which a trial reported while it ran."""
_OWN_METRICS = ("duration", "value")


class Point(NamedTuple):
    """One value of a curve. `time` is in milliseconds since 1970."""

    name: str
    value: float
    time: int
    step: int


@dataclass(frozen=True)
class TrialContent:
    """Builds the runs of one search's trials.

    Attributes:
        about: The search's journal attribute "about", which parents.py describes.
        parent_id: The id of the search's own run, of which the trials' runs are children.
        search_id: The search id with which that run is tagged.
    """

    about: Mapping[str, Any]
    parent_id: str
    search_id: str

    def running(self, trial: Trial, started: float, points: Sequence[Point]) -> RunContent:
        """Return the run of a trial that began at `started` and has not ended, with some points."""
        progresses = list(trial.progress.values())
        reported = progresses[0].reported
        hosts = [progress.start.host for progress in progresses if progress.start]
        users_tags = reported.logged_tags | _attribute_tags(reported.user_attrs)
        tags = self._search_tags() | users_tags | self._own_tags(trial)
        params = reported.logged_params | (trial.params or reported.params)
        return RunContent(
            name=f"trial {trial.number}",
            status="RUNNING",
            start=int(1000 * started),
            end=0,
            tags=as_valid_texts(
                tags | {"state": "RUNNING", "host": hosts[-1]}, self._format_version
            ),
            params=as_valid_texts(params, self._format_version),
            metrics={},
            curves=self._as_metrics(points),
        )

    def points(
        self,
        replicate: int | None,
        curve: Sequence[tuple[int, float]],
        logged: Sequence[Sequence[Any]],
        *,
        at: int,
        start: int | None = None,
    ) -> list[Point]:
        """Return the points of what one run of the objective has reported and logged.

        Args:
            replicate: Which run it is, for a search with `repeats`. Its curves get that in their
                names. None is the trial as a whole.
            curve: What it has reported. A very long curve is thinned.
            logged: The key, value, time and step of the metrics that it has logged.
            at: The time to give the reported values.
            start: For a run that is going on: where in `curve` to begin.
        """
        has_repeats = replicate is not None and self.about["params"].get("repeats", 1) > 1
        prefix = f"repeat_{replicate}/" if has_repeats else ""
        shown = thinned(curve, start or 0, with_last=start is None)
        points = [Point(prefix + _REPORTED_METRIC, value, at, step) for step, value in shown]
        return points + [Point(prefix + name, *rest) for name, *rest in logged]

    def whole(self, trial: Trial) -> RunContent:
        """Return the run with all that the trial returned, reported and logged."""
        result = trial.result
        assert result
        run = self.minimal(trial)
        tags = result.mlflow_values.get("tags", {}) | _attribute_tags(result.user_attrs)
        if result.error_and_remarks:
            tags["error"] = result.error_and_remarks
        tags.pop("mlflow.runName", None)  # MLflow refuses one that differs from the run's name

        params = result.mlflow_values.get("params", {}) | trial.params
        points = self.points(
            None, result.curve, result.mlflow_values.get("metrics", []), at=run.end
        )
        repeats = self.about["params"].get("repeats", 1)
        for replicate, each in sorted(trial.replicates.items()):
            if replicate < repeats:  # the others are those of a retest
                logged = each.mlflow_values.get("metrics", [])
                points += self.points(replicate, each.curve, logged, at=run.end)
        curves = self._as_metrics(points)
        curve_keys = {point.key for point in curves}
        metrics = self._rename_reserved(result.metrics) | run.metrics
        if result.standard_error is not None:
            metrics["standard_error"] = result.standard_error
        final = with_valid_keys(metrics, self._format_version)
        return replace(
            run,
            tags=as_valid_texts(self._search_tags() | tags | run.tags, self._format_version),
            params=as_valid_texts(params, self._format_version),
            # A metric that the trial both logs and returns keeps its curve.
            metrics={key: value for key, value in final.items() if key not in curve_keys},
            curves=curves,
        )

    def with_parameters(self, trial: Trial) -> RunContent:
        """Return the minimal run, with the trial's parameters added."""
        return replace(
            self.minimal(trial), params=as_valid_texts(trial.params, self._format_version)
        )

    def minimal(self, trial: Trial) -> RunContent:
        """Return the run with the trial's state, value and times, and none of the user's text."""
        result = trial.result
        assert result
        tags = self._own_tags(trial) | {
            "seed": result.seed,
            "state": result.state,
            "host": result.host,
            "repeat_of": result.repeat_of,
            lookup.OUT_OF_MEMORY: result.out_of_memory or None,
            lookup.RETRIES: trial.retries or None,
        }
        metrics = {"duration": result.duration}
        if result.values:
            metrics["value"] = result.values[0]
        start, end = lookup.run_times_ms(trial)
        present_tags = {key: value for key, value in tags.items() if value is not None}
        return RunContent(
            name=f"trial {trial.number}",
            status="FAILED" if result.error else "FINISHED",
            start=start,
            end=end,
            tags=as_valid_texts(present_tags, self._format_version),
            params={},
            metrics=metrics,
        )

    def _rename_reserved(self, metrics: Mapping[str, float]) -> dict[str, float]:
        """Return the user's metrics, with a prefix on any whose name hydrotune itself uses.

        The prefix is "metrics_", as in trials.csv. A "value" that the search optimises is the same
        as hydrotune's, and needs none.
        """
        optimises_value = self.about["params"]["metric"] == "value"
        reserved = ["duration"] if optimises_value else ["value", "duration"]
        renamed = dict(metrics)
        for name in reserved:
            if name in renamed:
                renamed[f"metrics_{name}"] = renamed.pop(name)
        return renamed

    def _search_tags(self) -> dict[str, Any]:
        """Return the tags that tell a reader the trial's search. A user's tags override them."""
        labels = self.about["tags"]
        tags = {key: labels[key] for key in (*lookup.PROBLEM_LABELS, "searcher") if key in labels}
        if "seed" in labels:
            tags[lookup.SEARCH_SEED] = labels["seed"]
        return tags | {lookup.SEARCH_NAME: self.about["run_name"]}

    def _own_tags(self, trial: Trial) -> dict[str, Any]:
        """Return the tags that place a trial's run in its search."""
        return self.about["trial_tags"] | {
            lookup.PARENT: self.parent_id,
            lookup.TRIAL: trial.number,
            lookup.TRIAL_OF: self.search_id,
        }

    def _as_metrics(self, points: Sequence[Point]) -> list[Metric]:
        """Return the finite points, under keys that MLflow accepts.

        A key that hydrotune itself uses gets the prefix "logged_".
        """
        names = with_valid_keys({point.name: point.name for point in points}, self._format_version)
        keys = {
            name: f"logged_{key}" if key in _OWN_METRICS else key for key, name in names.items()
        }
        return [
            Metric(keys[point.name], point.value, point.time, point.step)
            for point in points
            if math.isfinite(point.value)
        ]

    @property
    def _format_version(self) -> int:
        return self.about["tags"]["hydrotune.format_version"]


def _attribute_tags(user_attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {f"user_attrs.{key}": value for key, value in user_attrs.items()}
