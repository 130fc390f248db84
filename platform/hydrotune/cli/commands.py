"""The `hydrotune` command's list of subcommands, and those that search or read a folder.

The subcommands for jobs are in jobs.py, those that steer a search in steering.py, and those that
use a fitted model in models.py. Each imports its libraries only when it runs, which keeps `--help`
quick.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

import hydrotune
from hydrotune.cli import jobs, models, options, steering
from hydrotune.cli.exits import reporting_errors
from hydrotune.errors import InputError, join_names, printable, warn
from hydrotune.operating_system import quote_argument

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print hydrotune's version and exit.")
    ] = False,
) -> None:
    """Tune the hyperparameters of a river forecast, or of your own function or program.

    To see it work, try: hydrotune run quickstart
    """
    if version:
        print(f"hydrotune {hydrotune.__version__}")
        raise typer.Exit


@app.command(
    "audit", help="Measure how much of an SSA model's skill comes from seeing future data."
)
@app.command(help="Run an experiment's searches, or resume them.")
def run(
    context: typer.Context,
    experiment: options.Experiment,
    data: options.Data = None,
    target: options.Target = None,
    inputs: options.Inputs = None,
    select: options.Select = None,
    join: options.Join = None,
    weather: options.Weather = None,
    searcher: options.Searcher = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    address: options.Address = None,
    tracking_uri: options.TrackingUri = None,
    out: options.Out = None,
    set: options.Set = None,
    full: options.Full = False,
    keep_trials: options.KeepTrials = False,
    retry_failed: options.RetryFailed = False,
    quiet: options.Quiet = False,
    try_one: Annotated[
        bool,
        typer.Option(
            "--try",
            help="For a `command`: run one trial here, show its command, its filled templates, its "
            "output and its scores, and keep its folder. Nothing is logged.",
        ),
    ] = False,
) -> None:
    arguments = dict(locals())
    if arguments.pop("try_one"):
        _try_one_trial(**arguments)
    else:
        _search(**arguments)


def _try_one_trial(experiment: str, out: str | None, full: bool, **arguments: Any) -> None:
    """Check an experiment as `run` would, and run one trial of it in the foreground."""
    with reporting_errors():
        from hydrotune.experiment.loading import gather_overrides, load
        from hydrotune.running.plan import make_plan
        from hydrotune.running.progress_display import ProgressDisplay
        from hydrotune.running.runner import introduce

        overrides = gather_overrides(
            arguments["data"],
            target=arguments["target"],
            select=arguments["select"],
            join=arguments["join"],
            assignments=arguments["set"],
            keys={key: arguments[key] for key in ("searcher", "trials", "seed")},
        )
        plan = make_plan(load(experiment, overrides, full))
        introduce(plan, ProgressDisplay(arguments["quiet"]))
        plan.objective.try_one_trial(
            Path(out).expanduser() if out else None,
            lambda text: print(printable(text), end="", flush=True),
        )


@app.command()
def compare(
    context: typer.Context,
    experiment: options.Experiment,
    searchers: Annotated[
        str,
        typer.Option(
            metavar="A,B,...",
            help="The searchers to compare. Random search is always added, as the baseline.",
        ),
    ],
    seeds: Annotated[
        int,
        typer.Option(
            metavar="N", help="How many searches each searcher runs, each with another seed."
        ),
    ] = 10,
    data: options.Data = None,
    target: options.Target = None,
    inputs: options.Inputs = None,
    select: options.Select = None,
    join: options.Join = None,
    weather: options.Weather = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    address: options.Address = None,
    tracking_uri: options.TrackingUri = None,
    out: options.Out = None,
    set: options.Set = None,
    full: options.Full = False,
    keep_trials: options.KeepTrials = False,
    retry_failed: options.RetryFailed = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare searchers over several seeds, with the same number of trials for each."""
    _search(**locals())


def _search(context: typer.Context, experiment: str, inputs: str | None, **arguments: Any) -> None:
    """Call `hydrotune.run`, `audit` or `compare`, whichever was typed, and print its result."""
    with reporting_errors(
        "Interrupted. Finished trials and checkpoints are kept: repeat the same command to resume."
    ):
        from hydrotune.tracking.mirror import start_early

        tracking_uri = arguments["tracking_uri"]
        start_early(tracking_uri)  # MLflow loads in another process while this one imports the rest
        from hydrotune.cli.display import show_result

        search = getattr(hydrotune, str(context.command.name))
        result = search(
            experiment,
            inputs=options.comma_list(inputs),
            _command_line=options.command_line(tracking_uri),
            **options.without_unset_flags(arguments),
        )
        show_result(result, tracking_uri=tracking_uri)


app.add_typer(models.app)


