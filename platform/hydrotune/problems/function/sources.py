"""The user's own modules, carried as text, so that workers need no shared disk."""

import importlib.abc
import importlib.machinery
import importlib.util
import multiprocessing
import sys
import sysconfig
import tempfile
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, Self

_NOT_THE_USERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[2]))


def is_installed(file: str | None) -> bool:
    """Whether a module or code from that file is a library's, and not the user's own."""
    return (
        not file
        or file.startswith(("<frozen", "frozen", "built-in", *(f"{p}/" for p in _NOT_THE_USERS)))
        or "site-packages" in file
        or "dist-packages" in file
    )


def file_of(module: Any) -> str | None:
    """A namespace package has a folder instead."""
    names = getattr(module, "__dict__", {})
    return names.get("__file__") or next(iter(names.get("__path__") or ()), None)


@dataclass(frozen=True)
class Source:
    file: str
    text: str

    @classmethod
    def of(cls, path: Path) -> Self:
        """The `__init__.py` of a namespace package does not exist, and counts as empty."""
        text = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
        return cls(str(path), text)

    @property
    def is_package(self) -> bool:
        return Path(self.file).name == "__init__.py"


class Sources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Once installed, imports of these names run the carried text, here and in child processes.

    `folders` are searched after all others, for whatever is imported and was not carried.
    """

    def __init__(self, modules: Mapping[str, Source], folders: Sequence[str]) -> None:
        self.modules, self._folders = dict(modules), list(folders)
        self._stubs: tempfile.TemporaryDirectory[str] | None = None
        self._added: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Sources, (self.modules, self._folders)

    def install(self) -> None:
        """In place of an earlier objective's, whose helpers may have had the same names."""
        for earlier in [finder for finder in sys.meta_path if isinstance(finder, Sources)]:
            earlier._remove()
        self._forget_modules()
        self._stubs = tempfile.TemporaryDirectory(prefix="hydrotune-", ignore_cleanup_errors=True)
        for name, source in self.modules.items():
            _write_stub(Path(self._stubs.name, *name.split(".")), source)
        self._added = [self._stubs.name, *(f for f in self._folders if f not in sys.path)]
        sys.path[:] = [self._added[0], *sys.path, *self._added[1:]]
        sys.meta_path.insert(0, self)
        if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
            from joblib.externals.loky import get_reusable_executor

            get_reusable_executor(reuse=True).shutdown()  # its workers hold the earlier modules

    def adopt(self, folders: Sequence[str]) -> None:
        """Folders that the objective has put on `sys.path`, and that must leave it with these."""
        self._added += folders

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not (source := self.modules.get(fullname)):
            return None
        spec = ModuleSpec(fullname, self, origin=source.file)
        spec.has_location = True
        if source.is_package:
            spec.submodule_search_locations = [str(Path(source.file).parent)]
        return spec

    def exec_module(self, module: types.ModuleType) -> None:
        source = self.modules[module.__name__]
        exec(compile(source.text, source.file, "exec"), vars(module))

    def get_resource_reader(self, fullname: str) -> Any:
        loader = importlib.machinery.SourceFileLoader(fullname, self.modules[fullname].file)
        return loader.get_resource_reader(fullname)

    def _forget_modules(self) -> None:
        for name in self.modules:
            if not is_installed(file_of(sys.modules.get(name))):
                del sys.modules[name]

    def _remove(self) -> None:
        sys.meta_path.remove(self)
        sys.path[:] = [folder for folder in sys.path if folder not in self._added]
        self._forget_modules()
        if self._stubs:
            self._stubs.cleanup()


def _write_stub(stem: Path, source: Source) -> None:
    """A spawned process knows `sys.path` and nothing of this finder."""
    path = stem / "__init__.py" if source.is_package else stem.with_suffix(".py")
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"__file__ = {source.file!a}", f"exec(compile({source.text!a}, __file__, 'exec'))"]
    if source.is_package:
        lines.insert(0, f"__path__.append({str(Path(source.file).parent)!a})")
    path.write_text("\n".join(lines))
