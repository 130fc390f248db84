"""A forecasting search's chapter of the report: its hydrograph, its scores and its model."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation.calibration import THRESHOLD_KEYS, is_beyond, threshold_column
from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import peaks
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.objectives.forecast import plots, score_tables, verdicts
from hydrotune.objectives.forecast.parameter_terms import explain_parameter
from hydrotune.objectives.forecast.verdicts import WinnerScores, winner_scores
from hydrotune.records.record import UNKNOWN_UNIT, iso_format, steps_name
from hydrotune.records.steps.regular import parse_step
from hydrotune.records.tables.vocabulary import split_unit
from hydrotune.report.charts import Chart
from hydrotune.report.hydrograph import HOW_TO_ZOOM, around_largest_peak, hydrograph
from hydrotune.report.parts import Block, Chapter
from hydrotune.report.presenter import PlotSaver
from hydrotune.report.terms import explain
from hydrotune.report.wording import label_text, metric_name, parameters_text, varying_labels
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_STEPS_IN_PNG = 200
_MAX_HYDROGRAPH_STEPS = 200_000
_STEPS_IN_ALL_HYDROGRAPHS = 120_000
"""The hydrographs of several chapters share this many steps, which keeps the page small."""
_MIN_HYDROGRAPH_STEPS = 5_000
_MODEL_NAMES = {"ann": "neural network", "svr": "support vector regression", "gr4j": "GR4J"}
_MODEL_NAMES |= {"linear": "linear regression"}


@dataclass(frozen=True)
class _Forecasts:
    """A search's stored forecasts, with what its charts need besides.

    Attributes:
        series: The predictions at every time step, with NaN where there is none.
        observed: The target at every time step.
        rain: The rain, named with its unit, if the model has any.
        label: The target's name with its unit.
        unit: That unit.
        band: What the interval is called.
        frequency: The time step, as a pandas frequency.
    """

    series: pd.DataFrame
    observed: pd.Series
    rain: pd.Series | None
    label: str
    unit: str
    band: str
    frequency: str

    @classmethod
    def of(cls, folder: Folder, search: SearchResult) -> Self | None:
        """Read the forecasts. A folder of release 0.1.0 stores no record, and so has no rain."""
        predictions, record = folder.table(search, "predictions"), folder.table(search, "record")
        if predictions is None or not search.test_results:
            return None
        details = search.test_results.details
        target = search.info.summary_entries["target"]
        frequency = parse_step(search.info.summary_entries["step"])
        # `units` has the target, and then the rain if the model has any.
        units = details.get("units", {target: split_unit(target)[1] or UNKNOWN_UNIT})
        label, *rain_labels = (f"{split_unit(name)[0]} ({unit})" for name, unit in units.items())
        series = predictions.set_index(pd.to_datetime(predictions["time"])).asfreq(frequency)
        rain = None
        if record is not None and rain_labels:
            rain = record.iloc[:, 1].rename(rain_labels[0])
        return cls(
            series=series,
            observed=series["observed"] if record is None else record[target],
            rain=rain,
            label=label,
            unit=units[target],
            band=f"{details['interval']:.0%} interval" if "interval" in details else "interval",
            frequency=frequency,
        )

    @property
    def test(self) -> pd.DataFrame:
        return self.series.loc[(self.series["split"] == "test").idxmax() :]

    def hydrograph(self, series: pd.DataFrame) -> Chart:
        """Return the hydrograph of a part of the `series`."""
        return hydrograph(series, self.label, name="forecast", band=self.band, rain=self.rain)


def forecast_chapter(
    folder: Folder, search: SearchResult, save: PlotSaver, *, default: Chapter
) -> Chapter:
    """Return the chapter of a winner. `default` is the one that any search would get."""
    forecasts = _Forecasts.of(folder, search)
    if not forecasts:
        return default
    winner = winner_scores(search)
    picture = _hydrograph_block(folder, search, forecasts)
    if not winner:  # it was refitted to the whole record
        return Chapter(verdict=default.verdict, picture=picture, details=default.summary)

    assert search.test_results
    lead, step, test = search.labels["lead"], steps_name(forecasts.frequency), forecasts.test
    save("hydrograph", [forecasts.hydrograph(around_largest_peak(test, _STEPS_IN_PNG))])
    save("skill by lead", [plots.skill_by_lead(_winners_by_lead(folder, search), step)])
    test_scores, *quantile_scores = score_tables.winner_tables(winner, search.info.metric)
    coverage = (
        f"The {forecasts.band} holds {winner.skill['coverage']:.0%} of the test observations, and "
        f"{winner.skill['coverage_highest_tenth']:.0%} at the highest tenth of forecasts."
    )
    terms = explain([*test_scores[0], *winner.scores])
    timing = f"A forecast that merely repeats the past correlates best at its lead, {lead}."
    details = [
        Block("Test scores", f"{default.verdict} {coverage}", table=test_scores, terms=terms),
        *_reliability_blocks(test.dropna(subset="observed"), winner.skill, save),
        *(Block("", table=table) for table in quantile_scores),
        _peaks_block(test, search, forecasts),
        Block(
            "Fit and timing in the test period",
            timing if lead else "A simulation that is on time correlates best at 0.",
            save("fit and timing", plots.fit_and_lag(test, forecasts.label, lead, step)),
        ),
        *([_ensemble_block(folder, search, winner)] if winner.ensemble else default.summary),
        *default.details,
        *_record_blocks(search, forecasts, save),
    ]
    return Chapter(
        verdict=verdicts.short_headline(winner, search), picture=picture, details=details
    )


def _winners_by_lead(folder: Folder, search: SearchResult) -> dict[int, WinnerScores]:
    """Return the scores of this search, and of those that differ from it in their lead alone."""
    by_lead = {}
    for other in folder.searches:
        differs_only_in_lead = other.labels | {"lead": search.labels["lead"]} == search.labels
        if differs_only_in_lead and (winner := winner_scores(other)):
            by_lead[other.labels["lead"]] = winner
    return by_lead


def _hydrograph_block(folder: Folder, search: SearchResult, forecasts: _Forecasts) -> Block:
    problems = {(each.labels.get("station"), each.labels["lead"]) for each in folder.searches}
    most_steps = _MAX_HYDROGRAPH_STEPS
    if len(problems) > 1:
        most_steps = max(_STEPS_IN_ALL_HYDROGRAPHS // len(problems), _MIN_HYDROGRAPH_STEPS)
    shown = around_largest_peak(forecasts.series, most_steps)
    text = HOW_TO_ZOOM
    if len(shown) < len(forecasts.series):
        text += (
            f" It has the {len(shown):,} steps around the largest peak. predictions.csv has all."
        )
    keys = [
        key
        for key in varying_labels(folder.searches)
        if key in ("station", "lead", "variant", "arm")
    ]
    title = f"Hydrograph: {label_text({key: search.labels[key] for key in keys})}"
    return Block(title.removesuffix(": "), text, [forecasts.hydrograph(shown)])


def _reliability_blocks(test: pd.DataFrame, skill: dict[str, Any], save: PlotSaver) -> list[Block]:
    """Return the charts of how well any quantiles and chances came true."""
    events = {}
    for side, key in zip(("above", "below"), THRESHOLD_KEYS, strict=True):
        for entry in skill.get(key, ()):
            column, threshold = threshold_column(entry), entry["threshold"]
            happened = is_beyond(test["observed"], column, threshold)
            events[f"{side} {threshold:.6g}"] = (test[column], happened)
    charts = [plots.quantile_reliability(skill["quantiles"])] if "quantiles" in skill else []
    if events:
        charts.append(plots.chance_reliability(events))
    if not charts:
        return []
    text = "Reliable forecasts lie on the diagonal. A point that rests on few forecasts may not."
    return [Block("Reliability in the test period", text, save("reliability", charts))]


def _ensemble_block(folder: Folder, search: SearchResult, winner: WinnerScores) -> Block:
    """Return what the ensemble is made of, with a row for each member."""
    members = winner.ensemble or []
    kinds = Counter(member["params"].get("model", "linear") for member in members)
    counts = [f"{_MODEL_NAMES.get(kind, kind)} ({count})" for kind, count in kinds.most_common()]
    text = (
        f"The forecast is the average of these {len(members)} trials, with any outlying forecasts "
        f"clipped. By kind of model, they are: {', '.join(counts)}."
    )
    names = list(dict.fromkeys(name for member in members for name in member["params"]))
    terms = {name: meaning for name in names if (meaning := explain_parameter(name))}
    shared = {
        name: value
        for name, value in members[0]["params"].items()
        if all(member["params"].get(name) == value for member in members)
    }
    names = sorted((name for name in names if name not in shared), key=lambda name: name != "model")
    if shared:
        text += f" They differ as below, and all have {parameters_text(shared)}."
    results = {trial.number: trial.result for trial in folder.trials(search.info)}
    rows = []
    for member in members:
        result = results.get(member["trial"])
        score = result.values[0] if result and result.values else None
        rows.append([member["trial"], score, *map(member["params"].get, names)])
    header = ["Trial", metric_name(search.info.metric), *names]
    return Block(
        f"The model: an ensemble of {len(members)} trials", text, table=(header, rows), terms=terms
    )


def _record_blocks(search: SearchResult, forecasts: _Forecasts, save: PlotSaver) -> list[Block]:
    """Return the charts of the target's autocorrelation, and of any singular spectra."""
    assert search.test_results
    validation_start = (forecasts.series["split"] == "validation").idxmax()
    training = forecasts.observed[:validation_start].to_numpy()[:-1]
    blocks = [
        Block(
            "The target's memory",
            "Its correlation with its own past (ACF), and what each lag adds to the nearer ones "
            "(PACF), over the training period. Bars within the grey band could be chance.",
            save("ACF and PACF", plots.autocorrelation(training, steps_name(forecasts.frequency))),
        )
    ]
    spectra = search.test_results.details.get("spectra", {})
    for index, (name, spectrum) in enumerate(spectra.items(), 1):
        charts = save(
            f"spectrum {index}", plots.spectrum(name, Spectrum(**spectrum), forecasts.unit)
        )
        text = (
            "Singular spectrum analysis splits a series into components, and keeps the strong ones."
        )
        blocks.append(Block(f"SSA of {name} in the best trial", text, charts))
    return blocks


