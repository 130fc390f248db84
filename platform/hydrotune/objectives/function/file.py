"""Imports an objective that is given as `file.py:name`, and finds the user's modules it needs."""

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
from hydrotune.executors.module_sources import ModuleSource, ModuleSources, find_file
from hydrotune.executors.tasks import describe_error
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.objectives.function.observing import observing
from hydrotune.objectives.function.portable import FunctionReference
from hydrotune.user_code import is_users_file

_ONE_IMPORT_AT_A_TIME = threading.RLock()
_OBJECTIVE_FILE = ""
"""A placeholder for the name of the objective's module, until the digest gives the real name."""


class FileFunction:
    """A function that was imported from the user's file.

    The file can import its neighbours, as under `python file.py`. Its module has a name of its own
    and not `__main__`, so the file's main block does not run.

    Args:
        reference: The objective, as `file.py:function`.
        folder: What the file's path is relative to.
        key: The key of the experiment that holds the reference, for messages.
        may_be_estimator: Whether the name is that of an estimator, which need not be callable.

    Attributes:
        function: The function itself.
        imported: The module and the name by which a worker finds the function.
        sources: The text of the file, and of the user's modules that it imports, directly or not.
        elsewhere: Those of the modules that are outside the file's own folder, by name.
        digest: A hash of the function's name, the file, and the modules from its own folder.
        accesses: What the file read while it was imported.
        working_folder: The folder that the file moved to with `os.chdir`, if it did.

    Raises:
        InputError: The file does not exist, fails on import, or has no such function.
    """

    def __init__(
        self,
        reference: str,
        folder: Path,
        *,
        key: str = "objective",
        may_be_estimator: bool = False,
    ) -> None:
        file, _, name = reference.rpartition(":")
        if not file or not name:
            form = "file.py:Class" if may_be_estimator else "file.py:function"
            raise InputError(f"{key} '{reference}': write it as {form}.")
        self._path = (folder / Path(file).expanduser()).resolve()
        if not self._path.is_file():
            raise InputError(
                f"{key}: {self._path} does not exist. Paths are relative to the experiment."
            )
        self.accesses: list[Access] = []
        try:
            self._import(name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{key}: {self._path} cannot be imported: {describe_error(error)}. "
                "Correct the file."
            ) from None
        members = vars(self._module)
        if may_be_estimator and self.function is None:
            defined = [member for member, item in members.items() if hasattr(item, "fit")]
            raise InputError(f"{key}: {self._path}: {unknown_name('regressor', name, defined)}")
        if not may_be_estimator and not callable(self.function):
            defined = [member for member, item in members.items() if inspect.isfunction(item)]
            raise InputError(f"{key}: {self._path}: {unknown_name('function', name, defined)}")

    def _import(self, function_name: str) -> None:
        """Find the user's modules that the file needs, and import the function from their text."""
        beside = self._collect_modules(self._find_beside)
        texts = {module: source.text for module, source in beside.items()}
        content = json.dumps([function_name, texts], sort_keys=True)
        self.digest = hashlib.sha256(content.encode()).hexdigest()
        self.imported = FunctionReference(f"objective_{self.digest[:12]}", function_name)
        with _ONE_IMPORT_AT_A_TIME:
            with self._imported_from(beside):
                # Only now is it known what the file adds to sys.path.
                modules = self._collect_modules(self._find_anywhere)
            self.elsewhere = {
                name: source for name, source in modules.items() if name not in beside
            }
            if self.elsewhere:  # import it again, now from the stored text of those modules too
                with self._imported_from(modules):
                    pass

    @contextlib.contextmanager
    def _imported_from(self, modules: dict[str, ModuleSource]) -> Iterator[None]:
        """Import the file from the text of these modules. Imports in the block use it too."""
        named = {
            self.imported.module if name == _OBJECTIVE_FILE else name: source
            for name, source in modules.items()
        }
        self.sources = ModuleSources(named, [str(self._path.parent)])
        with self.sources.installed():
            path_before = set(sys.path)
            folder_before = Path.cwd()
            try:
                with observing(only_this_thread=True) as accesses:
                    self.function: Any = self.imported.load()
                    self.working_folder = None if Path.cwd() == folder_before else Path.cwd()
            finally:
                self.sources.adopt([folder for folder in sys.path if folder not in path_before])
            self.accesses += accesses
            self._module = sys.modules[self.imported.module]
            yield

    def _collect_modules(self, find: Callable[[str], Path | None]) -> dict[str, ModuleSource]:
        """Return the file and the modules that it imports, directly or not, that `find` locates."""
        modules = {}
        waiting = {_OBJECTIVE_FILE: self._path}
        while waiting:
            name, path = waiting.popitem()
            source = modules[name] = ModuleSource.of(path)
            package = name if source.is_package else name.rpartition(".")[0]
            for imported in imported_names(ast.parse(source.text, source.file), package):
                if imported in modules or imported.partition(".")[0] in sys.stdlib_module_names:
                    continue
                if imported_path := find(imported):
                    waiting[imported] = imported_path
        return modules

    def _find_beside(self, name: str) -> Path | None:
        return _find_in_folder(self._path.parent, name)

    def _find_anywhere(self, name: str) -> Path | None:
        return self._find_beside(name) or _find_on_path(name)


def _find_in_folder(folder: Path, name: str) -> Path | None:
    """Return the file of the module with a dotted name, if it is in a folder."""
    stem = folder.joinpath(*name.split("."))
    if stem.with_suffix(".py").is_file():
        return stem.with_suffix(".py")
    if (stem / "__init__.py").is_file() or _is_namespace_package(name, stem):
        return stem / "__init__.py"
    return None


def _find_on_path(name: str) -> Path | None:
    """Return the file of a module on `sys.path`, if it is the user's and has no compiled parts."""
    file = find_file(name.partition(".")[0])
    if not file or not is_users_file(file):
        return None
    location = Path(file).resolve()
    if location.name == "__init__.py":
        location = location.parent
    has_compiled_parts = location.is_dir() and any(location.rglob("*.so"))
    return None if has_compiled_parts else _find_in_folder(location.parent, name)


def _is_namespace_package(name: str, folder: Path) -> bool:
    """Return whether a folder without `__init__.py` is what importing `name` would give.

    It must hold Python files. A regular module of the same name, anywhere on the path, comes first.
    """
    if not any(folder.glob("*.py")):
        return False
    if "." in name or name in sys.modules:
        return True
    spec = importlib.util.find_spec(name)
    return spec is None or spec.origin is None


def imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield every dotted name that a module's import statements might load, parents first.

    `package` is what relative imports start from. If it is empty, they are skipped.
    """
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        for name in names:
            parts = name.split(".")
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))
