"""From bytes to a table. What none of `LAYOUTS` recognises is read by `text`."""

from types import ModuleType

from hydrotune.records.layouts import ghcn, json, mopex, netcdf, parquet, workbook

LAYOUTS: dict[str, ModuleType] = {
    "workbook": workbook,
    "parquet": parquet,
    "netcdf": netcdf,
    "json": json,
    "ghcn": ghcn,
    "mopex": mopex,
}
