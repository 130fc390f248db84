"""`predict --plot`: the recent record, and the forecast's fan across leads."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from hydrotune.errors import InputError
from hydrotune.files import replace_file
from hydrotune.report.figures import MUTED, OBSERVED, PREDICTED, plain

_MOST_STATIONS, _FEWEST_STEPS = 12, 21


def draw_fans(
    path: Path, stations: Mapping[str | None, tuple[pd.DataFrame, pd.Series]], step: str
) -> None:
    if len(stations) > _MOST_STATIONS:
        raise InputError(
            f"--plot draws up to {_MOST_STATIONS} stations. Choose one with --station."
        )
    made = Figure(figsize=(9, 0.6 + 3.4 * len(stations)), layout="constrained")
    panels = made.subplots(len(stations), squeeze=False)[:, 0]
    for axes, (name, (table, observed)) in zip(panels, stations.items(), strict=True):
        _draw(
            axes,
            table[table["origin"] == table["origin"].max()].sort_values("lead"),
            observed,
            step,
        )
        axes.set_title(plain(name or ""), loc="right")
    made.savefig(content := io.BytesIO(), format=path.suffix[1:].lower(), dpi=120)
    try:
        replace_file(path, content.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --plot.") from None


def _draw(axes: Any, table: pd.DataFrame, observed: pd.Series, step: str) -> None:
    origin = table["origin"].iloc[0]
    past = pd.date_range(end=origin, periods=max(_FEWEST_STEPS, 4 * table["lead"].max()), freq=step)
    recent = observed.reindex(past)
    fan = table.set_index("time").drop(columns=["lead", "origin"])
    chances = fan.filter(like="p_above_")
    fan = pd.concat([pd.DataFrame(recent.iloc[-1], [origin], fan.columns), fan])
    levels = [name for name in fan if name.startswith("q")]
    pairs = list(zip(levels, levels[::-1], strict=True))[: len(levels) // 2]
    labels = {"lower": "interval"} | {low: f"{low} to {high}" for low, high in pairs[:3]}
    clear = 1.0
    for low, high in [("lower", "upper"), *pairs]:
        alpha = 0.15 if low == "lower" else 0.25
        axes.fill_between(fan.index, fan[low], fan[high], color=PREDICTED, alpha=alpha, lw=0)
        clear *= 1 - alpha
        if low in labels:  # a band's colour is that of all the bands that lie under it
            axes.fill_between([], [], color=PREDICTED, alpha=1 - clear, lw=0, label=labels[low])
    axes.plot(recent, ".-", color=OBSERVED, label="observed")
    axes.plot(fan["predicted"], ".-", color=PREDICTED, label="forecast", markevery=slice(1, None))
    top = 2 * max(fan["upper"].max(), recent.max())
    for name, chance in chances.items():
        if (level := float(name.removeprefix("p_above_"))) <= top:
            label = f"{level:g}: chance up to {chance.max():.0%}"
            axes.axhline(level, color=MUTED, ls="--", lw=1, label=label)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set_title(f"From {str(origin).removesuffix(' 00:00:00')}", loc="left")
    axes.set_ylabel(plain(observed.name))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
