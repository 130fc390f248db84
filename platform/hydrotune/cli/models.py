"""The commands that use the models of a finished search: `predict`, `evaluate` and `refit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import hydrotune
from hydrotune.cli import options
from hydrotune.cli.exits import reporting_errors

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
    station: options.Station = None,
    variant: options.Variant = None,
    select: options.Select = None,
    join: options.Join = None,
    set: options.SetData = None,
    trust: options.Trust = False,
) -> None:
    """Forecast each lead from the latest observations, and print CSV with intervals."""
    arguments = dict(locals())
    with reporting_errors():
        from hydrotune.records.record import iso_format
        from hydrotune.results.tables import SIGNIFICANT_DIGITS, csv_text

        table = hydrotune.predict(arguments.pop("folder"), **arguments)
        print(csv_text(table, iso_format(table.attrs["step"]), f"%.{SIGNIFICANT_DIGITS}g"), end="")


@app.command()
def evaluate(
    folder: options.Folder,
    data: options.Observations,
    weather: options.Weather = None,
    json: options.Json = False,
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

        del arguments["json"]
        rows = hydrotune.evaluate(arguments.pop("folder"), **arguments).to_dict("records")
        if json:
            print(to_json(rows), end="")
        else:
            show_evaluation(rows)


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
