"""The user's own modules, carried as text, so that workers need no shared disk."""

import contextlib
import importlib.abc
import importlib.machinery
import importlib.util
import multiprocessing
import sys
import sysconfig
import tempfile
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, Self

from hydrotune.executors.environment import scratch_folder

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
class ModuleSource:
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


class ModuleSources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Once installed, imports of these names run the carried text, here and in child processes.

    `folders` are searched after all others, for whatever is imported and was not carried.
    """

    def __init__(self, modules: Mapping[str, ModuleSource], folders: Sequence[str]) -> None:
        self.modules, self._folders = dict(modules), list(folders)
        self._stubs: tempfile.TemporaryDirectory[str] | None = None
        self._added: list[str] = []
        self._added_by_objective: list[str] = []
        self._loaded: dict[str, types.ModuleType] = {}
        """Its modules that have been imported, while it is not installed."""
        self._displaced: dict[str, types.ModuleType] = {}
        """The program's own modules of the same names, while it is installed."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ModuleSources, (self.modules, self._folders)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Install the modules for a block, and then leave the import system as it was."""
        if self in sys.meta_path:
            yield
            return
        outer = self.install()
        try:
            yield
        finally:
            self._remove()
            if outer:
                outer.install()

    def install(self) -> "ModuleSources | None":
        """Install the modules, in place of another objective's, which is then returned."""
        if self in sys.meta_path:
            return None
        earlier = next(
            (finder for finder in sys.meta_path if isinstance(finder, ModuleSources)), None
        )
        if earlier:
            earlier._remove()
        self._displaced = self._take_modules()
        sys.modules.update(self._loaded)
        self._stubs = tempfile.TemporaryDirectory(
            prefix="hydrotune-modules-", dir=scratch_folder(), ignore_cleanup_errors=True
        )
        for name, source in self.modules.items():
            _write_stub(Path(self._stubs.name, *name.split(".")), source)
        first = [self._stubs.name, *self._added_by_objective]
        last = [folder for folder in self._folders if folder not in sys.path]
        sys.path[:], self._added = [*first, *sys.path, *last], [*first, *last]
        sys.meta_path.insert(0, self)
        if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
            from joblib.externals.loky import get_reusable_executor

            get_reusable_executor(reuse=True).shutdown()  # its workers hold the earlier modules
        return earlier

    def adopt(self, folders: Sequence[str]) -> None:
        """Folders that the objective has put on `sys.path`, and that must leave it with these."""
        self._added += folders
        self._added_by_objective += folders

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

    def _take_modules(self) -> dict[str, types.ModuleType]:
        """Remove the user's modules with these names from `sys.modules`, and return them."""
        own = [name for name in self.modules if not is_installed(file_of(sys.modules.get(name)))]
        return {name: sys.modules.pop(name) for name in own}

    def _remove(self) -> None:
        if self not in sys.meta_path:
            return
        sys.meta_path.remove(self)
        sys.path[:] = [folder for folder in sys.path if folder not in self._added]
        self._loaded = self._take_modules()
        sys.modules.update(self._displaced)
        if self._stubs:
            self._stubs.cleanup()


def _write_stub(stem: Path, source: ModuleSource) -> None:
    """A spawned process knows `sys.path` and nothing of this finder."""
    path = stem / "__init__.py" if source.is_package else stem.with_suffix(".py")
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"__file__ = {source.file!a}", f"exec(compile({source.text!a}, __file__, 'exec'))"]
    if source.is_package:
        lines.insert(0, f"__path__.append({str(Path(source.file).parent)!a})")
    path.write_text("\n".join(lines))
