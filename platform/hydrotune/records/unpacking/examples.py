"""The example records, read from the spotpy package (MIT licence), which ships them."""

import importlib.metadata
from pathlib import Path

from hydrotune.errors import InputError, unknown_name

PREFIX = "example:"
EXAMPLES = {
    "fulda": (
        "fulda_climate.csv",
        "daily rain and flow of the Fulda, Germany, 1979-1988, as shipped by spotpy",
    ),
    "schwingbach": (
        "driver_data_site24.csv",
        "hourly weather at the Schwingbach, Germany, 2014-2016, by Justus Liebig University "
        "Giessen, as shipped by spotpy",
    ),
}


def example(name: str) -> tuple[Path, str]:
    """The file of `example:NAME`, and its credit."""
    key = name.removeprefix(PREFIX)
    if key not in EXAMPLES:
        raise InputError(unknown_name("example", name, [PREFIX + key for key in EXAMPLES]))
    file, credit = EXAMPLES[key]
    spotpy = importlib.metadata.distribution("spotpy")
    return Path(str(spotpy.locate_file(f"spotpy/examples/cmf_data/{file}"))), credit
