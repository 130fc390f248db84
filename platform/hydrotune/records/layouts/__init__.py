"""Turns the bytes of a file into a `Table`, with one module for each kind of file ("layout").

Each module in `LAYOUTS` has two functions. `recognises(content)` returns whether the bytes look
like that layout, and `read(content, options)` returns the table. The first layout that recognises a
file reads it. Any other file is read as delimited text, by the module `text`.
"""

from types import ModuleType

from hydrotune.records.layouts import ghcn, json, mopex, netcdf, parquet, swat, workbook, xml

LAYOUTS: dict[str, ModuleType] = {
    "workbook": workbook,
    "parquet": parquet,
    "netcdf": netcdf,
    "json": json,
    "xml": xml,
    "ghcn": ghcn,
    "mopex": mopex,
    "swat": swat,
}
"""The layouts in the order in which they are tried, by their names in the option `layout`."""
