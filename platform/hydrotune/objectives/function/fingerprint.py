"""What is known of an objective before any trial has run: its code and the values that it holds.

`Inputs` has the other half, which is what its trials read while they run.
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

from hydrotune.objectives.function.named_inputs import named_files, named_variables
from hydrotune.objectives.function.reach import Reach, sha
from hydrotune.objectives.function.sources import ModuleSource, file_of, is_installed

_searches_in_process: Counter[str] = Counter()


@dataclass(frozen=True)
class Fingerprint:
    """Digests of an objective. Each mapping goes from a name that a user knows to a digest.

    Attributes:
        whole: Covers all of the code and the values.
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
    """Return a function's fingerprint, and the user's modules, classes and functions in it."""
    reach = Reach()
    parts = [reach.digest(function), *(reach.named(*item) for item in settings.items())]
    script = main_script()
    if reach.opaque and script:
        # Only the very same program, at the same point in its run, can be taken for the same.
        texts = [ModuleSource.of(path).text for path in sorted(script.parent.glob("*.py"))]
        _searches_in_process[sha(parts)] += 1
        program = sha([texts, sys.argv[1:], _searches_in_process[sha(parts)]])
        reach.values["the script or its arguments"] = program
        reach.texts.update(_strings(ModuleSource.of(script)))
        parts.append(program)
    elif reach.opaque:  # in a notebook there is nothing to go by, so it never matches
        parts.append(uuid.uuid4().hex)
    folders = {file.parent for file in defining_files(reach.own)}
    return _fingerprint(parts, reach, folders), reach.own


def of_file(
    sources: Collection[ModuleSource],
    elsewhere: Mapping[str, ModuleSource],
    settings: Mapping[str, Any],
) -> Fingerprint:
    """Return the fingerprint of an objective that is given as `file.py:function`.

    The modules in the file's own folder are left out, because the folder's settings cover them.
    """
    reach = Reach()
    parts = [reach.named(*item) for item in settings.items()]
    reach.code |= {f"{name}.py": sha(source.text) for name, source in sorted(elsewhere.items())}
    reach.texts.update(text for source in sources for text in _strings(source))
    folders = {Path(source.file).parent for source in sources}
    return _fingerprint([*parts, reach.code], reach, folders)


def main_script() -> Path | None:
    """Return the user's script that Python was started with, if it was."""
    script = file_of(sys.modules["__main__"])
    return Path(script).absolute() if script and not is_installed(script) else None


def defining_files(definitions: Collection[Any]) -> set[Path]:
    """Return the main script, and the files that define these modules, classes and functions."""
    modules = [sys.modules.get(getattr(item, "__module__", item.__name__)) for item in definitions]
    files = [main_script(), *map(file_of, modules)]
    return {Path(file).absolute() for file in files if file}


def _fingerprint(parts: list[Any], reach: Reach, code_folders: set[Path]) -> Fingerprint:
    return Fingerprint(
        whole=sha(parts),
        code=reach.code,
        values=reach.values,
        files=named_files(reach.texts, code_folders),
        environment=named_variables(reach.texts),
        opaque=list(dict.fromkeys(reach.opaque)),
    )


def _strings(source: ModuleSource) -> Iterator[str]:
    with contextlib.suppress(SyntaxError):
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value
