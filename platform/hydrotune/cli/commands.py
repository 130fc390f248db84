"""The commands. Each imports its libraries when it runs, which keeps `--help` quick."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import hydrotune
from hydrotune.cli import jobs, service
from hydrotune.cli import options as o
from hydrotune.cli.exits import reported
from hydrotune.errors import InputError, join_names, warn

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Show it.")] = False) -> None:
    """Hyperparameter search for rainfall and flow forecasts. Try: hydrotune run quickstart"""
    if version:
        print(f"hydrotune {hydrotune.__version__}")
        raise typer.Exit


@app.command("audit", help="Show how much of SSA's hindcast skill survives in real time.")
@app.command(help="Run a search, or resume it.")
def run(
    context: typer.Context,
    experiment: o.Experiment,
    data: o.Data = None,
    target: o.Target = None,
    inputs: o.Inputs = None,
    select: o.Select = None,
    join: o.Join = None,
    weather: o.Weather = None,
    searcher: o.Searcher = None,
    trials: o.Trials = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    address: o.Address = None,
    tracking_uri: o.TrackingUri = None,
    out: o.Out = None,
    set: o.Set = None,
    full: o.Full = False,
    quiet: o.Quiet = False,
) -> None:
    _search(**locals())


@app.command()
def compare(
    context: typer.Context,
    experiment: o.Experiment,
    searchers: Annotated[str, typer.Option(metavar="A,B,...", help="Random search is added.")],
    seeds: Annotated[int, typer.Option(metavar="N", help="Searches for each searcher.")] = 10,
    data: o.Data = None,
    target: o.Target = None,
    inputs: o.Inputs = None,
    select: o.Select = None,
    join: o.Join = None,
    weather: o.Weather = None,
    trials: o.Trials = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    address: o.Address = None,
    tracking_uri: o.TrackingUri = None,
    out: o.Out = None,
    set: o.Set = None,
    full: o.Full = False,
    quiet: o.Quiet = False,
) -> None:
    """Compare searchers over several seeds, at an equal number of trials."""
    _search(**locals())


def _search(context: typer.Context, experiment: str, inputs: str | None, **options: Any) -> None:
    with reported("Interrupted. Finished trials are kept: repeat the same command to resume."):
        from hydrotune.tracking.mirror import start_early

        start_early(options["tracking_uri"])
        from hydrotune.cli.display import show_result
        from hydrotune.tracking.store import redact

        uri = options["tracking_uri"] or ""
        command = o.command_line(uri)
        search = getattr(hydrotune, str(context.command.name))
        result = search(experiment, inputs=o.comma_list(inputs), command=command, **options)
        show_result(result, redact(uri, uri))


app.add_typer(service.app)


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(help="A record, or example:NAME.")],
    json: o.Json = False,
    lags: Annotated[
        bool, typer.Option("--lags", help="Add statistics and suggested lags.")
    ] = False,
    max_lag: Annotated[int, typer.Option(min=1, max=400, help="The most, for --lags.")] = 15,
    target: o.Target = None,
    inputs: o.Inputs = None,
    select: o.Select = None,
    join: o.Join = None,
    set: o.Set = None,
) -> None:
    """Show what is read from a record, and how."""
    with reported():
        from hydrotune.cli.display import show_record
        from hydrotune.experiment.loading import gather_overrides, load_data
        from hydrotune.files import to_json
        from hydrotune.objectives.forecast.data import open_inputs, read_sources

        data = load_data(gather_overrides(file, select=select, join=join, assignments=set))
        record = read_sources(data, open_inputs(data, Path.cwd()))
        for doubt in record.doubts:
            warn(doubt)
        found = {}
        if lags:
            from hydrotune.cli.lags import show_survey, survey

            found = survey(record, target or "any:flow", o.comma_list(inputs), max_lag)
        if json:
            print(to_json(record.describe() | found), end="")
            return
        show_record(record)
        if found:
            show_survey(found)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("experiment.yaml"),
    function: Annotated[
        bool, typer.Option("--function", help="For your own function, with one to start from.")
    ] = False,
) -> None:
    """Write a commented experiment to edit."""
    with reported():
        from hydrotune.experiment.definitions import shipped

        sources = {file: Path(hydrotune.__file__).with_name("experiment") / "template.yaml"}
        if function:
            example = shipped("experiment")["network"]
            sources = {file: example, file.with_name("objective.py"): example.with_suffix(".py")}
        try:
            for new in filter(Path.exists, sources):
                raise FileExistsError(None, "File exists", str(new))
            for new, source in sources.items():
                text = source.read_text(encoding="utf-8").replace("THIS_FILE", file.name)
                new.write_text(text.replace("network.py", "objective.py"), encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"{error.filename}: {error.strerror}. Give another file name."
            ) from None
        print(f"Wrote {join_names(sources)}. Edit, then: hydrotune run {shlex.quote(str(file))}")


@app.command("list")
def list_() -> None:
    """Name the shipped experiments, spaces, searchers and example records."""
    from hydrotune.cli.display import show_catalogue

    show_catalogue()


app.add_typer(jobs.app)


@app.command()
def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="An output folder, or several to compare."),
    ],
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="A page for one station of a network.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For several. Default: comparison.html.")
    ] = None,
) -> None:
    """Make report.html again from a folder, finished or not; or a page that compares several."""
    with reported():
        from hydrotune.cli.reports import write_page

        print(write_page([folder.expanduser() for folder in folders], station, out))


@app.command()
def sync(folder: o.Folder, tracking_uri: o.TrackingUri = None) -> None:
    """Send MLflow the runs that it lacks. By default, to the store that the search used."""
    with reported():
        from hydrotune.tracking.sync import sync as send

        print(send(folder, tracking_uri))


@app.command()
def ui(
    tracking_uri: o.TrackingUri = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000,
) -> None:
    """Open MLflow's UI on the same store, on loopback."""
    with reported("Stopped."):
        from hydrotune.tracking.ui import serve

        serve(tracking_uri, port)
