"""Turns a shipped name, a YAML file, a dict or a function into a validated experiment."""

import copy
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.definitions import Definitions, shipped
from hydrotune.experiment.directions import known_directions
from hydrotune.experiment.schema import (
    CHANGEABLE_KEYS,
    FORECAST_KEYS,
    OBJECTIVE_KEYS,
    Data,
    Experiment,
)
from hydrotune.experiment.spaces import resolve_space
from hydrotune.experiment.warm_start_sources import is_url, source_name, with_sqlite_path
from hydrotune.experiment.yaml_file import Lines, parse_yaml
from hydrotune.files import plain
from hydrotune.records.unpacking.examples import PREFIX
from hydrotune.sections import describe_validation_error

_KEYS_THAT_OVERRIDE_VARIANTS = ("searcher", "trials", "protocol")
"""An option for one of these keys applies to every variant, even one that sets the key itself."""
_LIMIT_KEYS = ("trial_timeout", "progress_timeout", "time_budget")
"""The Python keywords for which None means "no limit". For the others it means "not given"."""
_KEYS_OF_MODEL = ("choices", "value", "when")
"""The keys that the entry `model` of a forecast's space may have."""
_SHORTHAND = {
    "searcher": "name",
    "pruner": "name",
    "space": "extends",
    "weather": "file",
    "simulated": "file",
}
"""What a block's short form stands for: `searcher: tpe` means `searcher: {name: tpe}`."""


@dataclass(frozen=True)
class LoadedExperiment:
    """A validated experiment, with where it came from."""

    experiment: Experiment
    folder: Path
    """The folder that the experiment's paths are relative to."""
    source: str
    """What messages call the experiment: its path, its shipped name, or "experiment"."""
    definitions: Definitions
    """The shipped documents and the defaults that it was loaded with."""
    document: dict[str, Any]
    """The keys as they were written, with the overrides and the defaults, before validation."""
    shipped_keys: frozenset[str] = frozenset()
    """The top-level keys that a shipped experiment gave, and that the user has not overridden."""

    def space(
        self, *layers: Mapping[str, Any], step: str | None = None, conditions: Collection[str] = ()
    ) -> dict[str, Any]:
        """Return the experiment's space, with every `extends` resolved.

        Args:
            layers: Further spaces, such as a variant's, whose parameters are applied in turn.
            step: The data's time step, `hour`, `day` or `month`. The changes that a space lists for
                that step under `by_step` are applied.
            conditions: With a `step`: which of `with_gr4j` and `simulation` are applied too.
        """
        spec = resolve_space(
            self.experiment.space, self.folder, self.definitions, step=step, conditions=conditions
        )
        for layer in layers:
            spec = resolve_space(
                layer, self.folder, self.definitions, base=spec, step=step, conditions=conditions
            )
        return spec

    @property
    def trial_settings(self) -> dict[str, Any]:
        """The settings that decide the trials, apart from the objective and the data.

        They identify an output folder. Spaces are written out in full, so that an edit to a space's
        file counts as a change.
        """
        with prefixing_errors(self.source):
            variants = {
                name: variant.model_dump(exclude={"trials"}, exclude_unset=True)
                | {"space": plain(self.space(variant.space))}
                for name, variant in self.experiment.variants.items()
            }
            resolved: dict[str, Any] = {"variants": variants, "space": plain(self.space())}
        if self.experiment.warm_start:  # by name, which is the same on a cluster
            resolved["warm_start"] = list(map(source_name, self.experiment.warm_start))
        # These keys are newer than some folders, so they count only when they are used.
        unused = {key for key in ("pruner", "warm_start") if not getattr(self.experiment, key)}
        if self.experiment.repeats == 1:
            unused.add("repeats")
        left_out = {*CHANGEABLE_KEYS, *resolved, *unused, *OBJECTIVE_KEYS}
        return self.experiment.model_dump(exclude=left_out) | resolved


