"""What the commands print on standard output."""

import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hydrotune.errors import printable
from hydrotune.report.wording import (
    number,
)

if TYPE_CHECKING:
    from hydrotune.records.record import Record
    from hydrotune.results.result import Result
    from hydrotune.results.status import Status


def show_result(result: "Result", uri_option: str, job: str | None = None) -> None:
    from hydrotune.objectives import presenter_of
    from hydrotune.results.folder import Folder

    folder = Folder(result.out)
    for section in presenter_of(folder.run).sections(folder):
        say(f"\n{section.title}", "bold")
        for line in section.lines:
            say(f"  {line}")
        for header, rows in section.tables:
            table(header, rows)
        for note in section.notes:
            say(note, "yellow")
    say(f"\nFiles: {result.out}")
    out, store = shlex.quote(str(result.out)), result.summary["mlflow"]
    served, steps = store["tracking_uri"].startswith("http"), []
    if job:
        steps.append(f"hydrotune fetch {job} --out DIR")
    elif (result.out / "report.html").exists():
        steps.append(f"open {result.out / 'report.html'} in a browser")
    if store["experiment_id"] and not served:
        steps.append(
            "hydrotune ui" + (f" --tracking-uri {shlex.quote(uri_option)}" if uri_option else "")
        )
    weather = " --weather FILE" * ("weather" in folder.run.searches[0].mlflow_params)
    if any(search.get("model") for search in result.summary["searches"]):
        steps.append(f"hydrotune predict {'DIR' if job else out} --data FILE{weather}")
    if folder.run.mode != "refit":
        steps.append("repeat the command with more --trials to search on")
    say("Next:  " + "\n       ".join(steps))
    if store["experiment_id"] and not store["tracking_uri"].startswith("databricks"):
        root = store["tracking_uri"].replace("***@", "") if served else "http://127.0.0.1:5000"
        when = "" if served else ", once `hydrotune ui` is running"
        say(f"MLflow{when}: {root.rstrip('/')}/{store['views']['searches']}")


def show_evaluation(rows: list[dict[str, Any]]) -> None:
    keys = [key for key in ("station", "lead", "first", "last", "steps") if key in rows[0]]
    scores = {"nse": "NSE", "test_nse": "in its test", "coverage": "coverage"}
    scores |= {f"{name}_nse": name for name in ("persistence", "climatology", "linear")}
    table([*keys, *scores.values()], ([row[key] for key in (*keys, *scores)] for row in rows))
    for row in rows:
        place = f"{row['station']}, lead" if "station" in row else "Lead"
        say(f"{place} {row['lead']}: {row['verdict']}", "yellow" if row["worse"] else "")


def show_status(status: "Status") -> None:
    say(f"{status.state}: {status.finished} of {status.trials} trials", "bold")
    keys = ("name", "state", "finished", "trials", "failed", "metric", "best_value")
    table(keys, ([getattr(search, key) for key in keys] for search in status.searches))


def show_record(record: "Record") -> None:
    described = record.describe()
    say(f"{record.source}: {len(record.frame):,} steps of one {described['step']}", "bold")
    keys = ("name", "first", "last", "count", "missing", "min", "max", "sum")
    table(keys, ([column[key] for key in keys] for column in described["columns"]))
    for note in record.guesses:
        say(f"- {note}")
    for problem in record.problems.values():
        say(f"Cannot be used as it is: {problem}", "yellow")


def show_catalogue() -> None:
    from hydrotune.experiment.definitions import shipped
    from hydrotune.records.unpacking.examples import EXAMPLES, PREFIX
    from hydrotune.searchers.pruners import BUILT_IN as PRUNERS
    from hydrotune.searchers.registry import installed_searchers

    def headlines(kind: str) -> dict[str, str]:
        texts = {name: path.read_text("utf-8") for name, path in shipped(kind).items()}
        return {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}

    sections = {
        "Experiments": headlines("experiment"),
        "Spaces": headlines("space"),
        "Searchers": {"auto": "one of these, by the space and the budget", **installed_searchers()},
        "Pruners": {name: path for name, (path, _) in PRUNERS.items()},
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
