"""The stations of a network: one for each file, or for each name in a long file's column."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, listing
from hydrotune.experiment.schema import Data
from hydrotune.records import limits
from hydrotune.records.held import Held
from hydrotune.records.reader import read_record, read_stations
from hydrotune.records.tables.stations import SeveralStations
from hydrotune.records.unpacking.examples import PREFIX


def station_files(data: Data, folder: Path) -> dict[str, str] | None:
    """Each station's file, by its name, if `data.file` is a list or a pattern."""
    if isinstance(data.file, pd.DataFrame):
        return None
    listed, files = isinstance(data.file, list), []
    for item in data.file if listed else [data.file]:
        pattern = str(Path(item).expanduser())
        if (path := folder / pattern).exists() or not re.search(r"[*?\[]", item):
            files.append(item)
        elif matches := sorted(glob.glob(pattern, root_dir=folder, recursive=True)):  # noqa: PTH207
            listed = True
            files += matches
        else:
            raise InputError(f"{path}: no file matches this pattern. Check the path.")
    if not listed:
        return None
    if len(files) > limits.MOST_STATIONS:
        raise InputError(
            f"{listing(files)}: a network takes {limits.MOST_STATIONS:,} stations. Give fewer."
        )
    for names in zip(*map(names_for, distinct := dict.fromkeys(files)), strict=True):
        if len(set(names)) == len(distinct):
            break
    return dict(zip(names, distinct, strict=True))


def names_for(file: str) -> tuple[str, ...]:
    """What its station may be called, the shortest first."""
    path = Path(file.removeprefix(PREFIX))
    return path.stem, path.name, f"{path.parent.name}/{path.name}", file


def split_long(data: Data, files: Sequence[Held], column: str) -> dict[str, list[Held] | str]:
    """Each station's files, or why it has none. A joined file may be long too, or serve all."""
    stations = {name: [rows] for name, rows in read_stations(files[0], data, column).items()}
    lacking = {}
    for source, file in zip(data.join, files[1:], strict=True):
        try:
            read_record(file, source)
            parts = dict.fromkeys(stations, file)
        except SeveralStations as several:
            parts = read_stations(file, source, several.column)
        for name, own in stations.items():
            if name in parts:
                own.append(parts[name])
            else:
                lacking[name] = f"{file.label} has no rows for {name}. Add them."
    return {name: lacking.get(name, own) for name, own in stations.items()}
