"""Scores the trials of a forecasting search, and tests its winner. Both happen on workers."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.configuration import GR4J
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.calibration import with_onsets
from hydrotune.forecasting.evaluation.final_evaluation import FinalEvaluation, FinalResults
from hydrotune.forecasting.evaluation.skill import skill
from hydrotune.forecasting.storage import model_bytes
from hydrotune.objectives.forecast import verdicts
from hydrotune.objectives.forecast.catchments import catchment_summary
from hydrotune.objectives.forecast.served import serving_info
from hydrotune.records.record import Record
from hydrotune.results.values import SearchOutputs, TestResults
from hydrotune.search.search import Direction
from hydrotune.search.space.parameters import Params
from hydrotune.search.trial import TrialRequest, TrialResult
from hydrotune.search.trial_stream import TrialStream

_SKILL_KEYS_IN_MLFLOW = ("coverage", "interval_score", "quantile_score")


@dataclass(frozen=True)
class ForecastEvaluator:
    """Runs the trials of one forecasting problem, and makes its outputs when the search ends.

    Attributes:
        final_evaluation: Builds and tests the winner. Its `task` scores a configuration.
        metric: The metric that picks the winner, such as "nse".
        direction: Whether that metric is minimised or maximised.
        units: The unit of each column that the report plots: the target, and the rain if any.
        keeps_model: Whether the winner's model is stored. A hindcast's is not stored even so,
            because its inputs use future data.
    """

    final_evaluation: FinalEvaluation
    metric: str
    direction: Direction
    units: dict[str, str]
    keeps_model: bool

    @classmethod
    def of(
        cls,
        final_evaluation: FinalEvaluation,
        record: Record,
        *,
        goal: str,
        direction: Direction,
        keeps_model: bool,
    ) -> Self:
        """Return the evaluator for a record. `goal` is a name such as "validation_nse"."""
        target = record.frame.columns[0]
        rain_inputs = [
            name
            for name in record.columns_of_kind("rain")
            if name != target and name in final_evaluation.task.variables
        ]
        units = {name: record.unit(name) for name in [target, *rain_inputs[:1]]}
        return cls(
            final_evaluation, goal.removeprefix("validation_"), direction, units, keeps_model
        )

    def seeded(self, seed: int) -> Self:
        """Return a copy that fits its models with a search's seed."""
        task = replace(self.final_evaluation.task, seed=seed)
        return replace(self, final_evaluation=replace(self.final_evaluation, task=task))

    def evaluate(self, dataset: Dataset, request: TrialRequest) -> TrialResult:
        """Run one trial: fit its configuration, and score it on the validation period.

        With several folds and one goal, the mean score so far is reported after each fold, and a
        pruner may stop the trial there.
        """
        with TrialStream(request) as stream:
            result = self._score(dataset, request, stream)
        return stream.completed(result)

    def _score(self, dataset: Dataset, request: TrialRequest, stream: TrialStream) -> TrialResult:
        task = self.final_evaluation.task
        if task.folds == 1 or len(request.directions) > 1:
            *_, scores = task.by_fold(dataset, request.params)
            return TrialResult(scores)
        from hydrotune.search.live_trial import LiveTrial  # Optuna loads slowly

        trial = LiveTrial(request, task.seed, {}, stream)
        for fold, scores in enumerate(task.by_fold(dataset, request.params), 1):
            trial.report(scores[f"validation_{self.metric}"], fold)
            if fold < task.folds and trial.should_prune():
                return replace(trial.to_result(), pruned=True)
        return replace(trial.to_result(), metrics=scores)

    def conclude(self, dataset: Dataset, ranked: dict[int, Params]) -> SearchOutputs:
        """Build and test the winner. `ranked` maps trial numbers to configurations, best first."""
        task = self.final_evaluation.task
        results = self.final_evaluation.conclude(dataset, list(ranked.values()))
        summary = self._summary(dataset, results, ranked)
        details = {
            "units": self.units,
            "interval": self.final_evaluation.model_builder.wanted.coverage,
            "spectra": {name: asdict(spectrum) for name, spectrum in results.spectra.items()},
        }
        last_origin = task.samples.origins["test"][-1]
        test_results = TestResults(
            summary=summary,
            notes=self._notes(dataset, summary),
            details=details,
            metrics=_mlflow_metrics(summary),
            serving=serving_info(results.model, dataset.between(0, last_origin + 1)),
        )
        record = pd.DataFrame({name: dataset.series(name) for name in self.units})
        tables = {"predictions": results.predictions.to_parquet(), "record": record.to_parquet()}
        model = model_bytes(results.model) if self.keeps_model and not task.hindcast else None
        return SearchOutputs(test_results, tables, model)

    def _summary(
        self, dataset: Dataset, results: FinalResults, ranked: dict[int, Params]
    ) -> dict[str, Any]:
        """Return the keys that the test adds to the search's entry in summary.json."""
        test_rows = results.predictions.query("split == 'test'")
        task = self.final_evaluation.task
        test_skill = skill(test_rows, self.final_evaluation.model_builder.wanted)
        summary: dict[str, Any] = {
            "scores": results.scores,
            "samples": results.samples,
            "chosen": results.chosen,
            "test_value": results.scores["model"]["test"].get(self.metric),
            "history_steps": results.model.history_steps,
            "skill": with_onsets(
                test_skill, test_rows, dataset.series(task.variables[0]), task.lead
            ),
            "without_inputs": results.without_inputs,
            **catchment_summary(results.model),
        }
        is_best_trial_alone = list(results.members) == [0]
        if not is_best_trial_alone:
            numbers = list(ranked)
            summary["ensemble"] = [
                {"trial": numbers[rank], "weight": weight, "params": ranked[numbers[rank]]}
                for rank, weight in results.members.items()
            ]
        return summary

    def _notes(self, dataset: Dataset, summary: dict[str, Any]) -> list[str]:
        """Return what the user should know when reading the winner's scores."""
        notes = []
        if self.final_evaluation.task.hindcast:
            notes.append(verdicts.HINDCAST_CAVEAT)
        if dataset.filled is not None:
            notes.append(
                f"{np.count_nonzero(dataset.filled):,} missing readings were filled in, each from "
                "what was known by then. None is scored, and intervals after one are wider."
            )
        if catchment := summary.get(GR4J):
            notes.append(
                f"The winner uses GR4J, with {catchment['forcing']}. Give `predict` the last "
                f"{summary['history_steps']} days, so that its stores can fill."
            )
        scores = verdicts.WinnerScores.of(summary)
        return notes + verdicts.notes_on_winner(scores, self.metric, self.direction)


def _mlflow_metrics(summary: dict[str, Any]) -> dict[str, float]:
    """Return the winner's scores on every period, and the baselines' on the test period."""
    metrics: dict[str, float] = {}
    for forecast, scores_by_period in summary["scores"].items():
        for period, scores in scores_by_period.items():
            if forecast == "model":
                metrics |= {f"{period}_{name}": value for name, value in scores.items()}
            elif period == "test":
                metrics |= {f"test_{forecast}_{name}": value for name, value in scores.items()}
    for name, value in summary["skill"].items():
        if name in _SKILL_KEYS_IN_MLFLOW:
            metrics[f"test_{name}"] = value
    return metrics
