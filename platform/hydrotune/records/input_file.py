"""A record on its way to be read, which needs no disk and so can go to any machine."""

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
    label: str
    content: bytes | pd.DataFrame | Table
    """A table is one station's rows of a long file."""
    credit: str | None = None

    @classmethod
    def of(cls, source: "str | Path | pd.DataFrame | Self") -> "InputFile":
        if isinstance(source, InputFile):
            return source
        if isinstance(source, pd.DataFrame):
            return cls("the DataFrame", source)
        with prefixing_errors(label := str(source)):
            if label.startswith(examples.PREFIX):
                path, credit = examples.example(label)
                return cls(label, read_bytes(path), credit)
            return cls(label, read_bytes(Path(source)))
