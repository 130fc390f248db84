"""A network of stations as one result: how skill is spread, and where it is worst."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.forecasting.evaluation.skill import BASELINES, WITHOUT
from hydrotune.objectives.forecast.verdicts import best_of, tested
from hydrotune.report.render import Block, Section, Table
from hydrotune.report.wording import grouped
from hydrotune.results.values import RunInfo, SearchResult

_WORST = 5
_SHOWN = {
    "model": "NSE",
    **{name: name for name in BASELINES},
    "gain": "gain",
    "coverage": "coverage",
}


def is_network(searches: Sequence[SearchResult]) -> bool:
    return len({search.labels.get("station") for search in searches}) > 1


class StationNetwork:
    """For each station and lead, the search that `predict` would use."""

    def __init__(self, searches: Sequence[SearchResult]) -> None:
        groups = grouped(searches, ("variant", "arm", "protocol", "searcher", "seed"))
        rows = []
        for _, group in groups:
            search = best_of([own for own in group if own.test_results] or group)
            row = {"station": search.labels["station"], "lead": search.labels["lead"]}
            if found := tested(search):
                nse = found.test("nse")
                gain = nse["model"] - max(nse[name] for name in BASELINES)
                row |= nse | {"gain": gain, "coverage": found.skill["coverage"]}
            rows.append(row | {"search": search})
        more = [name for name in WITHOUT if any(name in row for row in rows)]
        table = pd.DataFrame(rows).reindex(columns=["station", "lead", *_SHOWN, *more, "search"])
        self.table = table.sort_values("gain", na_position="first", kind="stable")
        """The worst first."""
        self.scored = self.table.dropna(subset="gain")

    @property
    def telling(self) -> list[SearchResult]:
        """The worst, the middle and the best."""
        count = len(self.scored)
        places = dict.fromkeys((0, count // 2, count - 1)) if count else {}
        return [self.scored["search"].iloc[place] for place in places]

    def verdicts(self, run: RunInfo) -> list[str]:
        lines = [
            f"At lead {lead} the forecast is ahead of every baseline at {(own['gain'] > 0).sum()} "
            f"of {len(own)} stations. Its median test NSE is {own['model'].median():.3f}, and its "
            f"median gain over the best baseline {own['gain'].median():+.3f}."
            for lead, own in self.scored.groupby("lead")
        ]
        if len(unscored := self.table.loc[self.table["gain"].isna(), "station"].unique()):
            lines.append(f"Without a test score: {join_names(unscored)}.")
        if run.left_out:
            lines.append(f"Left out ({len(run.left_out)}): {join_names(run.left_out)}.")
        return lines

    def summary(self, run: RunInfo, notes: Sequence[str]) -> Section:
        rows = [
            [
                lead,
                "winner" if name == "model" else name,
                *own[name].quantile([0, 0.25, 0.5, 0.75, 1]),
            ]
            for lead, own in self.scored.groupby("lead")
            for name in ("model", *BASELINES, *WITHOUT)
            if name in own
        ]
        spread = ["Lead", "forecast", "lowest", "25%", "median", "75%", "highest"], rows
        header, worst = self._rows(self.scored.head(_WORST))
        tables = [spread, (["Least gain", *header[1:]], worst)]
        title = f"Test NSE at {self.table['station'].nunique()} stations"
        return Section(title, [], tables, [*self.verdicts(run), *notes])

    def listing(self, run: RunInfo) -> Block:
        header, rows = self._rows(self.table)
        for row, search in zip(rows, self.table["search"], strict=True):
            row.append(" ".join([*search.info.doubts, *search.notes]))
        blank = [None] * (len(header) - 1)
        left_out = [[name, *blank, f"Left out. {why}"] for name, why in run.left_out.items()]
        text = (
            "Those left out and those with the least gain over their best baseline come first. "
            "Click a heading to sort. For a station's own page: hydrotune report DIR --station NAME"
        )
        return Block("Stations", text, table=([*header, "notes"], left_out + rows), sortable=True)

    def _rows(self, table: pd.DataFrame) -> Table:
        cells = table[["station", "lead", *_SHOWN]].astype(object).replace({np.nan: None})
        return ["Station", "lead", *_SHOWN.values()], cells.to_numpy().tolist()
