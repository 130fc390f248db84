"""An objective given as `file.py:name`, with the user's modules that it imports."""

import ast
import contextlib
import hashlib
import importlib.util
import inspect
import json
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, unknown_name
from hydrotune.executors.tasks import describe_error
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.objectives.function.observing import observing
from hydrotune.objectives.function.portable import Imported
from hydrotune.objectives.function.sources import ModuleSource, ModuleSources, file_of, is_installed

_ONE_IMPORT_AT_A_TIME = threading.RLock()


class FileFunction:
    """Imports the file as `python file.py` would, but under a name of its own."""

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, name = reference.rpartition(":")
        if not file or not name:
            raise InputError(f"objective '{reference}': write it as file.py:function.")
        self._path = (folder / Path(file).expanduser()).resolve()
        if not self._path.is_file():
            raise InputError(
                f"objective: {self._path} does not exist. Paths are relative to the experiment."
            )
        try:
            beside = self._gathered(self._beside)
            texts = {module: source.text for module, source in beside.items()}
            text = json.dumps([name, texts], sort_keys=True)
            self.digest = hashlib.sha256(text.encode()).hexdigest()
            """Of the file and the modules in its own folder."""
            self.imported = Imported(f"objective_{self.digest[:12]}", name)
            self.accesses: list[Access] = []
            """What the file read while it was imported."""
            with _ONE_IMPORT_AT_A_TIME:
                with self._loaded(beside):
                    # Only now is it known what the file adds to sys.path.
                    everything = self._gathered(lambda name: self._beside(name) or _on_path(name))
                self.elsewhere = {n: s for n, s in everything.items() if n not in beside}
                if self.elsewhere:
                    with self._loaded(everything):
                        pass
        except (Exception, SystemExit) as error:
            raise InputError(
                f"objective: {self._path} cannot be imported: {describe_error(error)}. "
                "Mend the file."
            ) from None
        if not callable(self.function):
            defined = [
                name for name, item in vars(self._module).items() if inspect.isfunction(item)
            ]
            raise InputError(f"objective: {self._path}: {unknown_name('function', name, defined)}")

    @contextlib.contextmanager
    def _loaded(self, modules: dict[str, ModuleSource]) -> Iterator[None]:
        """Import the file from these modules, which stay installed for the block."""
        named = {name or self.imported.module: source for name, source in modules.items()}
        self.sources = ModuleSources(named, [str(self._path.parent)])
        with self.sources.installed():
            path_before, folder_before = set(sys.path), Path.cwd()
            try:
                with observing(only_this_thread=True) as accesses:
                    self.function: Any = self.imported.load()
                    self.working_folder = None if Path.cwd() == folder_before else Path.cwd()
            finally:
                self.sources.adopt([folder for folder in sys.path if folder not in path_before])
            self.accesses += accesses
            self._module = sys.modules[self.imported.module]
            yield

    def _gathered(self, find: Callable[[str], Path | None]) -> dict[str, ModuleSource]:
        """The file under the name '', and what it imports, directly or not, as far as found."""
        modules, waiting = {}, {"": self._path}
        while waiting:
            name, path = waiting.popitem()
            source = modules[name] = ModuleSource.of(path)
            package = name if source.is_package else name.rpartition(".")[0]
            for imported in imported_names(ast.parse(source.text, source.file), package):
                known = imported in modules or imported.partition(".")[0] in sys.stdlib_module_names
                if not known and (found := find(imported)):
                    waiting[imported] = found
        return modules

    def _beside(self, name: str) -> Path | None:
        return _in_folder(self._path.parent, name)


def _in_folder(folder: Path, name: str) -> Path | None:
    stem = folder.joinpath(*name.split("."))
    if stem.with_suffix(".py").is_file():
        return stem.with_suffix(".py")
    if (stem / "__init__.py").is_file() or _is_namespace_package(name, stem):
        return stem / "__init__.py"
    return None


def _on_path(name: str) -> Path | None:
    """A module of the user's own from elsewhere. A package with compiled parts cannot travel."""
    top = name.partition(".")[0]
    file = file_of(sys.modules.get(top))
    with contextlib.suppress(ImportError, ValueError):
        if not file and (spec := importlib.util.find_spec(top)):
            file = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    if not file or is_installed(file):
        return None
    place = Path(file).resolve()
    place = place.parent if place.name == "__init__.py" else place
    compiled = place.is_dir() and any(place.rglob("*.so"))
    return None if compiled else _in_folder(place.parent, name)


def _is_namespace_package(name: str, folder: Path) -> bool:
    top = name.partition(".")[0]
    if not any(folder.glob("*.py")):
        return False
    spec = None if "." in name or top in sys.modules else importlib.util.find_spec(top)
    return spec is None or spec.origin is None


def imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    """Every dotted name that an import statement might load, parents first."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))
