"""Takes an objective's fingerprint: digests of its code and values, before any trial has run.

The `inputs` module records the rest, which is what the trials read while they run.
"""

import ast
import contextlib
import sys
import uuid
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.executors.module_sources import ModuleSource, file_of
from hydrotune.objectives.function.dependencies import DependencyHasher, short_hash
from hydrotune.objectives.function.named_inputs import named_files, named_variables
from hydrotune.user_code import is_users_file

_searches_in_process: Counter[str] = Counter()
"""How often this process has fingerprinted each objective that has `opaque` values, by digest."""


@dataclass(frozen=True)
class Fingerprint:
    """Digests of an objective. Each mapping goes from a name, as messages show it, to a digest.

    Attributes:
        whole: One digest of all of the code and the values.
        code: Each function, or each module of the user's outside the objective's own folder.
        values: Each global, default or attribute that the code uses.
        files: The files that the code names. They may be its data, or what it writes.
        environment: The environment variables that the code names.
        opaque: The names of values that cannot be compared, such as a database connection.
    """

    whole: str
    code: Mapping[str, str]
    values: Mapping[str, str]
    files: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    opaque: list[str] = field(default_factory=list)


def of_callable(function: Any, settings: Mapping[str, Any]) -> tuple[Fingerprint, list[Any]]:
    """Return a function's fingerprint, and the user's modules, classes and functions that it uses.

    Args:
        function: The objective.
        settings: Other values that may hold the user's objects, such as the space, each by the name
            that messages give it.
    """
    hasher = DependencyHasher()
    parts = [hasher.digest(function), *(hasher.named(*item) for item in settings.items())]
    script = main_script()
    if hasher.opaque and script:
        # Something cannot be compared. So the objective counts as the same only in the same
        # script, with the same arguments, at the same point in its run.
        texts = [ModuleSource.of(path).text for path in sorted(script.parent.glob("*.py"))]
        _searches_in_process[short_hash(parts)] += 1
        program = short_hash([texts, sys.argv[1:], _searches_in_process[short_hash(parts)]])
        hasher.values["the script or its arguments"] = program
        hasher.strings.update(_strings(ModuleSource.of(script)))
        parts.append(program)
    elif hasher.opaque:  # in a notebook there is no script to go by, so the fingerprint is random
        parts.append(uuid.uuid4().hex)
    folders = {file.parent for file in defining_files(hasher.users_definitions)}
    return _fingerprint(parts, hasher, folders), hasher.users_definitions


def of_file(
    sources: Collection[ModuleSource],
    elsewhere: Mapping[str, ModuleSource],
    settings: Mapping[str, Any],
) -> Fingerprint:
    """Return the fingerprint of an objective that is given as `file.py:function`.

    The code in the file's own folder is left out, because the output folder's settings cover it.

    Args:
        sources: The file, and all the user's modules that it imports.
        elsewhere: Those of the modules that are outside the file's folder, by name.
        settings: Other values to cover, such as the space, each by the name that messages give it.
    """
    hasher = DependencyHasher()
    parts = [hasher.named(*item) for item in settings.items()]
    hasher.code |= {
        f"{name}.py": short_hash(source.text) for name, source in sorted(elsewhere.items())
    }
    hasher.strings.update(text for source in sources for text in _strings(source))
    folders = {Path(source.file).parent for source in sources}
    return _fingerprint([*parts, hasher.code], hasher, folders)


def main_script() -> Path | None:
    """Return the user's script that Python was started with, if it was."""
    script = file_of(sys.modules["__main__"])
    return Path(script).absolute() if script and is_users_file(script) else None


def defining_files(definitions: Collection[Any]) -> set[Path]:
    """Return the main script, and the files that define these modules, classes and functions."""
    modules = [sys.modules.get(getattr(item, "__module__", item.__name__)) for item in definitions]
    files = [main_script(), *map(file_of, modules)]
    return {Path(file).absolute() for file in files if file}


def _fingerprint(
    parts: list[Any], hasher: DependencyHasher, code_folders: set[Path]
) -> Fingerprint:
    return Fingerprint(
        whole=short_hash(parts),
        code=hasher.code,
        values=hasher.values,
        files=named_files(hasher.strings, code_folders),
        environment=named_variables(hasher.strings),
        opaque=list(dict.fromkeys(hasher.opaque)),
    )


def _strings(source: ModuleSource) -> Iterator[str]:
    """Yield the string literals of a module."""
    with contextlib.suppress(SyntaxError):
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value