def load(
    source: Any,
    overrides: Mapping[str, Any],
    full: bool = False,
    definitions: Definitions | None = None,
) -> LoadedExperiment:
    """Read an experiment, apply the overrides and the defaults, and validate it.

    Args:
        source: The name of a shipped experiment, the path of a YAML file, a dict of keys, or a
            function to tune.
        overrides: Values by dotted key, such as `data.target`, which replace the experiment's.
        full: Whether to apply the experiment's `full` settings, before `overrides`.
        definitions: The shipped documents and the defaults to use. By default they are this
            release's.

    Raises:
        InputError: The experiment cannot be read, or is not valid.
    """
    definitions = definitions or Definitions.current()
    written = _read(source, definitions)
    shipped_keys = written.document.keys() - overrides.keys() if written.is_shipped else set()
    if full:
        if not isinstance(written.document.get("full"), dict):
            raise InputError(f"{written.label} has no `full` settings. Drop --full.")
        overrides = {**written.document["full"], **overrides}

    # The default searcher comes first, so that `--set searcher.SETTING=...` has a name to go with.
    document = {"searcher": definitions.defaults["searcher"], **written.document}
    if written.is_shipped and "pruner.name" in overrides:
        document.pop("pruner", None)  # its settings may not suit the pruner that the user names
    document = _with_overrides(document, overrides)
    document = _with_defaults(document, definitions.defaults)
    try:
        experiment = Experiment.model_validate(document)
    except ValidationError as error:
        lines = _lines_not_overridden(written.lines, overrides)
        raise InputError(describe_validation_error(error, written.label, lines)) from None

    if not (experiment.data or experiment.direction) and definitions.infers_direction:
        directions = known_directions(experiment.metric)
        experiment = experiment.model_copy(update={"direction": directions})
    return LoadedExperiment(
        experiment=experiment,
        folder=written.folder.resolve(),
        source=written.label,
        definitions=definitions,
        document=document,
        shipped_keys=frozenset(shipped_keys),
    )


@dataclass(frozen=True)
class _WrittenExperiment:
    """An experiment as the user wrote it, before overrides and defaults."""

    document: dict[str, Any]
    label: str = "experiment"
    """What messages call it."""
    folder: Path = Path()
    """The folder that its paths are relative to."""
    lines: Lines = field(default_factory=dict)
    is_shipped: bool = False


def _read(source: Any, definitions: Definitions) -> _WrittenExperiment:
    if source is None or isinstance(source, Mapping):
        return _WrittenExperiment({"name": "experiment", **(source or {})})
    if callable(source):
        name = getattr(source, "__name__", "objective").strip("<>")
        return _WrittenExperiment({"name": name, "objective": source})
    if not isinstance(source, str | Path):
        raise InputError(
            "the experiment must be a name, a path, a dict or a function. "
            "A DataFrame goes in `data`, as in run('quickstart', data=frame, target='flow')."
        )
    label = str(source)
    document, lines, path = definitions.find("experiment", label, Path())
    document = {"name": Path(label).stem, **document}
    if path:
        return _WrittenExperiment(document, label, path.parent, lines)
    if "objective" in document:  # the file of a shipped objective lies beside its experiment
        document["objective"] = str(shipped("experiment")[label].parent / document["objective"])
    folder = shipped("experiment")[label].parent if "command" in document else Path()
    return _WrittenExperiment(document, label, folder, is_shipped=True)


def can_take_command(source: Any, overrides: Mapping[str, Any]) -> bool:
    """Return whether an experiment could tune a program, being neither a function nor a forecast.

    The arguments are those of `load`.
    """
    document = _with_overrides(_read(source, Definitions.current()).document, overrides)
    if any(key in document for key in ("command", "simulated", "templates", "pattern", "results")):
        return True
    return not (document.get("objective") or document.get("data"))


def _with_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in overrides.items():
        document = _with_key_set(document, _key_path(key, document), value)
        variants = document.get("variants")
        if key in _KEYS_THAT_OVERRIDE_VARIANTS and isinstance(variants, dict):
            document["variants"] = {
                name: _without_key(variant, key) for name, variant in variants.items()
            }
    return document


def _key_path(key: str, document: Mapping[str, Any]) -> list[str]:
    """Split a dotted key. In a forecast's space, a regressor's `model.NAME` stays whole."""
    is_forecast = not (document.get("objective") or document.get("command"))
    match key.split("."):
        case ["space", "model", name, *rest] if is_forecast and name not in _KEYS_OF_MODEL:
            return ["space", f"model.{name}", *rest]
        case path:
            return path


