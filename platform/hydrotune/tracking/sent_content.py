"""Remembers what the run of an unfinished trial already holds, so that nothing is sent twice.

A trial that goes on from a checkpoint reports some steps a second time, and the process that writes
to MLflow may have been replaced meanwhile.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

from mlflow import MlflowClient
from mlflow.entities import Metric

from hydrotune.tracking.finished_runs import RunContent

PointKey = tuple[str, int, float]
"""A point's metric, step and value. Its time is left out, as that differs the second time."""


@dataclass
class SentContent:
    """The parameters, the tags and the points of the metrics that one run holds."""

    params: dict[str, str] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    points: Counter[PointKey] = field(default_factory=Counter)

    @classmethod
    def read(cls, client: MlflowClient, run_id: str) -> Self:
        data = client.get_run(run_id).data
        points = (point for key in data.metrics for point in client.get_metric_history(run_id, key))
        return cls(dict(data.params), dict(data.tags), Counter(map(_key, points)))

    def only_new(self, run: RunContent, seen: Counter[PointKey] | None = None) -> RunContent:
        """Return a run's content without what MLflow has.

        MLflow cannot change a parameter. So a new value for one becomes the tag `latest.NAME`.

        Args:
            run: The content.
            seen: If `run` has only the trial's latest points: how often each earlier one occurred.
                The new ones are counted into it.
        """
        seen = Counter() if seen is None else seen
        curves = []
        for point in run.curves:
            key = _key(point)
            seen[key] += 1
            if seen[key] > self.points[key]:
                curves.append(point)
        changed = {
            f"latest.{name}": value
            for name, value in run.params.items()
            if self.params.get(name, value) != value
        }
        return replace(
            run,
            params={name: value for name, value in run.params.items() if name not in self.params},
            tags=dict((changed | run.tags).items() - self.tags.items()),
            curves=curves,
        )

    def add(self, run: RunContent) -> None:
        """Take note of content that has been sent."""
        self.params |= run.params
        self.tags |= run.tags
        self.points.update(map(_key, run.curves))


def _key(point: Metric) -> PointKey:
    return point.key, point.step, point.value
