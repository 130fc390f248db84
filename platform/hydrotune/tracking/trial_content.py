"""Says what a finished trial's run in MLflow holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mlflow.entities import Metric

from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import FinishedRun
from hydrotune.tracking.texts import keyed, keyed_texts

_REPORTED = "intermediate_value"
_OUR_METRICS = ("value", "duration")


@dataclass(frozen=True)
class TrialContent:
    """Builds the runs of one search's trials. `about` is the search's entry in the journal."""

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

        metrics = dict(result.metrics)
        for name in ("duration",) if self.about["params"]["metric"] == "value" else _OUR_METRICS:
            if name in metrics:  # the user's own is called as in trials.csv
                metrics[f"metrics_{name}"] = metrics.pop(name)
        points: list[Any] = [[_REPORTED, value, run.end, step] for step, value in result.curve]
        points += result.mlflow_values.get("metrics", [])
        names = keyed({name: name for name, *_ in points}, self._format)
        curve_keys = {
            name: f"logged_{key}" if key in run.metrics else key for key, name in names.items()
        }
        # A metric that the trial both logs and returns keeps its curve.
        final = keyed(metrics | run.metrics, self._format)
        return replace(
            run,
            tags=keyed_texts(tags | run.tags, self._format),
            params=keyed_texts(result.mlflow_values.get("params", {}) | trial.params, self._format),
            metrics={key: value for key, value in final.items() if key not in curve_keys.values()},
            curves=[
                Metric(curve_keys[name], value, time, step)
                for name, value, time, step in points
                if math.isfinite(value)
            ],
        )

    def with_parameters(self, trial: Trial) -> FinishedRun:
        """Return the minimal run, with the trial's parameters added."""
        return replace(self.minimal(trial), params=keyed_texts(trial.params, self._format))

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
            lookup.CROWDED_OUT: result.out_of_memory or None,
        }
        metrics = {"duration": result.duration}
        if result.values:
            metrics["value"] = result.values[0]
        start, end = lookup.span(trial)
        given = {key: value for key, value in tags.items() if value is not None}
        return FinishedRun(
            name=f"trial {trial.number}",
            status="FAILED" if result.error else "FINISHED",
            start=start,
            end=end,
            tags=keyed_texts(given, self._format),
            params={},
            metrics=metrics,
        )

    @property
    def _format(self) -> int:
        return self.about["tags"]["hydrotune.format_version"]
