"""`hydrotune.evaluate`: scores stored models on observations newer than any that they have seen."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, warn
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS, Baselines
from hydrotune.forecasting.evaluation.calibration import calibration, with_onsets
from hydrotune.forecasting.evaluation.skill import BASELINES
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.uncertainty import ProbabilitySpec, Uncertainty
from hydrotune.objectives.forecast.deterioration import FIGURES, judge
from hydrotune.objectives.forecast.input_warnings import input_warnings
from hydrotune.objectives.forecast.model_inputs import ModelInputs, read_inputs
from hydrotune.objectives.forecast.winners import Winners, for_each_station, new_data
from hydrotune.records.record import Record
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_MIN_STEPS_TO_SCORE = 10
_MIN_SAMPLES_TO_FIT_BASELINES = 100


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
    trust: bool = False,
) -> pd.DataFrame:
    """Score the winners of a search on newer observations, and say whether they have got worse.

    Only the steps after the end of the search's record are scored.

    Args:
        out: The output folder of a search or of a refit.
        data: Raw observations, as a path or a DataFrame, with the columns that the models were
            trained on. They must include the history that the first new forecast needs. For
            several stations, give a pattern or a list of files, or one table with a column of
            station names.
        weather: The weather forecasts that were issued during the new period, as a path or a
            DataFrame. A model that was searched with `data.weather` needs them. One that was
            searched with `data.ahead` may take them in place of the observed values.
        station: The only station to score. By default, all in `data` that have a model.
        variant: The variant whose winners to score. By default, the best on the validation period.
        select: Which rows of `data` to read, by a column's value, as for `run`.
        join: Further files whose columns are added to those of `data`, as for `run`.
        set: Keys that say how `data` is read, as a mapping or as texts like "data.decimal=,".
            By default, it is read as the search's record was.
        trust: Whether to run the code that a model with your own regressor holds. Give it only
            for a folder from someone you trust.

    Returns:
        A row for each station and lead. It has the `first` and `last` time and the number of
        `steps` that were scored, the metrics, the interval's `coverage`, each baseline's NSE, the
        search's `test_nse`, whether the model or its data are now `worse`, and a `verdict` in
        words. The figures behind the verdict follow: `bias`, `test_pi`, `nse_limit`, `pi_limit`,
        `shifted`, `shift`, `shift_limit` and `suspect_readings`.

    Raises:
        InputError: If the folder has no forecasting model, or fewer than 10 new steps can be
            scored.
    """
    folder = Folder(Path(out).expanduser())

    def score_station(winners: Winners) -> pd.DataFrame:
        record = winners.record
        all_inputs, messages = read_inputs(
            winners.models, record, winners.weather, every_origin=True
        )
        messages += input_warnings(all_inputs, record, every_origin=True)
        for text in dict.fromkeys(messages):
            warn(text)
        each_lead = zip(winners.searches, all_inputs, strict=True)
        rows = pd.DataFrame(_score(folder, search, inputs, record) for search, inputs in each_lead)
        if assumed := _inputs_assumed_known(winners):
            caveat = f" These scores assume that the coming {assumed} was known."
            return rows.assign(assumes_known=assumed, verdict=rows["verdict"] + caveat)
        return rows

    source = new_data(folder, data, weather, select, join, set)
    table = for_each_station(
        folder, source, score_station, station=station, variant=variant, trust=trust
    ).table()
    # Programs may read the columns by their positions, so the newer ones come last.
    return table[[*table.columns.drop(FIGURES), *FIGURES]]


def _inputs_assumed_known(winners: Winners) -> str | None:
    """Return the inputs, if any, whose later observations were used as if they were forecasts."""
    assumed = winners.searches[0].labels.get("assumes_known")
    if not assumed:
        return None
    # Weather forecasts that the caller gives replace those observations. But if the model also has
    # inputs from `data.weather`, the forecasts are for those inputs, and replace nothing.
    has_archived_inputs = len(winners.models[0].future_inputs) > len(str(assumed).split(", "))
    weather = winners.weather
    if not has_archived_inputs and weather and weather.has_issue_times(winners.record):
        return None
    return str(assumed)


def _score(
    folder: Folder, search: SearchResult, inputs: ModelInputs, record: Record
) -> dict[str, Any]:
    """Return the row of one model: its scores on the new steps, and the verdict on them."""
    model, dataset = inputs.model, inputs.dataset
    record.column(model.variables[0])  # a simulation does without the target, but its score cannot
    old_predictions = folder.table(search, "predictions")
    if old_predictions is None:
        raise InputError(f"{folder.path} has lost its predictions. Repeat its command.")
    last_seen = pd.to_datetime(old_predictions["time"]).max()
    # An origin is the last step that a forecast knows. It needs `history` steps without a gap, and
    # `reach` steps of record, up to and including itself.
    all_origins = dataset.samples(max(model.history, LINEAR_LAGS), model.lead)
    all_origins = all_origins[all_origins >= model.reach - 1]
    origins = all_origins[dataset.times[all_origins + model.lead] > last_seen]
    if len(origins) < _MIN_STEPS_TO_SCORE:
        and_weather = ", and their weather" if model.future_inputs else ""
        raise InputError(
            f"{record.source}: {len(origins)} steps after {record.iso(last_seen)}, where the "
            f"search's record ended, can be scored, and {_MIN_STEPS_TO_SCORE} are needed. Give "
            f"newer readings, with the {model.reach} steps before them{and_weather}."
        )

    forecasts = model.forecast(dataset, origins)
    observed = dataset.target[origins + model.lead]
    persistence = dataset.last_known(origins)
    probability_scores = calibration(
        forecasts.assign(observed=observed), _probabilities(search, model)
    )
    target = dataset.series(model.variables[0])
    row = {
        "lead": model.lead,
        "first": record.iso(forecasts["time"].iloc[0]),
        "last": record.iso(forecasts["time"].iloc[-1]),
        "steps": len(origins),
        **metrics.scores(observed, forecasts["predicted"].to_numpy(), persistence),
        **with_onsets(probability_scores, forecasts, target, model.lead),
    }

    baselines = model.baselines
    # A model file of release 0.1.0 has no baselines. They are fitted to the older steps.
    if not baselines and len(all_origins) - len(origins) >= _MIN_SAMPLES_TO_FIT_BASELINES:
        baselines = Baselines.fit(dataset, model.variables, model.lead, origins[0] + 1)
    rivals = baselines.predict(dataset, origins) if baselines else {"persistence": persistence}
    for name in BASELINES:
        row[f"{name}_nse"] = metrics.nse(observed, rivals[name]) if name in rivals else np.nan
    steps = origins + model.lead
    row["bias"] = float(np.mean(forecasts["predicted"].to_numpy() - observed))
    row["suspect_readings"] = sum(int(mask[steps[0] :].sum()) for mask in inputs.suspects.values())
    return row | judge(row, old_predictions, inputs, steps)


def _probabilities(search: SearchResult, model: ForecastModel) -> ProbabilitySpec:
    """Return which interval, quantiles and thresholds a model forecasts."""
    if isinstance(model.intervals, Uncertainty):
        return model.intervals.wanted
    return ProbabilitySpec(search.info.final_settings.get("interval", ProbabilitySpec.coverage))
