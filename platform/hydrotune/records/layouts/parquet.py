"""Parquet files, and DataFrames, whose columns have types already."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table, unique_names


def recognises(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def read(content: bytes, options: ReadOptions) -> Table:
    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        size = file.metadata
        unpacked = sum(size.row_group(i).total_byte_size for i in range(size.num_row_groups))
        if size.num_rows * size.num_columns > limits.MOST_VALUES or unpacked > limits.MOST_BYTES:
            raise InputError(
                f"its {size.num_rows:,} rows of {size.num_columns} columns are over the limit. "
                "Cut it to the stations and columns that you need."
            )
        return table_of_frame(file.read().to_pandas(date_as_object=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Write it again.") from None


def table_of_frame(frame: pd.DataFrame) -> Table:
    counts_rows = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    frame = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.PeriodDtype):
            frame.isetitem(position, frame.iloc[:, position].dt.start_time)
    frame.columns = unique_names([str(name) for name in frame.columns])
    return Table(frame, np.arange(1, len(frame) + 1))
