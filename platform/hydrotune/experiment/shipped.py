"""The named experiments and spaces that come with hydrotune."""

from pathlib import Path

from hydrotune.errors import InputError, unknown

_FOLDERS = {"experiment": "experiments", "space": "search_spaces"}


def shipped(kind: str) -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / _FOLDERS[kind]
    if not folder.is_dir():  # a source checkout keeps them at its top
        folder = package.parents[1] / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find(kind: str, reference: str, folder: Path) -> Path:
    """A user's file, relative to `folder`, or else a shipped name."""
    path = folder / Path(reference).expanduser()
    if path.is_file():
        return path
    if reference in (names := shipped(kind)):
        return names[reference]
    if path.suffix or "/" in reference:
        raise InputError(f"{path}: no such {kind} file. Check the path.")
    raise InputError(f"{unknown(kind, reference, names)} Or give the path of a YAML file.")


def headline(path: Path) -> str:
    """A shipped file's first line, which says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
