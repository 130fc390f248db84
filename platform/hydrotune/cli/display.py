"""What the commands print on standard output."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hydrotune.analysis.verdicts import FUTURE_DATA
from hydrotune.analysis.wording import (
    comparison_table,
    label_text,
    metric_name,
    number,
    varying_labels,
)
from hydrotune.errors import printable

if TYPE_CHECKING:
    from hydrotune.experiment.result import Result
    from hydrotune.records.record import Record

_SHOWN_METRICS = ("nse", "rmse", "mae", "kge", "pi")
_MOST_IN_DETAIL = 3


def show_result(result: "Result", uri_option: str) -> None:
    searches = result.summary["searches"]
    in_detail = len(searches) <= _MOST_IN_DETAIL and "comparisons" not in result.summary
    if "comparisons" in result.summary:
        for comparison in result.summary["comparisons"]:
            say(f"\n{label_text(comparison['problem']) or 'Searchers'}: median (quartiles)", "bold")
            table(*comparison_table(comparison))
            say(comparison["verdict"])
    elif in_detail:
        for search in searches:
            _show_search(search)
    else:
        _show_overview(searches)
    if result.summary["uses_future_data"] and not in_detail:
        say(FUTURE_DATA, "yellow")
    say(f"\nFiles: {result.out}")
    if result.summary["mlflow"]["experiment_id"]:
        store = f" --tracking-uri {shlex.quote(uri_option)}" if uri_option else ""
        say(f"Next:  hydrotune ui{store}   (compare the trials in MLflow)")
    say("       repeat the command with more --trials to search on")


def _show_search(search: Mapping[str, Any]) -> None:
    title = f"{search['target']}, lead {search['lead']}" if "lead" in search else "Result"
    if search["best_params"] is None:
        say(f"\n{title}: no trial succeeded", "bold")
    else:
        metric = metric_name(search["metric"])
        say(
            f"\n{title}: trial {search['best_trial']} of {search['trials']} is best, "
            f"with {metric} {number(search['best_value'])}",
            "bold",
        )
        groups: dict[str, list[str]] = {}
        for name, value in search["best_params"].items():
            group, _, key = name.rpartition(".")
            groups.setdefault(group, []).append(f"{key}={number(value)}")
        for group, settings in groups.items():
            say(f"  {group + ': ' if group else ''}{'  '.join(settings)}")
    if "scores" in search:
        metrics = dict.fromkeys([search["metric"].removeprefix("validation_"), *_SHOWN_METRICS])
        table(
            ["Test period", *(metric.upper() for metric in metrics)],
            (
                ["winner" if name == "model" else name, *(splits["test"][m] for m in metrics)]
                for name, splits in search["scores"].items()
            ),
        )
    for note in search["notes"]:
        say(note, "yellow")


def _show_overview(searches: Sequence[Mapping[str, Any]]) -> None:
    keys = varying_labels(searches)
    rows = []
    for search in searches:
        test = {name: splits["test"]["nse"] for name, splits in search.get("scores", {}).items()}
        rows.append([*(search[key] for key in keys), search["best_value"], *test.values()])
    scored: Mapping[str, Any] = next(
        (search["scores"] for search in searches if "scores" in search), {}
    )
    names = ["test NSE" if name == "model" else name for name in scored]
    table([*keys, metric_name(searches[0]["metric"]), *names], rows)
    say("summary.json has each search's best parameters and notes.")


def show_record(record: "Record") -> None:
    described = record.describe()
    say(f"{record.source}: {len(record.frame):,} steps of one {described['step']}", "bold")
    keys = ("name", "first", "last", "count", "missing", "min", "max", "sum")
    table(keys, ([column[key] for key in keys] for column in described["columns"]))
    for note in record.notes:
        say(f"- {note}")


def show_catalogue() -> None:
    from hydrotune.experiment.shipped import headline, shipped
    from hydrotune.records.examples import EXAMPLES, PREFIX
    from hydrotune.search.samplers import searchers

    sections = {
        "Experiments": {name: headline(path) for name, path in shipped("experiment").items()},
        "Spaces": {name: headline(path) for name, path in shipped("space").items()},
        "Searchers": searchers(),
        "Example records": {PREFIX + name: credit for name, (_, credit) in EXAMPLES.items()},
    }
    for title, entries in sections.items():
        say(title, "bold")
        for name, text in entries.items():
            say(f"  {name:<21}{text}")


def say(text: str, style: str = "") -> None:
    Console().print(Text(printable(text), style), soft_wrap=True)


def table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        justify: Any = "right" if index else "left"
        shown.add_column(Text(printable(name)), justify=justify, overflow="fold")
    for row in rows:
        shown.add_row(*(Text(printable(number(cell))) for cell in row))
    console = Console()
    if not console.is_terminal:  # a file or a pipe has room for whole lines
        console.width = 1000
    console.print("", shown, "")
