"""Builds the objective of `hydrotune refit`, which fits a folder's winners to a longer record.

Each winner becomes a problem with a single trial, whose space holds only the winning
configuration. A refit can thus run, resume and be logged like any search.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.experiment.loading import LoadedExperiment, load
from hydrotune.experiment.schema import FINAL_MODEL_KEYS, Data, Experiment, SplitSpec
from hydrotune.forecasting.evaluation.splits import MIN_SAMPLES
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.refitting import HELD_OUT_SHARE, WholeRecordFit
from hydrotune.forecasting.storage import model_bytes
from hydrotune.forecasting.timing_checks import weather_warnings
from hydrotune.objectives.forecast.catchments import catchment_summary
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.future_inputs import cut_to_archive
from hydrotune.objectives.forecast.objective import ForecastObjective
from hydrotune.objectives.forecast.problems import problem_factory
from hydrotune.objectives.forecast.served import serving_info
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.forecast.winners import Winners, for_each_station
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.records.weather_forecasts import WeatherForecasts
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.folder import Folder
from hydrotune.results.settings import digest_of
from hydrotune.results.values import SEARCHER_LABELS, SearchOutputs, SearchResult, TestResults
from hydrotune.search.search import WorkerFunctions
from hydrotune.search.space.space import Space
from hydrotune.search.trial import TrialResult

_COPIED_SUMMARY_KEYS = ("chosen", "ensemble")


@dataclass(frozen=True)
class _RefitTask:
    """What a worker needs to refit one winner.

    Attributes:
        refitting: Fits the model.
        summary: The keys of the winner's summary that still hold after the refit.
        details: The settings to store, so that the refitted model can be refitted again later.
    """

    refitting: WholeRecordFit
    summary: dict[str, Any]
    details: dict[str, Any]


@dataclass(frozen=True)
class _RefitProblem:
    """The problem that refits one winner, and the data and configurations that identify it."""

    problem: Problem
    identity: dict[str, Any]


def build_refits(
    folder: Folder,
    data: Data,
    station: str | None,
    variant: str | None,
    keys: dict[str, Any],
    *,
    trust: bool,
) -> tuple[LoadedExperiment, Objective]:
    """Return the experiment and the objective that refit a folder's winners.

    Args:
        folder: The output folder of a search, or of an earlier refit.
        data: The longer record, and how to read it.
        station: The only station to refit, or None for all.
        variant: The variant to refit, or None for the best.
        keys: Keys of the experiment to replace, such as `quantiles`.
        trust: Whether code in the model files may run.
    """
    settings = read_stored(folder.path / SETTINGS_FILE)["settings"]
    loaded = _refit_experiment(folder, keys)
    builder = _RefitBuilder(loaded.experiment, folder, settings, data, spill_file=SpillFile())
    by_station = for_each_station(
        folder, data, builder.problems, station=station, variant=variant, trust=trust
    )
    refits = [refit for of_station in by_station.values.values() for refit in of_station]
    return loaded, ForecastObjective(
        problems=[refit.problem for refit in refits],
        identity={
            "refit_of": digest_of(settings),
            "refits": digest_of([refit.identity for refit in refits]),
        },
        summary_entries={
            "reading": folder.run.summary_entries.get("reading", {}),
            "refit_of": str(folder.path),
        },
        left_out={str(name): reason for name, reason in by_station.left_out.items()},
    )


def _refit_experiment(folder: Folder, keys: dict[str, Any]) -> LoadedExperiment:
    """Return an experiment of one trial, with the folder's interval, thresholds and the like."""
    final_settings = folder.run.searches[0].final_settings
    document = {key: value for key, value in final_settings.items() if key in FINAL_MODEL_KEYS}
    document |= {
        "name": folder.run.name,
        "data": {"file": ""},
        "searcher": "random",
        "trials": 1,
        "report": False,
        "trial_timeout": None,
    }
    return load(document, keys)


