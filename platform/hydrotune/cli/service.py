"""The commands that use a search's models: forecasting, checking them, and fitting them again."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import hydrotune
from hydrotune.cli import options as o
from hydrotune.cli.exits import reported

app = typer.Typer()


@app.command()
def predict(
    folder: o.Folder,
    data: o.Observations,
    weather: o.Weather = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it too: .png, .svg or .pdf.")
    ] = None,
    every_origin: Annotated[
        bool, Option("--every-origin", "--all", help="From every step, not the last alone.")
    ] = False,
    station: o.Station = None,
    variant: o.Variant = None,
    select: o.Select = None,
    join: o.Join = None,
    set: o.Set = None,
) -> None:
    """Print the next values for each lead, with intervals, as CSV."""
    options = dict(locals())
    with reported():
        from hydrotune.records.record import iso_format
        from hydrotune.results.tables import DIGITS, csv_text

        table = hydrotune.predict(options.pop("folder"), **options)
        print(csv_text(table, iso_format(table.attrs["step"]), f"%.{DIGITS}g"), end="")


@app.command()
def evaluate(
    folder: o.Folder,
    data: o.Observations,
    weather: o.Weather = None,
    json: o.Json = False,
    station: o.Station = None,
    variant: o.Variant = None,
    select: o.Select = None,
    join: o.Join = None,
    set: o.Set = None,
) -> None:
    """Score the models on observations newer than the search's, and say if they have got worse."""
    options: dict[str, Any] = dict(locals())
    with reported():
        from hydrotune.cli.display import show_evaluation
        from hydrotune.files import to_json

        del options["json"]
        rows = hydrotune.evaluate(options.pop("folder"), **options).to_dict("records")
        print(to_json(rows), end="") if json else show_evaluation(rows)


@app.command()
def refit(
    folder: o.Folder,
    data: o.Observations,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    weather: o.Weather = None,
    station: o.Station = None,
    variant: o.Variant = None,
    select: o.Select = None,
    join: o.Join = None,
    set: o.Set = None,
    workers: Annotated[int, Option(metavar="N", help="Local Ray workers, for a network.")] = 0,
    address: o.Address = None,
    tracking_uri: o.TrackingUri = None,
    quiet: o.Quiet = False,
) -> None:
    """Fit the same configurations to the whole of a longer record."""
    options: dict[str, Any] = dict(locals())
    with reported():
        from hydrotune.cli.display import show_result
        from hydrotune.tracking.store import redact

        result = hydrotune.refit(**options, command=o.command_line(tracking_uri))
        show_result(result, redact(tracking_uri or "", tracking_uri or ""))
