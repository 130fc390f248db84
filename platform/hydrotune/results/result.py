"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of an experiment. The same is on disk, in `out`.

    Attributes:
        out: The output folder.
        summary: The content of summary.json.
        trials: One row for each trial: trials.csv, plus `started`, `duration` and `host`.
        predictions: The winners' forecasts. Empty for a function of your own.
        scores: Every metric for each search, forecast (the model or a baseline) and split.
    """

    out: Path
    summary: dict[str, Any] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    predictions: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)

    @property
    def best_params(self) -> dict[str, Any]:
        """Those of the first search. `summary["searches"]` has every search's."""
        return self.summary["searches"][0]["best_params"]

    @property
    def best_value(self) -> float:
        """That of the first search. For a forecast it is a validation score."""
        return self.summary["searches"][0]["best_value"]

    @property
    def comparison(self) -> pd.DataFrame:
        """After `compare`: each searcher's mean rank, and the quartiles of its scores."""
        return comparison_frame(self.summary)


def comparison_frame(summary: dict[str, Any]) -> pd.DataFrame:
    comparisons = summary.get("comparisons", [])
    return pd.DataFrame(c["problem"] | row for c in comparisons for row in c["searchers"])
