"""Prints the results of the commands on standard output, as lines and tables."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hydrotune.errors import printable
from hydrotune.operating_system import quote_argument
from hydrotune.report.wording import elapsed, number, parameters_text

if TYPE_CHECKING:
    from hydrotune.records.record import Record
    from hydrotune.results.folder import Folder
    from hydrotune.results.result import Result
    from hydrotune.results.status import Status

_MAX_EPISODES_SHOWN = 50


def show_result(
    result: "Result", *, tracking_uri: str | None = None, job_id: str | None = None
) -> None:
    """Print the outcome of a run, where its files are, and what the user can do next.

    Args:
        result: The run's result.
        tracking_uri: The value of --tracking-uri, if the user gave one.
        job_id: The job's id, if the run was a job on a cluster.
    """
    from hydrotune.objectives import presenter_of
    from hydrotune.results.folder import Folder

    folder = Folder(result.out)
    for section in presenter_of(folder.run).sections(folder):
        print_line(f"\n{section.title}", "bold")
        for line in section.lines:
            print_line(f"  {line}")
        for header, rows in section.tables:
            print_table(header, rows)
        for note in section.notes:
            print_line(note, "yellow")
    print_line(f"\nFiles: {result.out}")
    if len(folder.searches) == 1 and result.best_folder:
        print_line(f"       {result.best_folder} has the best trial's")
    print_line("Next:  " + "\n       ".join(_next_steps(result, folder, tracking_uri, job_id)))
    _show_mlflow_link(result.summary["mlflow"])


def _next_steps(
    result: "Result", folder: "Folder", tracking_uri: str | None, job_id: str | None
) -> list[str]:
    """Return the commands and actions that make sense after this run."""
    from hydrotune.tracking.store import redact

    run, searches = folder.run, folder.searches
    steps = []
    if job_id:
        steps.append(f"hydrotune fetch {job_id} --out DIR")
    elif (result.out / "report.html").exists():
        steps.append(f"open {result.out / 'report.html'} in a browser")

    mlflow = result.summary["mlflow"]
    if mlflow["experiment_id"] and not mlflow["tracking_uri"].startswith("http"):
        command = "hydrotune ui"
        if tracking_uri:
            command += f" --tracking-uri {quote_argument(redact(tracking_uri, tracking_uri))}"
        steps.append(command)

    if any(search.get("model") for search in result.summary["searches"]):
        place = "DIR" if job_id else quote_argument(str(result.out))
        command = f"hydrotune predict {place} --data FILE"
        if "weather" in run.searches[0].mlflow_params:
            command += " --weather FILE"
        if all(search.get("lead") == 0 for search in result.summary["searches"]):
            command += " --every-origin"  # a simulation is wanted for a period, not for one step
        steps.append(command)

    if not all(search.done for search in searches):
        steps.append("repeat the command to resume")
    elif run.mode != "refit":
        steps.append("repeat the command with more --trials to continue the search")
    return steps


def _show_mlflow_link(mlflow: dict[str, Any]) -> None:
    """Print the link to the run's searches in MLflow, given the `mlflow` entry of its summary."""
    uri = mlflow["tracking_uri"]
    if not mlflow["experiment_id"] or uri.startswith("databricks"):
        return
    view = mlflow["views"]["searches"]
    if uri.startswith("http"):
        server = uri.replace("***@", "").rstrip("/")
        print_line(f"MLflow: {server}/{view}")
    else:
        print_line(f"MLflow, once `hydrotune ui` is running: http://127.0.0.1:5000/{view}")


def show_evaluation(rows: list[dict[str, Any]]) -> None:
    """Print the rows of `hydrotune.evaluate` as a table, and then each row's verdict."""
    keys = [key for key in ("station", "lead", "first", "last", "steps") if key in rows[0]]
    scores = {"nse": "NSE", "test_nse": "in its test", "coverage": "coverage"}
    scores |= {"bias": "bias", "pbias": "bias (%)"}
    scores |= {f"{name}_nse": name for name in ("persistence", "climatology", "linear")}
    print_table([*keys, *scores.values()], ([row[key] for key in (*keys, *scores)] for row in rows))
    for row in rows:
        place = f"{row['station']}, lead" if "station" in row else "Lead"
        print_line(f"{place} {row['lead']}: {row['verdict']}", "yellow" if row["worse"] else "")


