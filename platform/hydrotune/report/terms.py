"""Explains the metrics and the column headings of a report, under the tables that have them."""

from collections.abc import Iterable

_TERMS = {
    "NSE": "Nash-Sutcliffe efficiency: 1 is perfect, and 0 is no better than the mean.",
    "LOGNSE": "The NSE of the logarithms, which weighs low flows as much as floods.",
    "KGE": "Kling-Gupta efficiency, of correlation, variability and bias together: 1 is perfect.",
    "PI": "Persistence index: 1 is perfect, and 0 is no better than repeating the last reading.",
    "RMSE": "Root mean squared error, in the target's unit: 0 is perfect.",
    "MAE": "Mean absolute error, in the target's unit: 0 is perfect.",
    "NMSE": "Mean squared error, as a share of the observations' variance: 0 is perfect.",
    "R": "Correlation with the observations: 1 is perfect.",
    "R2": "The squared correlation with the observations: 1 is perfect.",
    "PBIAS": "Bias in percent, which is positive if the model is too high.",
    "lead": "How many time steps ahead the forecast is.",
    "persistence": "The baseline that repeats the last reading.",
    "climatology": "The baseline that gives the usual value for the time of year.",
    "linear": "The baseline that is a linear regression on the latest readings.",
    "without_weather": "The same model, fitted without the weather forecasts.",
    "without_ahead": "The same model, fitted without the future inputs that `ahead` lists.",
    "gain": "The model's NSE minus that of the best baseline.",
    "significant": "Whether the gain's 90% confidence interval lies above 0.",
    "coverage": "The share of observations inside the forecast's interval.",
    "level": "A quantile's probability.",
    "share below": "The share of observations below that quantile. It should be near the level.",
    "score": "The quantile's pinball loss, in the target's unit: lower is better.",
    "false warnings": "Warnings that no crossing followed. Consecutive ones count as one.",
    "Brier score": "The mean squared error of the chance: 0 is perfect.",
    "Mean rank": "The searcher's place among all, averaged over the seeds: 1 is best.",
    "standard error": "How far the mean may be off by chance.",
}
_P_VALUE = "The chance of so large a difference if both were equally good. Below 0.05, it counts."
_UNAMBIGUOUS_METRICS = {"NSE", "LOGNSE", "KGE", "RMSE", "MAE"}
_BY_FOLDED_NAME = {term.casefold(): term for term in _TERMS}


def explain(headings: Iterable[object]) -> dict[str, str]:
    """Return the explanation of each known term among the headings, or among their words."""
    found = {}
    for heading in map(str, headings):
        if heading.startswith("p against "):
            found["p"] = _P_VALUE
        metrics = [word for word in heading.split() if word.isupper()]
        for candidate in (heading, *metrics):
            if term := _BY_FOLDED_NAME.get(candidate.casefold()):
                found[term] = _TERMS[term]
    return found


def explain_metric(name: str) -> dict[str, str]:
    """Return the explanation of a search's metric, if its name can mean only one thing.

    A user's own metric may be called `score` or `r2`, and differ from the term of that name here.
    """
    return explain([name]) if name.upper() in _UNAMBIGUOUS_METRICS else {}
