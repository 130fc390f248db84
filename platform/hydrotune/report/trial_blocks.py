"""The charts and tables with which a reader explores one search's trials."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hydrotune.report import parameter_plots, search_plots
from hydrotune.report.importance import importances
from hydrotune.report.parts import Block
from hydrotune.report.presenter import PlotSaver, Presenter
from hydrotune.report.terms import explain_metric
from hydrotune.report.wording import metric_name
from hydrotune.results.tables import trial_table
from hydrotune.results.values import SearchInfo, SearchResult
from hydrotune.search.ranking import ranked
from hydrotune.search.trial import Trial

_WORST_ARE_CUT = "The worst 20% of trials may lie outside the chart."
_MAX_TRIAL_ROWS = 50_000
_MAX_PARALLEL_AXES = 10
_MAX_PARAMETER_CHARTS = 12
_MAX_CALIBRATED_PARAMETERS = 40
_MAX_ERROR_CHARACTERS = 200
_SHOWN_TRIAL_COLUMNS = "^(number|state|value|params_.*|last_step|feasible|duration|error)$"


def trial_blocks(
    search: SearchResult, trials: Sequence[Trial], presenter: Presenter, save: PlotSaver
) -> list[Block]:
    """Return the blocks on a search's trials. The first is its convergence."""
    info = search.info
    table = trial_table([(info, trials)])
    best_first = ranked(trials, info.goals)
    shares = importances(trials, info.direction)
    names = parameter_plots.varying_parameters(best_first, shares)
    meanings = {name: text for name in names if (text := presenter.explain_parameter(name))}

    chart = search_plots.convergence(table, info.metric, info.direction)
    text = f"If the best score is still improving, run more trials. {_WORST_ARE_CUT}"
    blocks = [Block("Convergence", text, save("convergence", [chart]))]
    if len(info.goals) > 1 and best_first:
        text = "No other trial is better on every metric than one on the Pareto front."
        charts = save("pareto front", parameter_plots.pareto(best_first, info.goals))
        blocks.append(Block("Pareto front", text, charts))

    results = [trial.result for trial in trials if trial.result]
    if any(result.curve for result in results):
        pruned = sum(result.pruned for result in results)
        text = (
            f"The values that each trial reported. {pruned} of {len(results)} were pruned. Point "
            "at a curve for its trial's number."
        )
        charts = save("learning curves", [search_plots.learning_curves(trials, info.direction)])
        blocks.append(Block("Learning curves", text, charts))
    if shares:
        text = "How much each parameter sets the best trials apart from the rest (PED-ANOVA)."
        chart_names = list(shares)[:_MAX_PARAMETER_CHARTS]
        charts = save("importance", [search_plots.importance(chart_names, shares)])
        blocks.append(
            Block("Parameter importance", text, charts, terms=_only(meanings, chart_names))
        )
    if names:
        blocks.append(_parallel_block(best_first, names, info.metric, meanings))
        blocks.append(_parameters_block(search, best_first, names, presenter, save))
    return [*blocks, _table_block(table, info, meanings)]


def _only(meanings: dict[str, str], names: Sequence[str]) -> dict[str, str]:
    return {name: meanings[name] for name in names if name in meanings}


def _sample_note(trial_count: int) -> str:
    if trial_count <= parameter_plots.MAX_TRIALS_DRAWN:
        return ""
    return f" Of {trial_count:,} trials, the best are drawn and an even sample of the rest."


def _parallel_block(
    best_first: Sequence[Trial], names: list[str], metric: str, meanings: dict[str, str]
) -> Block:
    shown = names[:_MAX_PARALLEL_AXES]
    text = (
        "Each line is a complete trial, from its score through its parameters. Where the best "
        f"lines run together, that value matters.{_sample_note(len(best_first))}"
    )
    chart = parameter_plots.parallel_coordinates(best_first, shown, metric)
    return Block("Parallel coordinates", text, [chart], terms=_only(meanings, shown))


def _parameters_block(
    search: SearchResult,
    best_first: Sequence[Trial],
    names: list[str],
    presenter: Presenter,
    save: PlotSaver,
) -> Block:
    """Return the charts of score against each parameter. A calibration's are also saved."""
    calibrated_well = presenter.good_trials(search)
    best_fifth = [trial.number for trial in best_first[: max(1, len(best_first) // 5)]]
    good = set(calibrated_well or best_fifth)
    shown = names[: _MAX_CALIBRATED_PARAMETERS if calibrated_well else _MAX_PARAMETER_CHARTS]
    charts = parameter_plots.score_against_parameters(
        best_first, shown, metric=search.info.metric, direction=search.info.direction, good=good
    )
    if calibrated_well:
        save("score against parameters", charts)
    orange = "those that fit nearly as well as the best" if calibrated_well else "the best 20%"
    text = (
        f"Each dot is a trial, and {orange} are orange. If the best scores are the same all along "
        f"an axis, the score barely depends on that parameter. {_WORST_ARE_CUT}"
        f"{_sample_note(len(best_first))}"
    )
    if len(shown) < len(names):
        text += f" These are {len(shown)} of the {len(names)} parameters."
    return Block("Score against each parameter", text, charts)


def _table_block(trials: pd.DataFrame, info: SearchInfo, meanings: dict[str, str]) -> Block:
    best_first = trials.sort_values("value", ascending=info.direction == "minimize", kind="stable")
    if "feasible" in trials:  # a trial that breaks a constraint is never among the best
        breaks_constraint = best_first["feasible"].eq(False)
        best_first = pd.concat([best_first[~breaks_constraint], best_first[breaks_constraint]])
    shown = best_first.filter(regex=_SHOWN_TRIAL_COLUMNS).head(_MAX_TRIAL_ROWS)
    shown = shown.dropna(axis=1, how="all").astype(object)
    if "error" in shown:
        shown["error"] = shown["error"].str.slice(stop=_MAX_ERROR_CHARACTERS)
    header = ["seconds" if name == "duration" else name.removeprefix("params_") for name in shown]
    rows: list[list[Any]] = shown.where(shown.notna(), None).to_numpy().tolist()
    text = ""
    if len(shown) < len(trials):
        text = f"These are the best {len(shown):,} of {len(trials):,}. trials.csv has them all."
    score = metric_name(info.metric)
    better = "higher" if info.direction == "maximize" else "lower"
    terms = {"value": f"The trial's {score}: {better} is better."}
    terms |= explain_metric(score) | meanings
    return Block("Trials, best first", text, table=(header, rows), terms=terms, sortable=True)