@dataclass(frozen=True)
class _RefitBuilder:
    """Builds the problems that refit the winners of one folder.

    Attributes:
        experiment: The refit's experiment.
        folder: The folder that has the winners.
        settings: That folder's settings.
        data: How the longer record is read.
        spill_file: Holds the problems' datasets until workers need them.
    """

    experiment: Experiment
    folder: Folder
    settings: dict[str, Any]
    data: Data
    spill_file: SpillFile

    def problems(self, winners: Winners) -> list[_RefitProblem]:
        """Return a problem for each of a station's winners."""
        return [
            self._problem(search, model, _station_data(winners, model, self.data))
            for search, model in zip(winners.searches, winners.models, strict=True)
        ]

    def _problem(
        self, search: SearchResult, model: ForecastModel, station: StationData
    ) -> _RefitProblem:
        assert search.test_results and search.best_params is not None
        summary = search.test_results.summary
        fit_settings = search.test_results.details.get("refit") or self._fit_settings(search)
        dataset = as_dataset(station.record, SplitSpec(events=fit_settings["events"]).events)
        training_stop = round((1 - HELD_OUT_SHARE) * len(dataset))
        dataset, filler = station.dataset_for_lead(
            dataset, model.variables, model.lead, training_stop
        )
        members = [search.best_params]
        if "ensemble" in summary:
            members = [member["params"] for member in summary["ensemble"]]
        refitting = WholeRecordFit(
            dataset,
            members,
            model.lead,
            station.make_builder(self.experiment, filler, seen_stop=len(dataset)),
            seed=fit_settings["seed"],
            window=fit_settings["window"],
            forcing=model.catchment.forcing if model.catchment else None,
            regressors=model.regressors,
        )
        self._check_enough_samples(search, refitting, station.record.source)

        copied = {key: summary[key] for key in _COPIED_SUMMARY_KEYS if key in summary}
        task = LazyPickle(_RefitTask(refitting, copied, {"refit": fit_settings}))
        functions = WorkerFunctions(
            _score_on_held_out, conclude=_fit_to_whole_record, data=task.spill_to(self.spill_file)
        )
        labels = {
            key: value for key, value in search.info.labels.items() if key not in SEARCHER_LABELS
        }
        problem = problem_factory(station, labels, is_hindcast=False)(
            experiment=self.experiment,
            space=Space({name: {"value": value} for name, value in search.best_params.items()}),
            goals={"validation_nse": "maximize"},
            functions_for_seed=lambda _: functions,
            warnings=station.warnings,
        )
        return _RefitProblem(problem, station.identity | {"labels": labels, "members": members})

    def _fit_settings(self, search: SearchResult) -> dict[str, Any]:
        """Return the settings with which a search fitted its winner.

        `events` is the rule that detects storms, `window` is how many of the latest samples are
        used (None for all), and `seed` is the search's seed.
        """
        settings = self.settings | self.settings["variants"].get(search.labels.get("variant"), {})
        events = settings["split"]["events"]
        return {
            # A rule finds the storms of a longer record too. A list of dates does not.
            "events": events if isinstance(events, dict) else None,
            "window": (settings.get("refit") or {}).get("window"),
            "seed": search.labels["seed"],
        }

    def _check_enough_samples(
        self, search: SearchResult, refitting: WholeRecordFit, source: str
    ) -> None:
        """Refuse a record that is too short, or shorter than the winner's training period."""
        assert search.test_results
        predictions = self.folder.table(search, "predictions")
        n_before = 0
        if predictions is not None and "scores" in search.test_results.summary:
            n_before = len(predictions.query("split == 'train'"))
        n_training, n_held_out = map(len, refitting.parts)
        if (
            n_training < MIN_SAMPLES["train"]
            or n_held_out < MIN_SAMPLES["validation"]
            or n_training + n_held_out < n_before
        ):
            raise InputError(
                f"{source}: it gives {n_training + n_held_out:,} samples, fewer than the model "
                "was fitted on. Give the whole record, with the new observations at its end."
            )


def _station_data(winners: Winners, model: ForecastModel, data: Data) -> StationData:
    """Return the new record and weather, cut to the model's columns and named as in the model."""
    ahead = [variable.name for variable in model.future_inputs if variable.supplied]
    archived = [variable.name for variable in model.future_inputs if not variable.supplied]
    names = list(dict.fromkeys([*model.variables, *ahead]))
    record = winners.record.select([winners.record.column(name) for name in names], None)
    if record.step != model.step:
        raise InputError(f"{record.source}: its time step is not the model's. Give the same.")
    record = replace(record, frame=record.frame.set_axis(names, axis=1))

    weather = None
    if archived:
        archive = winners.weather.read(record, model.weather_reading) if winners.weather else None
        if not isinstance(archive, WeatherForecasts):
            raise InputError("the model learns from archived forecasts. Give them with --weather.")
        columns = [archive.column(name) for name in archived]
        archive = replace(
            archive,
            frame=archive.frame[columns].set_axis(archived, axis=1),
            warnings=archive.warnings + weather_warnings(record, archive),
        )
        record, weather = cut_to_archive(record, archive)

    if data.gaps is None:
        longest_gap = model.filler.longest if model.filler else 0
    else:
        longest_gap = data.longest_gap if data.gaps == "fill" else 0
    name = cast("str | None", winners.searches[0].labels.get("station"))
    return StationData(record, weather, ahead, longest_gap, name=name)


def _score_on_held_out(task: _RefitTask, _request: Any) -> TrialResult:
    """Run the refit's one trial: fit without the record's last part, and score on that part."""
    scores = task.refitting.first_fit[1]
    return TrialResult({f"validation_{name}": value for name, value in scores.items()})


def _fit_to_whole_record(task: _RefitTask, _ranked: Any) -> SearchOutputs:
    """Return the refitted model, with its predictions for the record that it was fitted to."""
    dataset = task.refitting.dataset
    model = task.refitting.model()
    target = dataset.series(model.variables[0])
    predictions = model.forecast(dataset, model.origins(dataset))
    observed = target.reindex(predictions["time"]).to_numpy()
    predictions = predictions.assign(split="train", observed=observed)
    predictions = predictions.drop(columns=["lead", "origin"])
    last_origin = model.origins(dataset)[-1]
    test_results = TestResults(
        summary=task.summary | {"history_steps": model.history_steps} | catchment_summary(model),
        details=task.details,
        serving=serving_info(model, dataset.between(0, last_origin + 1)),
    )
    tables = {
        "predictions": predictions[~np.isnan(observed)].to_parquet(),
        "record": pd.DataFrame({model.variables[0]: target}).to_parquet(),
    }
    return SearchOutputs(test_results, tables, model_bytes(model))
