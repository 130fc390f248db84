"""Sums up the results of many stations: how their skill varies, and where it is worst.

Such a set of stations is a *network*. A station's *gain* is its model's test NSE (Nash-Sutcliffe
efficiency) minus that of its best baseline. A *lead* is the number of time steps that a forecast
looks ahead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.forecasting.evaluation.skill import BASELINES, WITHOUT_FUTURE_INPUTS
from hydrotune.objectives.forecast.verdicts import best_search, winner_scores
from hydrotune.report.render import Block, Section, Table
from hydrotune.report.wording import group_searches
from hydrotune.results.values import RunInfo, SearchResult

_N_WORST_SHOWN = 5
_HEADINGS = {
    "model": "NSE",
    **{name: name for name in BASELINES},
    "gain": "gain",
    "coverage": "coverage",
}
"""The columns of scores that are shown for each station, with their headings."""


def is_network(searches: Sequence[SearchResult]) -> bool:
    """Return whether the searches are of more than one station."""
    return len({search.labels.get("station") for search in searches}) > 1


class StationNetwork:
    """The test scores of each station and lead, from the search that `predict` would use.

    Attributes:
        table: A row for each station and lead, with the test NSE of the "model" and of each
            baseline, the "gain" over the best baseline, the interval's "coverage" and the "search".
            Rows without scores come first. The rest are sorted by gain, lowest first.
        scored: The rows that have scores.
    """

    def __init__(self, searches: Sequence[SearchResult]) -> None:
        rows = []
        for _, rivals in group_searches(
            searches, ("variant", "arm", "protocol", "searcher", "seed")
        ):
            tested = [search for search in rivals if search.test_results]
            rows.append(_station_row(best_search(tested or rivals)))
        without_future_inputs = [
            name for name in WITHOUT_FUTURE_INPUTS if any(name in row for row in rows)
        ]
        columns = ["station", "lead", *_HEADINGS, *without_future_inputs, "search"]
        table = pd.DataFrame(rows).reindex(columns=columns)
        self.table = table.sort_values("gain", na_position="first", kind="stable")
        self.scored = self.table.dropna(subset="gain")

    @property
    def worst_median_and_best(self) -> list[SearchResult]:
        """The searches with the least, the median and the greatest gain."""
        count = len(self.scored)
        if not count:
            return []
        places = dict.fromkeys((0, count // 2, count - 1))
        return [self.scored["search"].iloc[place] for place in places]

    def verdicts(self, run: RunInfo) -> list[str]:
        """Return sentences on the skill at each lead, and on the stations that have no score."""
        lines = []
        for lead, rows in self.scored.groupby("lead"):
            n_ahead = (rows["gain"] > 0).sum()
            lines.append(
                f"At lead {lead} the forecast is ahead of every baseline at {n_ahead} of "
                f"{len(rows)} stations. Its median test NSE is {rows['model'].median():.3f}, and "
                f"its median gain over the best baseline {rows['gain'].median():+.3f}."
            )
        unscored = self.table.loc[self.table["gain"].isna(), "station"].unique()
        if len(unscored):
            lines.append(f"Without a test score: {join_names(unscored)}.")
        if run.left_out:
            lines.append(f"Left out ({len(run.left_out)}): {join_names(run.left_out)}.")
        return lines

    def summary(self, run: RunInfo, notes: Sequence[str]) -> Section:
        """Return the terminal's summary: the quartiles of NSE, and the stations of least gain."""
        quartile_rows = []
        for lead, rows in self.scored.groupby("lead"):
            for name in ("model", *BASELINES, *WITHOUT_FUTURE_INPUTS):
                if name in rows and rows[name].notna().any():
                    quartiles = rows[name].quantile([0, 0.25, 0.5, 0.75, 1])
                    quartile_rows.append([lead, "winner" if name == "model" else name, *quartiles])
        quartile_header = ["Lead", "forecast", "lowest", "25%", "median", "75%", "highest"]
        header, worst = _shown_table(self.scored.head(_N_WORST_SHOWN))
        tables = [(quartile_header, quartile_rows), (["Least gain", *header[1:]], worst)]
        title = f"Test NSE at {self.table['station'].nunique()} stations"
        return Section(title, [], tables, [*self.verdicts(run), *notes])

    def station_list(self, run: RunInfo) -> Block:
        """Return the report's sortable table of all stations, with their warnings and notes."""
        header, rows = _shown_table(self.table)
        for row, search in zip(rows, self.table["search"], strict=True):
            row.append(" ".join([*search.info.warnings, *search.notes]))
        blank = [None] * (len(header) - 1)
        left_out = [[name, *blank, f"Left out. {reason}"] for name, reason in run.left_out.items()]
        text = (
            "Those left out and those with the least gain over their best baseline come first. "
            "Click a heading to sort. For a station's own page: hydrotune report DIR --station NAME"
        )
        return Block("Stations", text, table=([*header, "notes"], left_out + rows), sortable=True)


def _station_row(search: SearchResult) -> dict[str, Any]:
    row = {"station": search.labels["station"], "lead": search.labels["lead"], "search": search}
    if winner := winner_scores(search):
        nse = winner.test("nse")
        gain = nse["model"] - max(nse[name] for name in BASELINES if name in nse)
        row |= nse | {"gain": gain, "coverage": winner.skill["coverage"]}
    return row


def _shown_table(rows: pd.DataFrame) -> Table:
    cells = rows[["station", "lead", *_HEADINGS]].astype(object).replace({np.nan: None})
    return ["Station", "lead", *_HEADINGS.values()], cells.to_numpy().tolist()
