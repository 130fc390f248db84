"""A folder's winners as problems of one trial each, which fit them to a longer record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.experiment.loading import LoadedExperiment, load
from hydrotune.experiment.schema import Data, Experiment, SplitSpec
from hydrotune.forecasting.evaluation.splits import FEWEST_SAMPLES
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.refitting import HELD_OUT, Refitting
from hydrotune.forecasting.storage import model_bytes
from hydrotune.forecasting.timing_checks import weather_warnings
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.evaluator import serving
from hydrotune.objectives.forecast.future_inputs import within_archive
from hydrotune.objectives.forecast.objective import ForecastObjective
from hydrotune.objectives.forecast.problems import describe
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.forecast.winners import Winners, for_each_station
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.records.weather_forecasts import WeatherForecasts
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.folder import Folder
from hydrotune.results.settings import digest_of
from hydrotune.results.values import SearchOutputs, SearchResult, TestResults
from hydrotune.search.search import WorkerFunctions
from hydrotune.search.space.space import Space
from hydrotune.search.trial import TrialResult

_KEPT = ("chosen", "ensemble")


@dataclass(frozen=True)
class _Job:
    refitting: Refitting
    kept: dict[str, Any]
    """Of the summary."""
    details: dict[str, Any]


def build_refits(
    folder: Folder, data: Data, station: str | None, variant: str | None, keys: dict[str, Any]
) -> tuple[LoadedExperiment, Objective]:
    """`keys` replace what is given with each forecast."""
    settings, shelf = read_stored(folder.path / SETTINGS_FILE)["settings"], SpillFile()
    ending = folder.run.searches[0].final_settings
    document: dict[str, Any] = {
        key: ending[key] for key in ("interval", "quantiles", "thresholds") if key in ending
    }
    document |= {"name": folder.run.name, "data": {"file": ""}, "searcher": "random", "trials": 1}
    loaded = load(document | {"report": False, "trial_timeout": None}, keys)

    def problems(winners: Winners) -> list[tuple[Problem, dict[str, Any]]]:
        pairs = zip(winners.searches, winners.models, strict=True)
        return [_pose(loaded.experiment, folder, settings, data, winners, *p, shelf) for p in pairs]

    found = for_each_station(folder, data, station, variant, problems)
    posed = [pair for own in found.values.values() for pair in own]
    identity = {"refit_of": digest_of(settings), "refits": digest_of([known for _, known in posed])}
    return loaded, ForecastObjective(
        problems=[problem for problem, _ in posed],
        identity=identity,
        summary_entries={
            "reading": folder.run.summary_entries.get("reading", {}),
            "refit_of": str(folder.path),
        },
        left_out={str(name): why for name, why in found.left_out.items()},
    )


def _pose(
    experiment: Experiment,
    folder: Folder,
    settings: dict[str, Any],
    data: Data,
    winners: Winners,
    search: SearchResult,
    model: ForecastModel,
    shelf: SpillFile,
) -> tuple[Problem, dict[str, Any]]:
    assert search.test_results and search.best_params is not None
    summary, params = search.test_results.summary, search.best_params
    own = settings | settings["variants"].get(search.labels.get("variant"), {})
    details = search.test_results.details.get("refit") or {
        "events": own["split"]["events"] if isinstance(own["split"]["events"], dict) else None,
        "window": (own.get("refit") or {}).get("window"),
        "seed": search.labels["seed"],
    }
    basis = _basis(winners, model, data)
    dataset = as_dataset(basis.record, SplitSpec(events=details["events"]).events)
    training_stop = round((1 - HELD_OUT) * len(dataset))
    dataset, filler = basis.prepared(dataset, model.variables, model.lead, training_stop)
    members = [member["params"] for member in summary.get("ensemble", [{"params": params}])]
    assembly = basis.assembly(experiment, filler)
    refitting = Refitting(
        dataset, members, model.lead, assembly, details["seed"], details["window"]
    )
    old = folder.table(search, "predictions")
    before = len(old.query("split == 'train'")) if old is not None and "scores" in summary else 0
    fitted, unseen = map(len, refitting.parts)
    if (
        fitted < FEWEST_SAMPLES["train"]
        or unseen < FEWEST_SAMPLES["validation"]
        or fitted + unseen < before
    ):
        raise InputError(
            f"{basis.record.source}: it gives {fitted + unseen:,} samples, fewer than the model "
            "was fitted on. Give the whole record, with the new observations at its end."
        )
    job = _Job(
        refitting, {key: summary[key] for key in _KEPT if key in summary}, {"refit": details}
    )
    work = WorkerFunctions(_rehearse, conclude=_conclude, data=LazyPickle(job).put_on(shelf))
    labels = {k: v for k, v in search.info.labels.items() if k not in ("searcher", "seed")}
    space = Space({name: {"value": value} for name, value in params.items()})
    problem = describe(basis, labels, False)(
        experiment=experiment,
        space=space,
        goals={"validation_nse": "maximize"},
        functions_for_seed=lambda _: work,
        warnings=basis.doubts,
    )
    return problem, basis.identity | {"labels": labels, "members": members}


def _basis(winners: Winners, model: ForecastModel, data: Data) -> StationData:
    record = winners.record
    ahead = [variable.name for variable in model.coming if variable.supplied]
    archived = [variable.name for variable in model.coming if not variable.supplied]
    names = list(dict.fromkeys([*model.variables, *ahead]))
    record = record.select([record.column(name) for name in names], None)
    if record.step != model.step:
        raise InputError(f"{record.source}: its time step is not the model's. Give the same.")
    record, issues = replace(record, frame=record.frame.set_axis(names, axis=1)), None
    if archived:
        found = winners.sky and winners.sky.read(record, model.weather_reading)
        if not isinstance(found, WeatherForecasts):
            raise InputError("the model learns from archived forecasts. Give them with --weather.")
        frame = found.frame[list(map(found.column, archived))].set_axis(archived, axis=1)
        doubts = found.doubts + weather_warnings(record, found)
        record, issues = within_archive(record, replace(found, frame=frame, doubts=doubts))
    longest = model.filler.longest if model.filler else 0
    longest = {"fill": data.longest_gap, "drop": 0, None: longest}[data.gaps]
    return StationData(record, issues, ahead, longest)


def _rehearse(job: _Job, _: Any) -> TrialResult:
    return TrialResult({f"validation_{name}": v for name, v in job.refitting.rehearsal[1].items()})


def _conclude(job: _Job, _: Any) -> SearchOutputs:
    dataset, model = job.refitting.dataset, job.refitting.model()
    table = model.forecast(dataset, every_origin=True)
    observed = dataset.series(model.variables[0]).reindex(table["time"]).to_numpy()
    table = table.assign(split="train", observed=observed).drop(columns=["lead", "origin"])
    summary = job.kept | {"history_steps": model.history_steps}
    last = model.origins(dataset)[-1]
    record = pd.DataFrame({model.variables[0]: dataset.series(model.variables[0])})
    return SearchOutputs(
        TestResults(summary, [], job.details, {}, serving(model, dataset.between(0, last + 1))),
        {"predictions": table[~np.isnan(observed)].to_parquet(), "record": record.to_parquet()},
        model_bytes(model),
    )
