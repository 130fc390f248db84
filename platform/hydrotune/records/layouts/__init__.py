"""Files that are not plain text tables. Each module has `recognises(content)` and `read`."""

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