def show_status(status: "Status") -> None:
    """Print the overall progress, a row for each search, and one for each running trial."""
    print_line(f"{status.state}: {status.finished} of {status.trials} trials", "bold")
    if status.reason:
        print_line(status.reason)
    several = len(status.searches) > 1
    keys = ["name", "state", "finished", "trials", "failed", "metric", "best_value"]
    if several:
        keys.insert(1, "number")
    print_table(keys, ([getattr(search, key) for key in keys] for search in status.searches))

    rows = []
    for trial in status.running:
        row: dict[str, Any] = {"running trial": trial.number}
        if several:
            row["search"] = trial.search
        if any(each.repeat for each in status.running):
            row["repeat"] = trial.repeat
        row |= {"step": trial.step, "value": trial.value, "time": elapsed(trial.seconds)}
        rows.append(row | {"host": trial.host, "parameters": parameters_text(trial.params)})
    if rows:
        print_table(rows[0], (row.values() for row in rows))


def show_record(record: "Record") -> None:
    """Print a record's columns, what was guessed in reading it, and what cannot be used."""
    described = record.describe()
    print_line(f"{record.source}: {len(record.frame):,} steps of one {described['step']}", "bold")
    keys = ("name", "first", "last", "count", "missing", "min", "max", "sum")
    print_table(keys, ([column[key] for key in keys] for column in described["columns"]))
    for note in record.guesses:
        print_line(f"- {note}")
    for problem in record.problems.values():
        print_line(f"Cannot be used as it is: {problem}", "yellow")


def show_suspects(episodes: list[dict[str, Any]]) -> None:
    """Print a row for each run of suspect readings, as `list_episodes` gives them."""
    if not episodes:
        return
    count = sum(episode["steps"] for episode in episodes)
    print_line(f"\nSuspect readings: {count:,}. Check them against the gauge's log.", "bold")
    shown = episodes[:_MAX_EPISODES_SHOWN]
    print_table([key.replace("_", " ") for key in shown[0]], (each.values() for each in shown))
    if len(episodes) > len(shown):
        print_line(f"These are the first {len(shown)} of {len(episodes):,} runs. --json has all.")


def show_catalogue() -> None:
    """Print every name that `hydrotune list` offers, each with a short description."""
    from hydrotune.experiment.definitions import shipped
    from hydrotune.records.unpacking.examples import EXAMPLES, PREFIX
    from hydrotune.searchers.pruners import BUILT_IN as PRUNERS
    from hydrotune.searchers.registry import installed_searchers

    def headlines(kind: str) -> dict[str, str]:
        """Return the comment on the first line of each shipped file of this kind."""
        texts = {name: path.read_text("utf-8") for name, path in shipped(kind).items()}
        return {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}

    sections = {
        "Experiments": headlines("experiment"),
        "Spaces": headlines("space"),
        "Searchers": {
            "auto": "picks one of these to suit the space and the number of trials",
            **installed_searchers(),
        },
        "Pruners": {name: path for name, (path, _) in PRUNERS.items()},
        "Example records": {PREFIX + name: credit for name, (_, credit) in EXAMPLES.items()},
    }
    for title, entries in sections.items():
        print_line(title, "bold")
        for name, text in entries.items():
            print_line(f"  {name:<21}{text}")


def print_line(text: str, style: str = "") -> None:
    """Print text in a style of Rich, such as bold. Markup in the text is not interpreted."""
    Console().print(Text(printable(text), style), soft_wrap=True)


def print_table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    """Print a table, with its numbers rounded and all but the first column aligned right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        justify: Any = "right" if index else "left"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(number(cell))) for cell in row))
    console = Console()
    if not console.is_terminal:  # a file or a pipe has room for whole lines
        console.width = 1000
    console.print("", table, "")
