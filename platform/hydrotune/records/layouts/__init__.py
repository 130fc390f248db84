"""From bytes to a table. What none of `LAYOUTS` recognises is read by `text`."""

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