@app.command()
def inspect(
    file: Annotated[
        str,
        typer.Argument(
            help="The file that holds the record, or example:NAME for an example record."
        ),
    ],
    json: options.Json = False,
    lags: Annotated[
        bool,
        typer.Option(
            "--lags",
            help="Also show each column's statistics, and the lags that each selection method "
            "would choose.",
        ),
    ] = False,
    max_lag: Annotated[
        int,
        typer.Option(min=1, max=400, help="The longest lag that --lags considers, in time steps."),
    ] = 15,
    target: options.Target = None,
    inputs: options.Inputs = None,
    select: options.Select = None,
    join: options.Join = None,
    set: options.SetData = None,
) -> None:
    """Show a record's columns, what was guessed about its format, and any suspect readings."""
    with reporting_errors():
        from hydrotune.cli.display import show_record, show_suspects
        from hydrotune.experiment.loading import gather_overrides, load_data
        from hydrotune.files import to_json
        from hydrotune.objectives.forecast.data import open_inputs, read_sources
        from hydrotune.objectives.forecast.suspect_readings import list_episodes

        data = load_data(gather_overrides(file, select=select, join=join, assignments=set))
        record = read_sources(data, open_inputs(data, Path.cwd()))
        for warning in record.warnings:
            warn(warning)
        lag_survey = {}
        if lags:
            from hydrotune.cli.lags import show_survey, survey_lags

            lag_survey = survey_lags(
                record, target or "any:flow", options.comma_list(inputs), max_lag
            )
        suspects = list_episodes(record)
        if json:
            print(to_json(record.describe() | {"suspects": suspects} | lag_survey), end="")
            return
        show_record(record)
        show_suspects(suspects)
        if lag_survey:
            show_survey(lag_survey)


@app.command()
def init(
    file: Annotated[
        Path, typer.Argument(help="The experiment file to write. It must not exist yet.")
    ] = Path("experiment.yaml"),
    function: Annotated[
        bool,
        typer.Option(
            "--function",
            help="Write an experiment that tunes a Python function, and an objective.py to start "
            "from.",
        ),
    ] = False,
    command: Annotated[
        bool,
        typer.Option(
            "--command",
            help="Write an experiment that tunes or calibrates a program, and a train.py that "
            "stands in for yours.",
        ),
    ] = False,
) -> None:
    """Write an experiment file with comments, for you to edit."""
    with reporting_errors():
        from hydrotune.experiment.definitions import shipped

        templates = {file: Path(hydrotune.__file__).with_name("experiment") / "template.yaml"}
        if function and command:
            raise InputError("give either --function or --command, and not both.")
        if command:
            example = shipped("experiment")["program"]
            templates = {file: example, file.with_name("train.py"): example.with_name("train.py")}
        if function:
            example = shipped("experiment")["network"]
            templates = {file: example, file.with_name("objective.py"): example.with_suffix(".py")}
        try:
            existing = [path for path in templates if path.exists()]
            if existing:
                raise InputError(f"{existing[0]}: File exists. Give another file name.")
            for path, template in templates.items():
                text = template.read_text(encoding="utf-8").replace("THIS_FILE", file.name)
                path.write_text(text.replace("network.py", "objective.py"), encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"{error.filename}: {error.strerror}. Give another file name."
            ) from None
        print(
            f"Wrote {join_names(templates)}. Edit, then: hydrotune run {quote_argument(str(file))}"
        )


@app.command("list")
def list_() -> None:
    """List the shipped experiments, spaces, searchers, pruners and example records."""
    from hydrotune.cli.display import show_catalogue

    show_catalogue()


app.add_typer(jobs.app)
app.add_typer(steering.app)


@app.command()
def report(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...", help="The output folder of a search, or up to 10 folders to compare."
        ),
    ],
    station: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Write the page for this one station, if the search had several."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where to write the page that compares several folders. The default is "
            "comparison.html.",
        ),
    ] = None,
) -> None:
    """Write a folder's report.html again, or a page that compares several folders.

    The searches need not have finished. The command prints the path of the page.
    """
    with reporting_errors():
        from hydrotune.cli.reports import write_page

        print(write_page([folder.expanduser() for folder in folders], station, out))


@app.command()
def sync(
    folder: options.Folder,
    tracking_uri: Annotated[
        str | None,
        typer.Option(
            metavar="URI", help="The MLflow store. The default is the one that the search used."
        ),
    ] = None,
) -> None:
    """Log a folder's searches and trials to MLflow, if the store does not have them yet."""
    with reporting_errors():
        from hydrotune.tracking.sync import sync as sync_folder

        print(sync_folder(folder, tracking_uri))


@app.command()
def ui(
    tracking_uri: Annotated[
        str | None,
        typer.Option(
            metavar="URI",
            help="The MLflow store to show. The default is MLFLOW_TRACKING_URI if that is set, and "
            "otherwise sqlite:///mlflow.db.",
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port to listen on, at 127.0.0.1.")
    ] = 5000,
) -> None:
    """Start MLflow's web interface, which only this machine can reach."""
    with reporting_errors("Stopped."):
        from hydrotune.tracking.ui import serve

        serve(tracking_uri, port)
