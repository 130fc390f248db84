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
from hydrotune.objectives.forecast import plots
from hydrotune.objectives.forecast.verdicts import best_search, is_ahead, winner_scores
from hydrotune.report.charts import Chart
from hydrotune.report.parts import Block, Link, Opening, Section, Table, chapter_key
from hydrotune.report.presenter import PlotSaver
from hydrotune.report.terms import explain
from hydrotune.report.wording import group_searches, three_decimals
from hydrotune.results.values import RunInfo, SearchResult

_N_WORST_SHOWN = 5
_MAX_CHAPTERS = 24
_MAX_PLOTTED_LEADS = 4
_ROWS_IN_HTML = 1000
_HEADINGS = {
    "model": "NSE",
    **{name: name for name in BASELINES},
    "gain": "gain",
    "significant": "significant",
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
            baseline, the "gain" over the best baseline, whether that is "significant", the
            interval's "coverage" and the "search".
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

    @property
    def with_details(self) -> list[SearchResult]:
        """The searches that get a chapter, by station with the least gain first, and then by lead.

        They are the `worst_median_and_best`, the other leads of their stations, and then those of
        the weakest stations, as far as there is room.
        """
        first = self.worst_median_and_best
        stations = list(dict.fromkeys(self.scored["station"]))
        preferred = dict.fromkeys([*(search.labels["station"] for search in first), *stations])
        places = {station: place for place, station in enumerate(preferred)}
        others = sorted(self.scored["search"], key=lambda search: places[search.labels["station"]])
        chosen = list({each.info.name: each for each in [*first, *others]}.values())[:_MAX_CHAPTERS]
        return sorted(
            chosen, key=lambda each: (stations.index(each.labels["station"]), each.labels["lead"])
        )

    def opening(
        self, run: RunInfo, with_chapters: Sequence[SearchResult], save: PlotSaver
    ) -> Opening:
        """Return the report's verdict on the network, its skill by lead, and its stations."""
        rows = []
        charts: list[Chart] = []
        for lead, of_lead in self.scored.groupby("lead"):
            medians = [three_decimals(of_lead[name].median()) for name in ("model", *BASELINES)]
            rows.append([lead, f"{_count_ahead(of_lead)} of {len(of_lead)}", *medians])
            if len(rows) <= _MAX_PLOTTED_LEADS:
                charts += save(
                    f"stations at lead {lead}", plots.skill_across_stations(of_lead, lead)
                )
        header = ["Lead", "ahead", "model", *BASELINES]
        terms = explain(["NSE", *BASELINES])
        terms["ahead"] = "The stations at which the model beats every baseline significantly."
        overview = [self._station_list(run, with_chapters)]
        for start in range(0, len(charts), 2):
            overview.append(
                Block("" if start else "Skill across the network", charts=charts[start : start + 2])
            )
        verdicts = self.verdicts(run)
        if len(rows) > 1:  # the table has each lead, so one sentence does for all
            verdicts[: len(rows)] = [
                f"The forecast is significantly ahead of every baseline at "
                f"{_count_ahead(self.scored)} of {len(self.scored)} stations and leads."
            ]
        return Opening(
            verdicts, [Block("Median test NSE", table=(header, rows), terms=terms)], overview
        )

    def verdicts(self, run: RunInfo) -> list[str]:
        """Return sentences on the skill at each lead, and on the stations that have no score."""
        lines = []
        for lead, rows in self.scored.groupby("lead"):
            lines.append(
                f"At lead {lead} the forecast is significantly ahead of every baseline at "
                f"{_count_ahead(rows)} of {len(rows)} stations. Its median test NSE is "
                f"{rows['model'].median():.3f}, and its median gain over the best baseline "
                f"{rows['gain'].median():+.3f}."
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

    def _station_list(self, run: RunInfo, with_chapters: Sequence[SearchResult]) -> Block:
        """Return the report's sortable table of all stations, with their warnings and notes."""
        header, rows = _shown_table(self.table)
        detailed = {search.info.name for search in with_chapters}
        for row, search in zip(rows, self.table["search"], strict=True):
            if search.info.name in detailed:
                row[0] = Link(row[0], chapter_key(search.info))
            row.append(" ".join([*search.info.warnings, *search.notes]))
        blank = [None] * (len(header) - 1)
        left_out = [[name, *blank, f"Left out. {reason}"] for name, reason in run.left_out.items()]
        text = "Those left out and those with the least gain come first. "
        if len(detailed) >= len(self.scored):
            text += "Each station that has a score has its details on this page: click its name."
        else:
            stations = dict.fromkeys(search.labels["station"] for search in with_chapters)
            text += (
                f"This page has details for the linked rows, which are of "
                f"{', '.join(map(str, stations))}. For any station's own page: "
                "hydrotune report DIR --station NAME"
            )
        table = ([*header, "notes"], left_out + rows)
        return Block("Stations", text, table=table, sortable=True, rows_in_html=_ROWS_IN_HTML)


def _count_ahead(rows: pd.DataFrame) -> int:
    return int((rows["significant"] == "yes").sum())


def _station_row(search: SearchResult) -> dict[str, Any]:
    row = {"station": search.labels["station"], "lead": search.labels["lead"], "search": search}
    if winner := winner_scores(search):
        nse = winner.test("nse")
        gain = nse["model"] - max(nse[name] for name in BASELINES if name in nse)
        row |= nse | {"gain": gain, "coverage": winner.skill["coverage"]}
        row["significant"] = "yes" if is_ahead(winner) else "no"
    return row


def _shown_table(rows: pd.DataFrame) -> Table:
    cells = rows[["station", "lead", *_HEADINGS]].astype(object).replace({np.nan: None})
    return ["Station", "lead", *_HEADINGS.values()], cells.to_numpy().tolist()
