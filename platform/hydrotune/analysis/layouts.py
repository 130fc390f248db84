"""A summary laid out as sections of text and tables, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydrotune.analysis.audit import ARMS
from hydrotune.analysis.verdicts import FUTURE_DATA, headline
from hydrotune.analysis.wording import grouped, label_text, metric_name, number, varying_labels
from hydrotune.errors import listing

MOST_IN_DETAIL = 3
_SHOWN_METRICS = ("nse", "rmse", "mae", "kge", "pi")

Entry = Mapping[str, Any]
Table = tuple[list[str], list[list[Any]]]
"""A header and rows."""


@dataclass
class Section:
    title: str
    lines: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def sections(summary: Mapping[str, Any]) -> Iterator[Section]:
    searches = summary["searches"]
    caution = [FUTURE_DATA] if summary["uses_future_data"] else []
    if "comparisons" in summary:
        for found in summary["comparisons"]:
            title = f"{label_text(found['problem']) or 'Searchers'}: median (quartiles)"
            yield Section(title, [], [_comparison_table(found)], [found["verdict"], *caution])
    elif "audits" in summary:
        yield _audit(summary["audits"])
    elif "table" in summary:
        notes = [*_unbeaten(searches), *caution]
        yield Section("Test scores", [], [_variant_table(searches, summary["table"])], notes)
    elif len(searches) > MOST_IN_DETAIL or "station" in searches[0]:
        yield Section("Test NSE", [], [_overview(searches)], [*_unbeaten(searches), *caution])
    else:
        yield from (detail(search, varying_labels(searches)) for search in searches)
    if summary["left_out"]:
        yield Section("Stations left out", notes=list(summary["left_out"].values()))


def detail(search: Entry, labels: Sequence[str]) -> Section:
    shown = {key: search[key] for key in ("target", *labels, "lead") if key in search}
    title = label_text(shown) or "Result"
    if search["best_params"] is None:
        return Section(f"{title}: no trial succeeded", notes=search["notes"])
    score = f"{metric_name(search['metric'])} {number(search['best_value'])}"
    groups: dict[str, list[str]] = {}
    for name, value in search["best_params"].items():
        group, _, key = name.rpartition(".")
        groups.setdefault(f"{group}: " if group else "", []).append(f"{key}={number(value)}")
    section = Section(
        f"{title}: trial {search['best_trial']} of {search['trials']} is best, with {score}",
        [group + "  ".join(settings) for group, settings in groups.items()],
        notes=search["notes"],
    )
    if members := search.get("ensemble"):
        numbers = listing([str(member["trial"]) for member in members])
        section.lines.append(f"The winner is an ensemble of {len(members)} trials: {numbers}.")
    if front := search.get("pareto_front"):
        header = ["Pareto front: trial", *map(metric_name, front[0]["values"])]
        section.tables.append((header, [[t["number"], *t["values"].values()] for t in front]))
    if "scores" in search:
        metrics = dict.fromkeys([search["metric"].removeprefix("validation_"), *_SHOWN_METRICS])
        rows = [
            ["winner" if name == "model" else name, *(splits["test"][m] for m in metrics)]
            for name, splits in search["scores"].items()
        ]
        section.tables.append((["Test period", *(metric.upper() for metric in metrics)], rows))
        section.notes = [headline(search), *(n for n in section.notes if n not in headline(search))]
    return section


def _test(search: Entry, metric: str, forecast: str = "model") -> float | None:
    return search["scores"][forecast]["test"][metric] if "scores" in search else None


def _overview(searches: Sequence[Entry]) -> Table:
    keys = varying_labels(searches) or ["station"]
    forecasts = ["model", "persistence", "climatology", "linear"]
    rows = [[*(s[key] for key in keys), *(_test(s, "nse", f) for f in forecasts)] for s in searches]
    return [*keys, "winner", *forecasts[1:]], rows


def _variant_table(searches: Sequence[Entry], metrics: Sequence[str]) -> Table:
    """As the papers print it: a row for each model, and for each metric a column for each lead."""
    leads = list(dict.fromkeys(search["lead"] for search in searches))
    rows = []
    for shared, of_station in grouped(searches, ("variant", "lead", "searcher", "protocol")):
        variants: dict[str, list[Entry]] = {}
        for search in of_station:
            variants.setdefault(search["variant"], []).append(search)
        widest = max(variants.values(), key=lambda group: len(group[0].get("chosen", ())))
        shown = [(name, "model", group) for name, group in variants.items()]
        shown += [(f"({name})", name, widest) for name in ("persistence", "climatology", "linear")]
        for name, forecast, group in shown:
            cells = [_test(search, metric, forecast) for metric in metrics for search in group]
            rows.append([label_text(shared | {"variant": name}), *cells])
    header = [m.upper() + (f" {lead}" if len(leads) > 1 else "") for m in metrics for lead in leads]
    return ["Model" + (", by lead" if len(leads) > 1 else ""), *header], rows


def _unbeaten(searches: Sequence[Entry]) -> list[str]:
    weak = sum(any("does not beat" in note for note in search["notes"]) for search in searches)
    count = f"{weak} of {len(searches)} winners do not beat every baseline. " if weak else ""
    return [f"{count}summary.json has each search's best parameters and notes."]


def _audit(found: Sequence[Entry]) -> Section:
    names = [label_text(audit["problem"]) for audit in found]
    rows = [
        [n or "test NSE", *map(a["test_nse"].get, ARMS)] for n, a in zip(names, found, strict=True)
    ]
    notes = [f"{n}: {a['verdict']}".removeprefix(": ") for n, a in zip(names, found, strict=True)]
    header = ["", "forecast", "hindcast*", "shuffled hindcast*", "no SSA"]
    return Section("Audit: test NSE (* uses future data)", [], [(header, rows)], notes)


def _comparison_table(comparison: Entry) -> Table:
    name = metric_name(comparison["metric"])
    scores = {"best": f"Best {name}", "test": f"Winner's {name.replace('validation', 'test')}"}
    scores = {key: v for key, v in scores.items() if f"{key}_median" in comparison["searchers"][0]}
    leader = comparison["searchers"][0]["searcher"]
    p = {test["b"]: test["p"] for test in comparison["tests"] if test["a"] == leader}

    def spread(row: Mapping[str, Any], key: str) -> str:
        low, median, high = (number(row[f"{key}_{part}"]) for part in ("q1", "median", "q3"))
        return f"{median} ({low} to {high})"

    rows = [
        [
            row["searcher"],
            *(spread(row, k) for k in scores),
            f"{row['mean_rank']:.1f}",
            p.get(row["searcher"]),
        ]
        for row in comparison["searchers"]
    ]
    return ["Searcher", *scores.values(), "Mean rank", f"p against {leader}"], rows
