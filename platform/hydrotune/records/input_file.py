"""An input file in memory. Parsing it needs no disk, so it can be sent to any machine."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from hydrotune.errors import prefixing_errors
from hydrotune.records.tables.table import Table
from hydrotune.records.unpacking import examples
from hydrotune.records.unpacking.containers import read_bytes


@dataclass(frozen=True, eq=False)
class InputFile:
    """The content of a file that has not been interpreted yet."""

    label: str
    """What messages call the file, usually its path."""
    content: bytes | pd.DataFrame | Table
    """The bytes as on disk, the user's DataFrame, or one station's rows of a larger file."""
    credit: str | None = None
    """Where an example record comes from. This becomes the record's first note."""

    @classmethod
    def of(cls, source: "str | Path | pd.DataFrame | Self") -> "InputFile":
        """Load a path or `example:NAME`, or wrap a DataFrame. An `InputFile` is passed on."""
        if isinstance(source, InputFile):
            return source
        if isinstance(source, pd.DataFrame):
            return cls("the DataFrame", source)
        label = str(source)
        with prefixing_errors(label):
            if label.startswith(examples.PREFIX):
                path, credit = examples.find_example(label)
                return cls(label, read_bytes(path), credit)
            return cls(label, read_bytes(Path(source)))
