"""The arguments and options that several commands share."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Experiment = Annotated[str, Argument(help="A YAML file, or a name from `hydrotune list`.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The output folder of a search.")]
Data = Annotated[
    str | None, Option(metavar="FILE", help="Your record, or a quoted pattern for several.")
]
Target = Annotated[str | None, Option(metavar="COLUMN", help="The column to forecast.")]
Inputs = Annotated[
    str | None, Option(metavar="A,B", help="Columns to use besides the target; '' for none.")
]
Select = Annotated[
    str | None, Option(metavar="COLUMN=VALUE", help="The station to take from a file with several.")
]
Join = Annotated[list[str] | None, Option(metavar="FILE", help="Another record to join on time.")]
Weather = Annotated[
    str | None, Option(metavar="FILE", help="Weather forecasts, with when each was issued.")
]
Observations = Annotated[
    str, Option(metavar="FILE", help="Raw observations, up to now. A quoted pattern for a network.")
]
Station = Annotated[str | None, Option(metavar="NAME", help="One of a network's.")]
Variant = Annotated[str | None, Option(metavar="NAME", help="Default: the best on validation.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Searcher = Annotated[str | None, Option(metavar="NAME", help="A searcher, or module:Class.")]
Trials = Annotated[int | None, Option(metavar="N", help="Trials in each search.")]
Seed = Annotated[int | None, Option(metavar="S", help="The same seed gives the same trials.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local Ray workers; 0 for no Ray. Default: one a core.")
]
Address = Annotated[
    str | None, Option(metavar="RAY", help="Join a Ray cluster: HOST:PORT or auto.")
]
TrackingUri = Annotated[
    str | None,
    Option(
        metavar="URI",
        help="The MLflow store, or 'none'. Default: MLFLOW_TRACKING_URI, else sqlite:///mlflow.db.",
    ),
]
Out = Annotated[
    str | None, Option(metavar="DIR", help="The output folder. The same command resumes in it.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a key of the experiment, as in leads=3."),
]
Full = Annotated[
    bool, Option("--full", help="Apply the experiment's `full` settings: the paper's own.")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def command_line(uri: str | None) -> str:
    """This process's, without the credentials of the tracking URI."""
    from hydrotune.tracking.store import redact

    return shlex.join(
        ["hydrotune", *(redact(a, uri) if uri and uri in a else a for a in sys.argv[1:])]
    )


def comma_list(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]
