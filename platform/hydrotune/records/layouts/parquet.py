"""Reads Parquet files and DataFrames. Their columns have types already, and keep them."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table, unique_names


def recognises(content: bytes) -> bool:
    """Return whether the file begins with Parquet's signature."""
    return content.startswith(b"PAR1")


def read(content: bytes, options: ReadOptions) -> Table:
    """Return the file's table. Its size is checked before any values are loaded."""
    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        metadata = file.metadata
        unpacked_bytes = sum(
            metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)
        )
        if (
            metadata.num_rows * metadata.num_columns > limits.MAX_VALUES
            or unpacked_bytes > limits.MAX_BYTES
        ):
            raise InputError(
                f"its {metadata.num_rows:,} rows of {metadata.num_columns} columns are over the "
                "limit. Cut it to the stations and columns that you need."
            )
        return table_of_frame(file.read().to_pandas(date_as_object=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Write it again.") from None


def table_of_frame(frame: pd.DataFrame) -> Table:
    """Return a DataFrame as a table.

    The index becomes a column, unless it only counts the rows. A period becomes its start time.
    """
    counts_rows = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    frame = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.PeriodDtype):
            frame.isetitem(position, frame.iloc[:, position].dt.start_time)
    frame.columns = unique_names([str(name) for name in frame.columns])
    return Table(frame, np.arange(1, len(frame) + 1))
