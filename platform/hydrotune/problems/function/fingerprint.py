"""What an objective was when a search ran, so that a later run can tell whether it has changed."""

import ast
import contextlib
import hashlib
import os
import re
import sys
import uuid
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.problems.function.reach import Reach, sha
from hydrotune.problems.function.sources import Source, file_of, is_installed

_FILE_NAME = re.compile(r"[^\n\0]*\w\.(?!py$)[A-Za-z]\w{0,7}")
_VARIABLE = re.compile(r"[A-Z][A-Z0-9_]+")
_MOST_FILES, _MOST_HASHED_BYTES = 1000, 200_000_000
_runs_here: Counter[str] = Counter()


@dataclass(frozen=True)
class Fingerprint:
    """Every mapping goes from a name to a digest."""

    whole: str
    code: Mapping[str, str]
    values: Mapping[str, str]
    files: Mapping[str, str] = field(default_factory=dict)
    """Those that the objective names. They may be its data, or what it writes."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """The variables that it names."""
    opaque: list[str] = field(default_factory=list)


def of_callable(function: Any, settings: Mapping[str, Any]) -> tuple[Fingerprint, list[Any]]:
    """Also gives the user's modules, classes and functions that it reaches."""
    reach = Reach()
    parts = [reach.digest(function), *(reach.named(*item) for item in settings.items())]
    script = file_of(sys.modules["__main__"])
    scripts = [Path(script).absolute()] if script and not is_installed(script) else []
    if reach.opaque:
        # All that can be had instead: the very same program, at the same point in its run.
        texts = [
            Source.of(p).text for script in scripts for p in sorted(script.parent.glob("*.py"))
        ]
        _runs_here[sha(parts)] += 1
        program = [texts, sys.argv[1:], _runs_here[sha(parts)]] if scripts else uuid.uuid4().hex
        reach.values["the script or its arguments"] = sha(program) if scripts else ""
        reach.texts.update(text for script in scripts for text in _strings(Source.of(script)))
        parts.append(sha(program))
    homes = [*scripts, *(Path(file) for item in reach.own if (file := _home(item)))]
    return _made(parts, reach, {home.parent for home in homes}), reach.own


def of_file(
    sources: Collection[Source], elsewhere: Mapping[str, Source], settings: Mapping[str, Any]
) -> Fingerprint:
    """The text of the modules in the file's own folder is in the folder's settings already."""
    reach = Reach()
    parts = [reach.named(*item) for item in settings.items()]
    reach.code |= {f"{name}.py": sha(source.text) for name, source in sorted(elsewhere.items())}
    reach.texts.update(text for source in sources for text in _strings(source))
    return _made([*parts, reach.code], reach, {Path(source.file).parent for source in sources})


def file_digest(path: str) -> str | None:
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        status = os.fstat(file.fileno())
        if status.st_size > _MOST_HASHED_BYTES:
            return sha([status.st_size, status.st_mtime_ns])
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None


def _made(parts: list[Any], reach: Reach, folders: set[Path]) -> Fingerprint:
    texts = sorted(reach.texts)
    places = {Path.cwd(), *folders}
    # A path is often put together from a folder's name and a file's.
    inner = [place / text for text in texts[:_MOST_FILES] for place in places if text]
    places.update(path for path in inner if os.path.isdir(path))  # noqa: PTH112
    names = list(filter(_FILE_NAME.fullmatch, texts))[:_MOST_FILES]
    paths = {os.path.normpath(place / name) for name in names for place in places}
    files = {_shown(p): file_digest(p) for p in sorted(paths) if os.path.isfile(p)}  # noqa: PTH113
    variables = list(filter(_VARIABLE.fullmatch, texts))
    return Fingerprint(
        sha(parts),
        reach.code,
        reach.values,
        {path: digest for path, digest in files.items() if digest},
        {name: sha(os.environ[name]) for name in variables if name in os.environ},
        list(dict.fromkeys(reach.opaque)),
    )


def _shown(path: str) -> str:
    return path.removeprefix(f"{Path.cwd()}{os.sep}")


def _home(item: Any) -> str | None:
    return file_of(sys.modules.get(getattr(item, "__module__", item.__name__)))


def _strings(source: Source) -> Iterator[str]:
    with contextlib.suppress(SyntaxError):
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value
