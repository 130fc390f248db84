"""From a name, a file, a dict or a function, plus overrides, to a validated experiment."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydrotune.errors import InputError
from hydrotune.experiment import shipped
from hydrotune.experiment.schema import Experiment, UnknownKey
from hydrotune.experiment.yaml_file import Lines, parse_yaml, read_yaml
from hydrotune.records.examples import PREFIX

_OVER_VARIANTS = ("searcher", "trials", "protocol")
_SHORTHAND = {"searcher": "name", "space": "extends"}


@dataclass(frozen=True)
class Loaded:
    experiment: Experiment
    folder: Path
    """What the experiment's paths are relative to."""
    source: str


def load(source: Any, overrides: Mapping[str, Any], full: bool = False) -> Loaded:
    """`overrides` maps dotted keys, such as `data.target`, to values. So does the
    experiment's own `full`, which is applied first if asked for."""
    lines: Lines = {}
    if isinstance(source, Mapping):
        document, folder, label = {"name": "experiment", **source}, Path(), "experiment"
    elif callable(source):
        name = getattr(source, "__name__", "objective").strip("<>")
        document, folder, label = {"name": name, "objective": source}, Path(), "experiment"
    elif isinstance(source, str | Path):
        path = shipped.find("experiment", str(source), Path())
        document, lines = read_yaml(path)
        # A shipped experiment has no folder that the user knows of.
        folder = Path() if path in shipped.shipped("experiment").values() else path.parent
        document, label = {"name": path.stem, **document}, str(source)
    else:
        raise InputError(
            "the experiment must be a name, a path, a dict or a function. "
            "A DataFrame goes in `data`, as in run('quickstart', data=frame, target='flow')."
        )
    if full:
        if not isinstance(document.get("full"), dict):
            raise InputError(f"{label} has no `full` settings. Drop --full.")
        overrides = {**document["full"], **overrides}
    for key, value in overrides.items():
        document = _with(document, key.split("."), value)
        if key in _OVER_VARIANTS and isinstance(variants := document.get("variants"), dict):
            document["variants"] = {
                name: {k: v for k, v in own.items() if k != key} if isinstance(own, dict) else own
                for name, own in variants.items()
            }
        given = tuple(key.split("."))
        lines = {place: line for place, line in lines.items() if place[: len(given)] != given}
    try:
        return Loaded(Experiment.model_validate(document), folder.resolve(), label)
    except ValidationError as error:
        raise InputError(_explain(error, label, lines)) from None


def parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {text}: write it as KEY=VALUE, as in --set leads=[1,2,3].")
    return key.strip(), parse_yaml(value, f"--set {key}")[0]


def from_here(file: Any) -> Any:
    """A path given as an option is relative to the working folder, not to the experiment."""
    if isinstance(file, list | tuple):
        return [from_here(item) for item in file]
    if isinstance(file, str | Path) and not str(file).startswith(PREFIX):
        return str(Path(file).expanduser().absolute())
    return file


def _with(document: Any, path: list[str], value: Any) -> Any:
    key, *rest = path
    updated = copy.copy(document) if isinstance(document, dict) else {}
    inner = updated.get(key)
    if key in _SHORTHAND and isinstance(inner, str):
        inner = {_SHORTHAND[key]: inner}
    elif key == "searcher" and inner is None:
        inner = Experiment.model_fields[key].get_default(call_default_factory=True)
    updated[key] = _with(inner, rest, value) if rest else value
    return updated


def _explain(error: ValidationError, label: str, lines: Lines) -> str:
    first = error.errors()[0]
    place = tuple(str(part) for part in first["loc"])
    cause = first.get("ctx", {}).get("error")
    if cause:
        problem = str(cause)
    elif first["type"] == "missing":
        problem = "this is needed. Add it."
    elif first["type"] == "model_type":
        problem = f"this takes `key: value` lines, not {first['input']!r}."
    else:
        problem = f"{first['msg'].replace('Input should', 'it should')}, not {first['input']!r}."
    key = (*place, cause.key) if isinstance(cause, UnknownKey) else place
    line = lines.get(key) or (lines.get(key[:-1]) if key and key[-1].isdigit() else None)
    where = label + (f", line {line}" if line else "")
    return ": ".join(filter(None, [where, ".".join(place), problem]))
