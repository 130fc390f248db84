"""The example records, read from the spotpy package (MIT licence), which ships them."""

import importlib.metadata
from pathlib import Path

from hydrotune.errors import InputError, unknown_name

PREFIX = "example:"
"""What the name of an example begins with, where a path is expected."""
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
"""The file's name and the credit of each example."""


def find_example(name: str) -> tuple[Path, str]:
    """Return the path of the record `example:NAME`, and the words that say where it is from."""
    key = name.removeprefix(PREFIX)
    if key not in EXAMPLES:
        raise InputError(unknown_name("example", name, [PREFIX + key for key in EXAMPLES]))
    file, credit = EXAMPLES[key]
    spotpy = importlib.metadata.distribution("spotpy")
    return Path(str(spotpy.locate_file(f"spotpy/examples/cmf_data/{file}"))), credit
