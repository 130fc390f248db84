"""What a forecasting search adds to the folder when it ends. It is made on a worker."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.conclusion import Conclusion, Finale
from hydrotune.forecasting.evaluation.metrics import DIRECTIONS
from hydrotune.forecasting.evaluation.skill import skill
from hydrotune.problems.forecast import verdicts
from hydrotune.records.record import Record, iso_format
from hydrotune.results.values import Findings, Outputs
from hydrotune.search.space.parameters import Params
from hydrotune.search.tickets import Answer, Ticket

_SERVING_PACKAGES = (
    *("cachetools", "charset-normalizer", "filelock", "numpy", "pandas", "pyarrow", "pydantic"),
    *("python-calamine", "pyyaml", "scikit-learn", "scipy"),
)


@dataclass(frozen=True)
class Tester:
    finale: Finale
    metric: str
    shown: dict[str, str]
    """The units of the target, and of the rain if there is any."""
    keeps_model: bool

    @classmethod
    def of(cls, finale: Finale, record: Record, goal: str, keeps_model: bool) -> Self:
        target = record.frame.columns[0]
        rain = [name for name in record.columns_of_kind("rain") if name != target]
        shown = {name: record.unit(name) for name in [target, *rain[:1]]}
        return cls(finale, goal.removeprefix("validation_"), shown, keeps_model)

    def seeded(self, seed: int) -> Self:
        return replace(self, finale=replace(self.finale, task=replace(self.finale.task, seed=seed)))

    def evaluate(self, dataset: Dataset, ticket: Ticket) -> Answer:
        """With several folds, the mean so far is reported after each."""
        task = self.finale.task
        if task.folds == 1 or len(ticket.directions) > 1:
            return Answer(list(task.by_fold(dataset, ticket.params))[-1])
        from hydrotune.search.live_trial import LiveTrial  # Optuna loads slowly

        trial = LiveTrial(ticket, task.seed, {})
        for fold, scores in enumerate(task.by_fold(dataset, ticket.params), 1):
            trial.report(scores[f"validation_{self.metric}"], fold)
            if fold < task.folds and trial.should_prune():
                return Answer(notes=trial.notes(pruned=True))
        return Answer(scores, notes=trial.notes(pruned=False))

    def conclude(self, dataset: Dataset, ranked: dict[int, Params]) -> Outputs:
        found, numbers = self.finale.conclude(dataset, list(ranked.values())), list(ranked)
        summary: dict[str, Any] = {
            "scores": found.scores,
            "samples": found.samples,
            "chosen": found.chosen,
            "test_value": found.scores["model"]["test"].get(self.metric),
            "history_steps": found.reach,
            "skill": skill(found.predictions.query("split == 'test'")),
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
        } | {"test_coverage": summary["skill"]["coverage"]}
        details = {"units": self.shown, "interval": self.finale.coverage}
        details["spectra"] = {name: asdict(spectrum) for name, spectrum in found.spectra.items()}
        notes = [verdicts.FUTURE_DATA] * self.finale.task.hindcast
        direction = DIRECTIONS.get(self.metric, "minimize")
        notes += verdicts.on_forecast(verdicts.Tested.of(summary), self.metric, direction)
        record = pd.DataFrame({name: dataset.series(name) for name in self.shown})
        return Outputs(
            Findings(summary, notes, details, metrics, self._serving(dataset, found)),
            {"predictions": found.predictions.to_parquet(), "record": record.to_parquet()},
            found.stored_model if self.keeps_model else None,
        )

    def _serving(self, dataset: Dataset, found: Conclusion) -> dict[str, Any]:
        """What MLflow needs to make a model of the stored file."""
        variables, stop = list(found.chosen), self.finale.task.samples.origins["test"][-1] + 1
        rows = slice(max(0, stop - max(2, found.reach)), stop)
        time = next(name for name in ("time", "date", "timestamp") if name not in variables)
        return {
            "loader": "hydrotune.experiment.serving",
            "example": {time: list(dataset.times[rows].strftime(iso_format(dataset.step)))}
            | {name: dataset.column(name)[rows].tolist() for name in variables},
            "inputs": {time: "string", **dict.fromkeys(variables, "double")},
            "outputs": {"time": "string", "lead": "long", "origin": "string"}
            | dict.fromkeys(("predicted", "lower", "upper"), "double"),
            "params": {"every_origin": False},
            "requires": list(_SERVING_PACKAGES),
        }
