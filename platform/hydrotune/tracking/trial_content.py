"""Builds the tags, parameters and metrics of a finished trial's run in MLflow.

A run comes in three sizes, `whole`, `with_parameters` and `minimal`, so that a smaller one can be
tried if MLflow refuses a larger one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mlflow.entities import Metric

from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import FinishedRun
from hydrotune.tracking.texts import as_valid_texts, with_valid_keys

_REPORTED_METRIC = "intermediate_value"
"""The metric that holds the values which a trial reported while it ran."""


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

    def whole(self, trial: Trial) -> FinishedRun:
        """Return the run with all that the trial returned, reported and logged."""
        result = trial.result
        assert result
        run = self.minimal(trial)
        attributes = {f"user_attrs.{key}": value for key, value in result.user_attrs.items()}
        tags = result.mlflow_values.get("tags", {}) | attributes
        if result.error_and_remarks:
            tags["error"] = result.error_and_remarks
        tags.pop("mlflow.runName", None)  # MLflow refuses one that differs from the run's name

        params = result.mlflow_values.get("params", {}) | trial.params
        # Each point is [name, value, time, step].
        points: list[Any] = [
            [_REPORTED_METRIC, value, run.end, step] for step, value in result.curve
        ]
        points += result.mlflow_values.get("metrics", [])
        curve_keys = self._curve_keys([name for name, *_ in points], taken=run.metrics)
        curves = [
            Metric(curve_keys[name], value, time, step)
            for name, value, time, step in points
            if math.isfinite(value)
        ]
        final = with_valid_keys(
            self._rename_reserved(result.metrics) | run.metrics, self._format_version
        )
        return replace(
            run,
            tags=as_valid_texts(tags | run.tags, self._format_version),
            params=as_valid_texts(params, self._format_version),
            # A metric that the trial both logs and returns keeps its curve.
            metrics={key: value for key, value in final.items() if key not in curve_keys.values()},
            curves=curves,
        )

    def with_parameters(self, trial: Trial) -> FinishedRun:
        """Return the minimal run, with the trial's parameters added."""
        return replace(
            self.minimal(trial), params=as_valid_texts(trial.params, self._format_version)
        )

    def minimal(self, trial: Trial) -> FinishedRun:
        """Return the run with the trial's state, value and times, and none of the user's text."""
        result = trial.result
        assert result
        tags = self.about["trial_tags"] | {
            "seed": result.seed,
            lookup.PARENT: self.parent_id,
            lookup.TRIAL: trial.number,
            lookup.TRIAL_OF: self.search_id,
            "state": result.state,
            "host": result.host,
            "repeat_of": result.repeat_of,
            lookup.OUT_OF_MEMORY: result.out_of_memory or None,
        }
        metrics = {"duration": result.duration}
        if result.values:
            metrics["value"] = result.values[0]
        start, end = lookup.run_times_ms(trial)
        present_tags = {key: value for key, value in tags.items() if value is not None}
        return FinishedRun(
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

    def _curve_keys(self, names: list[str], taken: Mapping[str, float]) -> dict[str, str]:
        """Return MLflow's key for each curve, a metric with a value at each step, by its name.

        A key that is in `taken` gets the prefix "logged_".
        """
        name_by_key = with_valid_keys({name: name for name in names}, self._format_version)
        return {name: f"logged_{key}" if key in taken else key for key, name in name_by_key.items()}

    @property
    def _format_version(self) -> int:
        return self.about["tags"]["hydrotune.format_version"]