def _peaks_block(test: pd.DataFrame, search: SearchResult, forecasts: _Forecasts) -> Block:
    """Return a table of the largest peaks, with the forecasts' errors in height and in time."""
    lead, frequency = search.labels["lead"], forecasts.frequency
    # A water level or a temperature, which is known by its name, has an arbitrary zero. Its error
    # is given in its own unit, as a percentage would mean nothing.
    in_percent = not has_signed_name(search.info.summary_entries["target"])
    rows = []
    for peak in peaks(test, lead).itertuples():
        error = peak.predicted - peak.observed
        if in_percent:
            error = None if np.isnan(peak.error) else round(peak.error)
        delay = None if np.isnan(peak.late) else int(peak.late)
        time = peak.time.strftime(iso_format(frequency))
        rows.append([time, peak.observed, peak.predicted, error, delay])
    header = [
        "Time",
        f"Observed {forecasts.label}",
        "Forecast for that time",
        "Error (%)" if in_percent else "Error",
        f"Forecasts peak late by ({steps_name(frequency)})",
    ]
    text = (
        "The last column compares the time of the observed peak with that of the highest forecast "
        "of the same event. It is empty where the forecasts have no peak of their own."
    )
    if lead:
        text += f" A delay of {lead} or more means that the peak had come before it was forecast."
    return Block("The largest peaks of the test period", text, table=(header, rows))
