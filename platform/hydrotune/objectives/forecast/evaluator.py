"""What a forecasting search adds to the folder when it ends. It is made on a worker."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.final_evaluation import FinalEvaluation
from hydrotune.forecasting.evaluation.metrics import DIRECTIONS
from hydrotune.forecasting.evaluation.skill import skill
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.storage import model_bytes
from hydrotune.forecasting.uncertainty import ProbabilitySpec, Uncertainty
from hydrotune.objectives.forecast import verdicts
from hydrotune.objectives.forecast.served import served_table
from hydrotune.records.record import Record
from hydrotune.results.values import SearchOutputs, TestResults
from hydrotune.search.space.parameters import Params
from hydrotune.search.trial import TrialRequest, TrialResult

_LOGGED_SKILL = ("coverage", "interval_score", "quantile_score")
_SERVING_PACKAGES = (
    *("cachetools", "charset-normalizer", "filelock", "numpy", "pandas", "pyarrow", "pydantic"),
    *("python-calamine", "pyyaml", "scikit-learn", "scipy"),
)


@dataclass(frozen=True)
class ForecastEvaluator:
    finale: FinalEvaluation
    metric: str
    shown: dict[str, str]
    """The units of the target, and of the rain if there is any."""
    keeps_model: bool

    @classmethod
    def of(cls, finale: FinalEvaluation, record: Record, goal: str, keeps_model: bool) -> Self:
        target = record.frame.columns[0]
        rain = [name for name in record.columns_of_kind("rain") if name != target]
        rain = [name for name in rain if name in finale.task.variables]
        shown = {name: record.unit(name) for name in [target, *rain[:1]]}
        return cls(finale, goal.removeprefix("validation_"), shown, keeps_model)

    def seeded(self, seed: int) -> Self:
        return replace(self, finale=replace(self.finale, task=replace(self.finale.task, seed=seed)))

    def evaluate(self, dataset: Dataset, request: TrialRequest) -> TrialResult:
        """With several folds, the mean so far is reported after each."""
        task = self.finale.task
        if task.folds == 1 or len(request.directions) > 1:
            return TrialResult(list(task.by_fold(dataset, request.params))[-1])
        from hydrotune.search.live_trial import LiveTrial  # Optuna loads slowly

        trial = LiveTrial(request, task.seed, {})
        for fold, scores in enumerate(task.by_fold(dataset, request.params), 1):
            trial.report(scores[f"validation_{self.metric}"], fold)
            if fold < task.folds and trial.should_prune():
                return replace(trial.to_result(), pruned=True)
        return replace(trial.to_result(), metrics=scores)

    def conclude(self, dataset: Dataset, ranked: dict[int, Params]) -> SearchOutputs:
        found, numbers = self.finale.conclude(dataset, list(ranked.values())), list(ranked)
        task, wanted = self.finale.task, self.finale.assembly.wanted
        summary: dict[str, Any] = {
            "scores": found.scores,
            "samples": found.samples,
            "chosen": found.chosen,
            "test_value": found.scores["model"]["test"].get(self.metric),
            "history_steps": found.model.history_steps,
            "skill": skill(found.predictions.query("split == 'test'"), wanted),
        }
        if list(found.members) != [0]:
            summary["ensemble"] = [
                {"trial": numbers[rank], "weight": weight, "params": ranked[numbers[rank]]}
                for rank, weight in found.members.items()
            ]
        metrics = {
            f"{split}{'' if forecast == 'model' else f'_{forecast}'}_{name}": value
            for forecast, splits in found.scores.items()
            for split, scores in splits.items()
            if forecast == "model" or split == "test"
            for name, value in scores.items()
        } | {f"test_{k}": v for k, v in summary["skill"].items() if k in _LOGGED_SKILL}
        details = {"units": self.shown, "interval": wanted.coverage}
        details["spectra"] = {name: asdict(spectrum) for name, spectrum in found.spectra.items()}
        notes = [verdicts.FUTURE_DATA] * task.hindcast
        if dataset.filled is not None:
            notes.append(
                f"{np.count_nonzero(dataset.filled):,} missing readings were filled in, each from "
                "what was known by then. None is scored, and intervals after one are wider."
            )
        direction = DIRECTIONS.get(self.metric, "minimize")
        notes += verdicts.on_forecast(verdicts.Tested.of(summary), self.metric, direction)
        record = pd.DataFrame({n: dataset.series(n) for n in self.shown})
        served = serving(found.model, dataset.between(0, task.samples.origins["test"][-1] + 1))
        return SearchOutputs(
            TestResults(summary, notes, details, metrics, served),
            {"predictions": found.predictions.to_parquet(), "record": record.to_parquet()},
            model_bytes(found.model) if self.keeps_model and not task.hindcast else None,
        )


def serving(model: ForecastModel, dataset: Dataset) -> dict[str, Any]:
    """What MLflow needs to make a model of the stored file. The example ends with `dataset`."""
    example = served_table(
        model, dataset.between(max(0, len(dataset) - max(2, model.history_steps)), len(dataset))
    )
    given = (
        model.intervals.wanted if isinstance(model.intervals, Uncertainty) else ProbabilitySpec()
    )
    numbers = ("predicted", "lower", "upper", *given.quantile_columns, *given.threshold_columns)
    return {
        "example": example.astype(object).where(example.notna(), None).to_dict("list"),
        "inputs": {
            name: "double" if example[name].dtype == float else "string" for name in example
        },
        "outputs": {"time": "string", "lead": "long", "origin": "string"}
        | dict.fromkeys(numbers, "double"),
        "params": {"every_origin": False},
        "requires": list(_SERVING_PACKAGES),
    }
