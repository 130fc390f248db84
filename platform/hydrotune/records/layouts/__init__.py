"""Files that are not plain text tables. Each module has `recognises(content)` and `read`."""

from types import ModuleType

from hydrotune.records.layouts import ghcn, mopex, parquet, workbook

LAYOUTS: dict[str, ModuleType] = {
    "workbook": workbook,
    "parquet": parquet,
    "ghcn": ghcn,
    "mopex": mopex,
}
