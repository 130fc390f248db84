"""Carries the user's own modules to workers as text, so that workers need no shared disk."""

import contextlib
import importlib.abc
import importlib.machinery
import importlib.util
import multiprocessing
import sys
import tempfile
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, Self

from hydrotune.executors.environment import scratch_folder
from hydrotune.user_code import is_users_file


def file_of(module: Any) -> str | None:
    """Return a module's file, or a namespace package's folder, or None if it has neither."""
    names = getattr(module, "__dict__", {})
    return names.get("__file__") or next(iter(names.get("__path__") or ()), None)


def find_file(top_level_name: str) -> str | None:
    """Return the file or folder of a top-level module, if there is one, without importing it."""
    if file := file_of(sys.modules.get(top_level_name)):
        return file
    try:
        spec = importlib.util.find_spec(top_level_name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    return spec.origin or next(iter(spec.submodule_search_locations or ()), None)


@dataclass(frozen=True)
class ModuleSource:
    """The source text of one module, and the path that it was read from."""

    file: str
    text: str

    @classmethod
    def of(cls, path: Path) -> Self:
        """Read a module. A namespace package's missing `__init__.py` counts as empty."""
        text = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
        return cls(str(path), text)

    @property
    def is_package(self) -> bool:
        return Path(self.file).name == "__init__.py"


class ModuleSources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that makes imports of the user's modules run their text in `modules`.

    While it is installed, it applies in this process and in child processes. Only one is installed
    at a time, because two objectives may have different modules of the same name.

    Args:
        modules: The source of each module, by its dotted name.
        folders: Folders to search after all others, for modules that were not carried.
    """

    def __init__(self, modules: Mapping[str, ModuleSource], folders: Sequence[str]) -> None:
        self.modules = dict(modules)
        self._folders = list(folders)
        self._stubs: tempfile.TemporaryDirectory[str] | None = None
        self._path_entries: list[str] = []
        """The folders that must leave `sys.path` when these modules are removed."""
        self._objectives_path_entries: list[str] = []
        """The folders that the objective itself put on `sys.path`."""
        self._loaded: dict[str, types.ModuleType] = {}
        """The carried modules that have been imported, kept here while they are not installed."""
        self._displaced: dict[str, types.ModuleType] = {}
        """The program's own modules of the same names, kept here while these are installed."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ModuleSources, (self.modules, self._folders)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Install the modules for a block, and then leave the import system as it was."""
        if self in sys.meta_path:
            yield
            return
        replaced = self.install()
        try:
            yield
        finally:
            self._remove()
            if replaced:
                replaced.install()

    def install(self) -> "ModuleSources | None":
        """Install the modules. If they replace another objective's, return those."""
        if self in sys.meta_path:
            return None
        replaced = next(
            (finder for finder in sys.meta_path if isinstance(finder, ModuleSources)), None
        )
        if replaced:
            replaced._remove()
        self._displaced = self._take_modules()
        sys.modules.update(self._loaded)
        first = [self._write_stubs(), *self._objectives_path_entries]
        last = [folder for folder in self._folders if folder not in sys.path]
        sys.path[:] = [*first, *sys.path, *last]
        self._path_entries = [*first, *last]
        sys.meta_path.insert(0, self)
        _stop_joblib_workers()
        return replaced

    def adopt(self, folders: Sequence[str]) -> None:
        """Record folders that the objective put on `sys.path`.

        They are taken off it when these modules are removed, and put back when they are installed.
        """
        self._path_entries += folders
        self._objectives_path_entries += folders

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

    def _write_stubs(self) -> str:
        """Write a stub of each module into a new temporary folder, and return the folder."""
        self._stubs = tempfile.TemporaryDirectory(
            prefix="hydrotune-modules-", dir=scratch_folder(), ignore_cleanup_errors=True
        )
        for name, source in self.modules.items():
            _write_stub(Path(self._stubs.name, *name.split(".")), source)
        return self._stubs.name

    def _take_modules(self) -> dict[str, types.ModuleType]:
        """Remove the user's modules with these names from `sys.modules`, and return them."""
        names = [name for name in self.modules if is_users_file(file_of(sys.modules.get(name)))]
        return {name: sys.modules.pop(name) for name in names}

    def _remove(self) -> None:
        if self not in sys.meta_path:
            return
        sys.meta_path.remove(self)
        sys.path[:] = [folder for folder in sys.path if folder not in self._path_entries]
        self._loaded = self._take_modules()
        sys.modules.update(self._displaced)
        if self._stubs:
            self._stubs.cleanup()


def _stop_joblib_workers() -> None:
    """Stop joblib's reusable workers, which would go on using the modules that they imported."""
    if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()


def _write_stub(stem: Path, source: ModuleSource) -> None:
    """Write a file that runs a carried module's text under the module's original path.

    A spawned child process needs this, because it inherits `sys.path` but no import hook.
    """
    path = stem / "__init__.py" if source.is_package else stem.with_suffix(".py")
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"__file__ = {source.file!a}", f"exec(compile({source.text!a}, __file__, 'exec'))"]
    if source.is_package:
        lines.insert(0, f"__path__.append({str(Path(source.file).parent)!a})")
    path.write_text("\n".join(lines))