def _without_key(block: Any, key: str) -> Any:
    if not isinstance(block, dict):
        return block
    return {name: value for name, value in block.items() if name != key}


def _with_defaults(document: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    document = dict(document)
    is_forecast = not (document.get("objective") or document.get("command"))
    for key, default in defaults.items():
        if key in FORECAST_KEYS and not is_forecast:
            continue
        value = document.get(key, default)
        is_part_of_split = key == "split" and type(value) is dict
        document[key] = default | value if is_part_of_split else value
    return document


def _lines_not_overridden(lines: Lines, overrides: Mapping[str, Any]) -> Lines:
    """Drop the line numbers of overridden keys, whose mistakes are not in the file."""
    for key in overrides:
        prefix = tuple(key.split("."))
        lines = {path: line for path, line in lines.items() if path[: len(prefix)] != prefix}
    return lines


def load_data(overrides: Mapping[str, Any]) -> Data:
    """Return a validated `data` block from options alone. Their keys may leave out `data.`."""
    document: dict[str, Any] = {}
    for key, value in overrides.items():
        document = _with_key_set(document, key.removeprefix("data.").split("."), value)
    try:
        return Data.model_validate(document)
    except ValidationError as error:
        raise InputError(describe_validation_error(error, "--set", {})) from None


def gather_overrides(
    data: Any,
    target: str | None = None,
    inputs: Any = None,
    select: Any = None,
    join: Any = None,
    assignments: Mapping[str, Any] | Iterable[str] | None = None,
    keys: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the options of a command or a Python call as dotted keys of an experiment.

    An option that is None is left out, unless it is a time limit. Paths are made absolute.

    Args:
        data: The value for `data.file`, or a dict for the whole `data` block.
        target: The value for `data.target`.
        inputs: The value for `data.inputs`.
        select: The value for `data.select`.
        join: The value for `data.join`.
        assignments: The `KEY=VALUE` texts of `--set`, or such a dict. They override the rest.
        keys: Values for top-level keys of the experiment, and `weather` for `data.weather`.
    """
    keys = dict(keys or {})
    for key in ("warm_start", "files", "templates"):
        if keys.get(key) is not None:
            keys[key] = _absolute(keys[key])
    keys["data.weather"] = _absolute(keys.pop("weather", None))
    data_key = "data" if isinstance(data, Mapping) else "data.file"
    options = {
        data_key: _absolute(data),
        "data.target": target,
        "data.inputs": inputs,
        "data.select": select,
        "data.join": _absolute(join),
        **keys,
    }
    overrides = {
        key: value for key, value in options.items() if value is not None or key in _LIMIT_KEYS
    }
    if not isinstance(assignments, Mapping):
        assignments = dict(map(_parse_assignment, assignments or ()))
    return overrides | dict(assignments)


def _parse_assignment(text: str) -> tuple[str, Any]:
    """Return the key and the value of `--set KEY=VALUE`. The value is read as YAML."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {text}: write it as KEY=VALUE, as in --set leads=[1,2,3].")
    if value in (",", ";", "|") or value.startswith("%"):  # a delimiter or a date format, not YAML
        return key.strip(), value
    return key.strip(), parse_yaml(value, f"--set {key}")[0]


def _absolute(file: Any) -> Any:
    """Make paths absolute, because an option's path is relative to the working folder."""
    if isinstance(file, list | tuple):
        return [_absolute(item) for item in file]
    if is_url(file):
        return with_sqlite_path(file, lambda path: str(Path(path).expanduser().absolute()))
    if isinstance(file, str | Path) and not str(file).startswith(PREFIX):
        return str(Path(file).expanduser().absolute())
    return file


def _with_key_set(document: Any, path: list[str], value: Any) -> Any:
    """Return a copy of a document in which the key at `path` has a new value."""
    key, *rest = path
    updated = copy.copy(document) if isinstance(document, dict) else {}
    if not rest:
        updated[key] = value
        return updated
    inner = updated.get(key)
    short_forms = (str, list, pd.DataFrame) if key == "weather" else str
    if key in _SHORTHAND and isinstance(inner, short_forms):
        inner = {_SHORTHAND[key]: inner}
    updated[key] = _with_key_set(inner, rest, value)
    return updated
