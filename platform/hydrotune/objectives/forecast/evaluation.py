"""A stored model's scores on observations that are newer than any that it has seen."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS, Baselines
from hydrotune.forecasting.evaluation.calibration import calibration
from hydrotune.forecasting.evaluation.skill import BASELINES, low_scores
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.uncertainty import ProbabilitySpec, Uncertainty
from hydrotune.objectives.forecast.forecasts import datasets
from hydrotune.objectives.forecast.winners import Winners, for_each_station, new_data
from hydrotune.records.record import Record
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_FEWEST_STEPS, _FEWEST_TO_FIT, _NOTABLE = 10, 100, 0.02
_NAMES = {"nse": "NSE", "pi": "gain over persistence"}


def evaluate(
    out: str | Path,
    data: Any,
    *,
    weather: Any = None,
    station: str | None = None,
    variant: str | None = None,
    select: Any = None,
    join: Any = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Score the winners of a search on the steps after those that it saw. Options are `predict`'s.

    Returns:
        For each station and lead: the metrics, `coverage`, each baseline's NSE, the search's own
        `test_nse`, whether it is now `worse`, and a `verdict` in words.
    """
    folder = Folder(Path(out).expanduser())

    def scores(winners: Winners) -> pd.DataFrame:
        made = datasets(winners.models, winners.record, winners.sky, every_origin=True)
        each = zip(winners.searches, winners.models, made, strict=True)
        rows = pd.DataFrame(_score(folder, winners.record, *own) for own in each)
        assumed = winners.searches[0].labels.get("assumes_known")
        archived = len(winners.models[0].coming) > len(str(assumed).split(", "))
        if assumed and (archived or not (winners.sky and winners.sky.has_issues(winners.record))):
            label = f" These scores assume that the coming {assumed} was known."
            return rows.assign(assumes_known=assumed, verdict=rows["verdict"] + label)
        return rows

    source = new_data(folder, data, weather, select, join, set)
    return for_each_station(folder, source, station, variant, scores).table()


def _score(
    folder: Folder, record: Record, search: SearchResult, model: ForecastModel, dataset: Dataset
) -> dict[str, Any]:
    old = folder.table(search, "predictions")
    if old is None:
        raise InputError(f"{folder.path} has lost its predictions. Repeat its command.")
    seen = pd.to_datetime(old["time"]).max()
    samples = dataset.samples(max(model.history, LINEAR_LAGS), model.lead)
    samples = samples[samples >= model.reach - 1]
    origins = samples[dataset.times[samples + model.lead] > seen]
    if len(origins) < _FEWEST_STEPS:
        raise InputError(
            f"{record.source}: {len(origins)} steps after {record.iso(seen)}, where the search's "
            f"record ended, can be scored, and {_FEWEST_STEPS} are needed. Give newer readings, "
            f"with the {model.reach} steps before them"
            + ", and their weather" * bool(model.coming)
            + "."
        )
    table = (
        model.forecast(dataset, every_origin=True).set_index("origin").loc[dataset.times[origins]]
    )
    observed, last = dataset.target[origins + model.lead], dataset.target[origins]
    baselines = model.baselines
    if not baselines and len(samples) - len(origins) >= _FEWEST_TO_FIT:  # format 1 has none
        baselines = Baselines.fit(dataset, model.variables, model.lead, origins[0] + 1)
    others = baselines.predict(dataset, origins) if baselines else {"persistence": last}
    coverage = search.info.final_settings.get("interval", ProbabilitySpec.coverage)
    wanted = (
        model.intervals.wanted
        if isinstance(model.intervals, Uncertainty)
        else ProbabilitySpec(coverage)
    )
    row = {
        "lead": model.lead,
        "first": record.iso(table["time"].iloc[0]),
        "last": record.iso(table["time"].iloc[-1]),
        "steps": len(origins),
        **metrics.scores(observed, table["predicted"].to_numpy(), last),
        **calibration(table.assign(observed=observed), wanted),
        **{
            f"{n}_nse": metrics.nse(observed, others[n]) if n in others else np.nan
            for n in BASELINES
        },
    }
    return row | _judged(row, old.query("split == 'test'"))


def _judged(row: dict[str, Any], test: pd.DataFrame) -> dict[str, Any]:
    ahead = [name for name in BASELINES if row[f"{name}_nse"] > row["nse"]]
    behind = f" It is behind {' and '.join(ahead)}." if ahead else " It beats every baseline."
    if test.empty or np.isnan(row["nse"]):
        why = "It has no test score" if test.empty else "The target is constant"
        return {
            "test_nse": np.nan,
            "worse": None,
            "verdict": f"{why}, so no change can be seen." + behind * bool(test.empty),
        }
    then = metrics.scores(*test[["observed", "predicted", "persistence"]].to_numpy().T)
    lowest = low_scores(test, row["steps"])
    fallen = [key for key in _NAMES if row[key] < min(lowest[key], then[key] - _NOTABLE)]
    scores = f"NSE {row['nse']:.3f}, against {then['nse']:.3f} in its test."
    verdict = f"It is no worse than chance explains: {scores}{behind}"
    if fallen:
        verdict = (
            f"It has got worse: {scores} Its {_NAMES[fallen[0]]} is lower than chance explains."
            f"{behind} Check the gauge, and then use `hydrotune refit`."
        )
    return {"test_nse": then["nse"], "worse": bool(fallen), "verdict": verdict}
