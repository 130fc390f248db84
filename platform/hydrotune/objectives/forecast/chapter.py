"""The plots and tables in a forecasting search's chapter of the HTML report."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import peaks
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.objectives.forecast import plots
from hydrotune.objectives.forecast.verdicts import WinnerScores, winner_scores
from hydrotune.records.record import iso_format, steps_name
from hydrotune.records.steps.regular import parse_step
from hydrotune.records.tables.vocabulary import split_unit
from hydrotune.report.presenter import PlotSaver
from hydrotune.report.render import Block, hydrograph_data
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


def forecast_blocks(folder: Folder, search: SearchResult, save: PlotSaver) -> list[Block]:
    """Return the blocks that show a tested winner. `save` stores a plot and returns its image.

    A folder of release 0.1.0 stores neither the record nor the SSA spectra, so its chapter shows no
    rain and no spectra.
    """
    predictions = folder.table(search, "predictions")
    record = folder.table(search, "record")
    if predictions is None or not (search.test_results and winner_scores(search)):
        return []
    details = search.test_results.details
    skill = search.test_results.summary["skill"]
    target = search.info.summary_entries["target"]
    lead = search.labels["lead"]
    frequency = parse_step(search.info.summary_entries["step"])
    step = steps_name(frequency)

    # `units` has the target, and then the rain if the model has any.
    units = details.get("units", {target: split_unit(target)[1] or "file's unit"})
    label, *rain_labels = (f"{split_unit(name)[0]} ({unit})" for name, unit in units.items())
    rain = None
    if record is not None and rain_labels:
        rain = record.iloc[:, 1].rename(rain_labels[0])

    series = predictions.set_index(pd.to_datetime(predictions["time"])).asfreq(frequency)
    validation_start = (series["split"] == "validation").idxmax()
    test_start = (series["split"] == "test").idxmax()
    test = series.loc[test_start:]
    observed = series["observed"] if record is None else record[target]
    training = observed[:validation_start].to_numpy()[:-1]

    band = f"{details['interval']:.0%} interval" if details else "interval"
    # The page has a zoomable hydrograph. This one is only saved as a picture.
    save("hydrograph", plots.hydrograph(test, label, rain, band))
    by_lead = _winners_by_lead(folder, search)
    blocks = [
        Block(
            "Hydrograph",
            f"Scroll to zoom, drag to move. The {band} holds {skill['coverage']:.0%} of the test "
            f"observations, and {skill['coverage_highest_tenth']:.0%} at the highest tenth of "
            "forecasts.",
            hydrograph=hydrograph_data(series, label, name="forecast", rain=rain),
        ),
        Block(
            "Fit and timing in the test period",
            f"A forecast that merely repeats the past correlates best at its lead, {lead}."
            if lead
            else "A simulation that is on time correlates best at 0.",
            save("fit and timing", plots.fit_and_lag(test, label, lead, step)),
        ),
        _peaks_block(test, target, label=label, lead=lead, frequency=frequency),
        Block("Skill by lead", image=save("skill by lead", plots.skill_by_lead(by_lead, step))),
        Block(
            "The target's memory",
            "Over the training period. Bars within the grey band could be chance.",
            save("ACF and PACF", plots.autocorrelation(training, step)),
        ),
    ]
    if {"quantiles", "thresholds", "thresholds_below"} & set(skill):
        blocks.insert(1, _reliability_block(test, skill, save))
    for index, (name, spectrum) in enumerate(details.get("spectra", {}).items(), 1):
        image = save(f"spectrum {index}", plots.spectrum(name, Spectrum(**spectrum), units[target]))
        blocks.append(Block(f"SSA of {name} in the best trial", image=image))
    return blocks


def _winners_by_lead(folder: Folder, search: SearchResult) -> dict[int, WinnerScores]:
    """Return the scores of this search, and of those that differ from it in their lead alone."""
    by_lead = {}
    for other in folder.searches:
        differs_only_in_lead = other.labels | {"lead": search.labels["lead"]} == search.labels
        if differs_only_in_lead and (winner := winner_scores(other)):
            by_lead[other.labels["lead"]] = winner
    return by_lead


def _reliability_block(test: pd.DataFrame, skill: dict[str, Any], save: PlotSaver) -> Block:
    """Return the plot of how well quantiles and probabilities came true."""
    text = "Reliable forecasts lie on the diagonal. A warning is a chance of a half or more."
    if "quantile_score" in skill:
        text += f" The quantile score is {skill['quantile_score']:.4g}, in the target's unit."
    image = save("reliability", plots.reliability(test.dropna(subset="observed"), skill))
    return Block("Reliability in the test period", text, image)


def _peaks_block(
    test: pd.DataFrame, target: str, *, label: str, lead: int, frequency: str
) -> Block:
    """Return a table of the largest peaks, with the forecasts' errors in height and in time."""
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
