"""What the report of one record's forecasts says about all its leads together.

A *lead* is the number of time steps that a forecast looks ahead.
"""

from collections.abc import Sequence

import pandas as pd

from hydrotune.errors import join_names
from hydrotune.forecasting.evaluation.calibration import threshold_column
from hydrotune.forecasting.evaluation.skill import BASELINES
from hydrotune.forecasting.uncertainty import ABOVE_PREFIX
from hydrotune.objectives.forecast import plots
from hydrotune.objectives.forecast.any_lead_columns import (
    ANY_ABOVE_PREFIX,
    with_any_lead_columns,
    with_origins,
)
from hydrotune.objectives.forecast.verdicts import WinnerScores, is_ahead, winner_scores
from hydrotune.records.record import steps_name
from hydrotune.records.steps.regular import parse_step
from hydrotune.report.parts import Block, Link, Opening, chapter_key
from hydrotune.report.terms import explain
from hydrotune.report.wording import three_decimals
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


def opening_of_leads(folder: Folder, best_of_each_lead: Sequence[SearchResult]) -> Opening:
    """Return the verdict on all leads, the table of their skill, and the charts that span them."""
    tested = {s.labels["lead"]: s for s in best_of_each_lead if winner_scores(s)}
    winners = {lead: w for lead, search in tested.items() if (w := winner_scores(search))}
    if not winners:
        return Opening()
    frequency = parse_step(best_of_each_lead[0].info.summary_entries["step"])
    step = steps_name(frequency)
    opening = Opening(summary=[_skill_block(tested, winners, step)])
    if len(winners) > 1:
        opening.verdicts.append(_verdict(winners))
        text = "For the details of a lead, choose it at the top of the page."
        opening.overview.append(Block("Skill by lead", text, [plots.skill_by_lead(winners, step)]))
        opening.overview += _any_lead_blocks(folder, tested, frequency)
    return opening


def _verdict(winners: dict[int, WinnerScores]) -> str:
    ahead = [lead for lead, winner in winners.items() if is_ahead(winner)]
    if len(ahead) == len(winners):
        return f"The forecasts beat every baseline significantly, at all {len(ahead)} leads."
    if not ahead:
        return "At no lead do the forecasts beat every baseline significantly."
    return (
        f"The forecasts beat every baseline significantly at {len(ahead)} of {len(winners)} leads: "
        f"{join_names(ahead)}."
    )


def _skill_block(
    searches: dict[int, SearchResult], winners: dict[int, WinnerScores], step: str
) -> Block:
    rows = []
    for lead, winner in winners.items():
        nse = winner.test("nse")
        label = Link(lead, chapter_key(searches[lead].info)) if len(winners) > 1 else lead
        model, *baselines = (three_decimals(nse.get(name)) for name in ("model", *BASELINES))
        rows.append([label, f"{model}*" if is_ahead(winner) else model, *baselines])
    header = ["Lead", "model", *BASELINES]
    terms = explain(["NSE", *BASELINES]) | {
        "Lead": f"How far ahead, in {step}.",
        "*": "Significantly better than every baseline.",
    }
    return Block("Test NSE, against the baselines", table=(header, rows), terms=terms)


def _any_lead_blocks(
    folder: Folder, searches: dict[int, SearchResult], frequency: str
) -> list[Block]:
    """Return the reliability of `p_any_above` at the longest lead, if there are thresholds."""
    leads = sorted(lead for lead in searches if lead > 0)
    winner = winner_scores(searches[leads[-1]])
    entries = winner.skill.get("thresholds") if winner and len(leads) > 1 else None
    tables = (
        {lead: folder.table(searches[lead], "predictions") for lead in leads} if entries else {}
    )
    past = {lead: with_origins(t, lead, frequency) for lead, t in tables.items() if t is not None}
    if not entries or len(past) < len(leads):
        return []
    test = pd.concat([table.query("split == 'test'") for table in past.values()], ignore_index=True)
    by_origin = with_any_lead_columns(test, past).set_index(["origin", "lead"])
    observed = by_origin["observed"].unstack().dropna()
    events = {}
    for entry in entries:
        column = ANY_ABOVE_PREFIX + threshold_column(entry).removeprefix(ABOVE_PREFIX)
        chance = by_origin[column].xs(leads[-1], level="lead")[observed.index]
        events[f"above {entry['threshold']:.6g}"] = (
            chance,
            observed.max(axis=1) > entry["threshold"],
        )
    text = (
        f"The chance of passing a threshold at any lead up to {leads[-1]} (p_any_above), in the "
        "test period. Reliable forecasts lie on the diagonal."
    )
    return [Block("Reliability over all leads", text, [plots.chance_reliability(events)])]
