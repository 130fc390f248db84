"""A forecast's part of the report."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import peaks
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.objectives.forecast import plots
from hydrotune.objectives.forecast.verdicts import tested
from hydrotune.records.record import iso_format, steps_name
from hydrotune.records.steps.regular import step_named
from hydrotune.records.tables.vocabulary import split_unit
from hydrotune.report.presenter import Saver
from hydrotune.report.render import Block
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


def forecast_blocks(folder: Folder, search: SearchResult, save: Saver) -> list[Block]:
    """A folder of format 1 has no record and no details, so no rain and no spectra are shown."""
    predictions, record = (folder.table(search, name) for name in ("predictions", "record"))
    if predictions is None or not (search.test_results and tested(search)):
        return []
    details, skill = search.test_results.details, search.test_results.summary["skill"]
    target, lead = search.info.summary_entries["target"], search.labels["lead"]
    units = details.get("units", {target: split_unit(target)[1] or "file's unit"})
    label, *rain_label = (f"{split_unit(name)[0]} ({unit})" for name, unit in units.items())
    rain = record.iloc[:, 1].rename(*rain_label) if record is not None and rain_label else None
    frequency = step_named(search.info.summary_entries["step"])
    series = predictions.set_index(pd.to_datetime(predictions["time"])).asfreq(frequency)
    test, step = series.loc[(series["split"] == "test").idxmax() :], steps_name(frequency)
    observed = series["observed"] if record is None else record[target]
    training = observed[: (series["split"] == "validation").idxmax()].to_numpy()[:-1]
    band = f"{details['interval']:.0%} interval" if details else "interval"
    save("hydrograph", plots.hydrograph(test, label, rain, band))
    by_lead = {
        other.labels["lead"]: found
        for other in folder.searches
        if other.labels | {"lead": lead} == search.labels and (found := tested(other))
    }
    blocks = [
        Block(
            "Hydrograph",
            f"Scroll to zoom, drag to move. The {band} holds {skill['coverage']:.0%} of the test "
            f"observations, and {skill['coverage_highest_tenth']:.0%} at the highest tenth of "
            "forecasts.",
            hydrograph=_zoomable(series, label, rain),
        ),
        Block(
            "Fit and timing in the test period",
            "A forecast that merely repeats the past has its highest correlation at its lead, "
            f"{lead}.",
            save("fit and timing", plots.fit_and_lag(test, label, lead, step)),
        ),
        _peaks_block(test, target, label, lead, frequency),
        Block("Skill by lead", image=save("skill by lead", plots.skill_by_lead(by_lead, step))),
        Block(
            "The target's memory",
            "Over the training period. Bars within the grey band could be chance.",
            save("ACF and PACF", plots.autocorrelation(training, step)),
        ),
    ]
    if "quantiles" in skill or "thresholds" in skill:
        text = "Reliable forecasts lie on the diagonal. A warning is a chance of a half or more."
        if "quantile_score" in skill:
            text += f" The quantile score is {skill['quantile_score']:.4g}, in the target's unit."
        image = save("reliability", plots.reliability(test.dropna(subset="observed"), skill))
        blocks.insert(1, Block("Reliability in the test period", text, image))
    for index, (name, spectrum) in enumerate(details.get("spectra", {}).items(), 1):
        image = save(f"spectrum {index}", plots.spectrum(name, Spectrum(**spectrum), units[target]))
        blocks.append(Block(f"SSA of {name} in the best trial", image=image))
    return blocks


def _peaks_block(test: pd.DataFrame, target: str, label: str, lead: int, frequency: str) -> Block:
    # A level's zero is arbitrary, so an error in percent of it would mean nothing.
    in_percent = not has_signed_name(target)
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
        f"Observed {label}",
        "Forecast for that time",
        "Error (%)" if in_percent else "Error",
        f"Forecasts peak late by ({steps_name(frequency)})",
    ]
    text = (
        "The last column compares the time of the observed peak with that of the highest forecast "
        "of the same event. It is empty where the forecasts have no peak of their own. A value of "
        f"{lead} or more means that this forecast was issued when the peak had already come."
    )
    return Block("The largest peaks of the test period", text, table=(header, rows))


def _zoomable(series: pd.DataFrame, label: str, rain: pd.Series | None) -> dict[str, Any]:
    """What the zoomable hydrograph draws. `series` has a row for each step, NaN where unscored."""

    def rounded(values: pd.Series) -> list[float | None]:
        return [None if np.isnan(value) else float(f"{value:.5g}") for value in values]

    starts = {part: int(np.argmax(series["split"] == part)) for part in ("validation", "test")}
    return {
        "seconds": pd.DatetimeIndex(series.index).as_unit("s").asi8.tolist(),
        **{name: rounded(series[name]) for name in ("observed", "predicted", "lower", "upper")},
        "rain": None if rain is None else rounded(rain.reindex(series.index)),
        "label": label,
        "rainLabel": None if rain is None else rain.name,
        "starts": starts,
    }
