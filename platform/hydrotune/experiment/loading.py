"""From a name, a file, a dict or a function, plus overrides, to a validated experiment."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.definitions import Definitions, shipped
from hydrotune.experiment.directions import known_directions
from hydrotune.experiment.schema import FORECAST_KEYS, RUNNING_KEYS, Data, Experiment
from hydrotune.experiment.spaces import gather
from hydrotune.experiment.yaml_file import Lines, parse_yaml
from hydrotune.files import plain
from hydrotune.records.unpacking.examples import PREFIX
from hydrotune.sections import explain

_OVER_VARIANTS = ("searcher", "trials", "protocol")
_LIFTED_BY_NONE = ("trial_timeout", "time_budget")
"""For these keywords None means "no limit". For the others it means "not given"."""
_SHORTHAND = {"searcher": "name", "pruner": "name", "space": "extends", "weather": "file"}


@dataclass(frozen=True)
class LoadedExperiment:
    experiment: Experiment
    folder: Path
    """What the experiment's paths are relative to."""
    source: str
    definitions: Definitions
    document: dict[str, Any]
    """As it was written, with the overrides and the defaults."""

    def space(self, *layers: Mapping[str, Any], step: str | None = None) -> dict[str, Any]:
        """The experiment's space, with any further layers laid over it."""
        spec = gather(self.experiment.space, self.folder, self.definitions, step=step)
        for layer in layers:
            spec = gather(layer, self.folder, self.definitions, spec, step)
        return spec

    @property
    def asked(self) -> dict[str, Any]:
        """All that decides the trials, besides the objective and the data."""
        with prefixing_errors(self.source):
            variants = {
                name: variant.model_dump(exclude={"trials"}, exclude_unset=True)
                | {"space": plain(self.space(variant.space))}
                for name, variant in self.experiment.variants.items()
            }
            own: dict[str, Any] = {"variants": variants, "space": plain(self.space())}
        # A key that is newer than a folder is no part of its settings until it is used.
        unused = {key for key in ("pruner", "warm_start") if not getattr(self.experiment, key)}
        if earlier := self.experiment.warm_start:  # by name, which is the same on a cluster
            own["warm_start"] = [Path(folder).name for folder in earlier]
        left_out = {*RUNNING_KEYS, *own, *unused, "data", "objective"}
        return self.experiment.model_dump(exclude=left_out) | own


def load(
    source: Any,
    overrides: Mapping[str, Any],
    full: bool = False,
    definitions: Definitions | None = None,
) -> LoadedExperiment:
    """`overrides` maps dotted keys, such as `data.target`, to values. So does the
    experiment's own `full`, which is applied first if asked for."""
    lines: Lines = {}
    definitions = definitions or Definitions.current()
    if isinstance(source, Mapping):
        document, folder, label = {"name": "experiment", **source}, Path(), "experiment"
    elif callable(source):
        name = getattr(source, "__name__", "objective").strip("<>")
        document, folder, label = {"name": name, "objective": source}, Path(), "experiment"
    elif isinstance(source, str | Path):
        document, lines, path = definitions.find("experiment", label := str(source), Path())
        folder, document = path.parent if path else Path(), {"name": Path(label).stem, **document}
        if not path and "objective" in document:
            document["objective"] = str(shipped("experiment")[label].parent / document["objective"])
    else:
        raise InputError(
            "the experiment must be a name, a path, a dict or a function. "
            "A DataFrame goes in `data`, as in run('quickstart', data=frame, target='flow')."
        )
    if full:
        if not isinstance(document.get("full"), dict):
            raise InputError(f"{label} has no `full` settings. Drop --full.")
        overrides = {**document["full"], **overrides}
    document = {"searcher": definitions.defaults["searcher"], **document}
    for key, value in overrides.items():
        document = _with(document, key.split("."), value)
        if key in _OVER_VARIANTS and isinstance(variants := document.get("variants"), dict):
            document["variants"] = {
                name: {k: v for k, v in own.items() if k != key} if isinstance(own, dict) else own
                for name, own in variants.items()
            }
        given = tuple(key.split("."))
        lines = {place: line for place, line in lines.items() if place[: len(given)] != given}
    for key, default in definitions.defaults.items():
        if document.get("data") is not None or key not in FORECAST_KEYS:
            stated = document.get(key, default)
            document[key] = default | stated if key == "split" and type(stated) is dict else stated
    try:
        experiment = Experiment.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, label, lines)) from None
    if experiment.objective and not experiment.direction and definitions.infers_direction:
        experiment = experiment.model_copy(
            update={"direction": known_directions(experiment.metric)}
        )
    return LoadedExperiment(experiment, folder.resolve(), label, definitions, document)


def load_data(overrides: Mapping[str, Any]) -> Data:
    """A `data` section from options alone, whose keys need not begin with `data.`."""
    document: dict[str, Any] = {}
    for key, value in overrides.items():
        document = _with(document, key.removeprefix("data.").split("."), value)
    try:
        return Data.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, "--set", {})) from None


def gather_overrides(
    data: Any,
    target: str | None = None,
    inputs: Any = None,
    select: Any = None,
    join: Any = None,
    assignments: Mapping[str, Any] | Iterable[str] | None = None,
    keys: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The options of a command, as dotted keys of an experiment."""
    keys = dict(keys or {})
    for key in ("warm_start", "files"):
        if keys.get(key):
            keys[key] = _from_here(keys[key])
    keys["data.weather"] = _from_here(keys.pop("weather", None))
    given = {"data" if isinstance(data, Mapping) else "data.file": _from_here(data)}
    given |= {"data.target": target, "data.inputs": inputs, "data.select": select}
    given |= {"data.join": _from_here(join), **keys}
    if not isinstance(assignments, Mapping):
        assignments = dict(map(_parse_assignment, assignments or ()))
    stated = {key: v for key, v in given.items() if v is not None or key in _LIFTED_BY_NONE}
    return stated | dict(assignments)


def _parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {text}: write it as KEY=VALUE, as in --set leads=[1,2,3].")
    if value in (",", ";", "|") or value.startswith("%"):  # a delimiter or a date format, not YAML
        return key.strip(), value
    return key.strip(), parse_yaml(value, f"--set {key}")[0]


def _from_here(file: Any) -> Any:
    """A path given as an option is relative to the working folder, not to the experiment."""
    if isinstance(file, list | tuple):
        return [_from_here(item) for item in file]
    if isinstance(file, str | Path) and not str(file).startswith(PREFIX):
        return str(Path(file).expanduser().absolute())
    return file


def _with(document: Any, path: list[str], value: Any) -> Any:
    key, *rest = path
    updated = copy.copy(document) if isinstance(document, dict) else {}
    inner = updated.get(key)
    if key in _SHORTHAND and isinstance(
        inner, str if key != "weather" else str | list | pd.DataFrame
    ):
        inner = {_SHORTHAND[key]: inner}
    updated[key] = _with(inner, rest, value) if rest else value
    return updated
