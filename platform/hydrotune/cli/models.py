"""The commands that use the models of a finished search: `predict`, `evaluate` and `refit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import hydrotune
from hydrotune.cli import options
from hydrotune.cli.exits import EXIT_WORSE, reporting_errors

app = typer.Typer()


@app.command()
def predict(
    folder: options.Folder,
    data: options.Observations,
    weather: options.Weather = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also draw the forecast, into this .png, .svg or .pdf file."),
    ] = None,
    every_origin: Annotated[
        bool,
        Option(
            "--every-origin",
            "--all",
            help="Forecast from every time step of the observations, not only from the last.",
        ),
    ] = False,
    suspect: Annotated[
        str,
        Option(
            metavar="ACTION",
            help="What to do with a reading that looks like a fault of the gauge: 'warn' uses it, "
            "'mask' treats it as a gap, and 'refuse' gives no forecast. It is flagged in any case.",
        ),
    ] = "warn",
    max_age: Annotated[
        str | None,
        Option(
            metavar="AGE",
            help="Flag the forecast as stale if the record ends longer ago than this, as in 36h or "
            "2d. A bare number counts time steps.",
        ),
    ] = None,
    json: Annotated[
        bool,
        Option("--json", help="Print JSON, with the units, warnings and the model's identity."),
    ] = False,
    station: options.Station = None,
    variant: options.Variant = None,
    select: options.Select = None,
    join: options.Join = None,
    set: options.SetData = None,
    trust: options.Trust = False,
) -> None:
    """Forecast each lead from the latest observations, and print CSV with intervals and flags."""
    arguments = dict(locals())
    with reporting_errors():
        from hydrotune.files import to_json
        from hydrotune.records.record import iso_format
        from hydrotune.results.tables import SIGNIFICANT_DIGITS, csv_text

        del arguments["json"]
        table = hydrotune.predict(arguments.pop("folder"), **arguments)
        time_format = iso_format(table.attrs["step"])
        if json:
            times = {name: table[name].dt.strftime(time_format) for name in ("time", "origin")}
            about = {key: value for key, value in table.attrs.items() if key != "step"}
            print(to_json({"rows": table.assign(**times).to_dict("records"), **about}), end="")
        else:
            print(csv_text(table, time_format, f"%.{SIGNIFICANT_DIGITS}g"), end="")


@app.command()
def evaluate(
    folder: options.Folder,
    data: options.Observations,
    weather: options.Weather = None,
    json: options.Json = False,
    fail_if_worse: Annotated[
        bool,
        Option(
            "--fail-if-worse",
            help="Exit with code 3 if a model has got worse, or if the readings have shifted.",
        ),
    ] = False,
    station: options.Station = None,
    variant: options.Variant = None,
    select: options.Select = None,
    join: options.Join = None,
    set: options.SetData = None,
    trust: options.Trust = False,
) -> None:
    """Score a search's models on newer observations, and say whether they have got worse."""
    arguments: dict[str, Any] = dict(locals())
    with reporting_errors():
        from hydrotune.cli.display import show_evaluation
        from hydrotune.files import to_json

        del arguments["json"], arguments["fail_if_worse"]
        rows = hydrotune.evaluate(arguments.pop("folder"), **arguments).to_dict("records")
        if json:
            print(to_json(rows), end="")
        else:
            show_evaluation(rows)
    if fail_if_worse and any(row["worse"] for row in rows):
        raise typer.Exit(EXIT_WORSE)


@app.command()
def refit(
    folder: options.Folder,
    data: options.Observations,
    out: Annotated[
        Path,
        Option(
            metavar="DIR", help="The folder for the new models. It must not be the search's folder."
        ),
    ],
    weather: options.Weather = None,
    station: options.Station = None,
    variant: options.Variant = None,
    select: options.Select = None,
    join: options.Join = None,
    set: options.SetData = None,
    workers: Annotated[
        int,
        Option(
            metavar="N",
            help="How many models are fitted at once on this machine, which helps with many "
            "stations. With 0, they are fitted one at a time in this process.",
        ),
    ] = 0,
    address: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Where the models are fitted, in place of --workers. HOST:PORT or 'auto' joins "
            "that Ray cluster, and 'local' starts a private Ray on this machine.",
        ),
    ] = None,
    tracking_uri: options.TrackingUri = None,
    quiet: options.Quiet = False,
    trust: options.Trust = False,
) -> None:
    """Fit a search's best configurations again, to the whole of a longer record."""
    arguments: dict[str, Any] = dict(locals())
    with reporting_errors():
        from hydrotune.cli.display import show_result

        result = hydrotune.refit(**arguments, command=options.command_line(tracking_uri))
        show_result(result, tracking_uri=tracking_uri)
