"""Loads a logged model with the copy of hydrotune's code that the model carries.

This file is copied into each model as `hydrotune_model_DIGEST.py`, beside a zip archive of the same
name. It acts as a package whose modules are those in the archive, so the copy never takes the name
`hydrotune`, and models of different releases can share a process. Inside the copy, an import of
`hydrotune.x` gives `hydrotune_model_DIGEST.x`. The archive is held in memory, so nothing is left
on the disk.

This file may use the standard library only.
"""

import builtins
import contextlib
import importlib
import importlib.abc
import importlib.resources.abc
import importlib.util
import io
import sys
import types
import zipfile
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

_PACKAGE = "hydrotune"
_SERVING = "hydrotune.experiment.serving"


def _private_name(name: str) -> str:
    """Return the name under which the copy has this module. Other packages keep their names."""
    top, dot, rest = name.partition(".")
    return f"{__name__}{dot}{rest}" if top == _PACKAGE else name


def _import_module(name: str, package: str | None = None) -> types.ModuleType:
    return importlib.import_module(_private_name(name), package and _private_name(package))


class _Importlib:
    """Stands for `importlib` inside the copy, where a module may be imported by a string."""

    import_module = staticmethod(_import_module)

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib, name)


def _import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    """Carry out an `import` statement of the copy."""
    target = name if level else _private_name(name)
    module = builtins.__import__(target, globals, locals, fromlist, level)
    return _Importlib() if module is importlib else module


class _PackageData(importlib.resources.abc.TraversableResources):
    """Lets `importlib.resources` read the data files of a package in the archive."""

    def __init__(self, folder: zipfile.Path) -> None:
        self._folder = folder

    def files(self) -> Any:
        return self._folder


class _ArchiveImporter(importlib.abc.MetaPathFinder, importlib.abc.SourceLoader):  # type: ignore[misc]
    """Finds and runs the modules of the copy."""

    def __init__(self, path: Path) -> None:
        self._prefix = f"{path}/"
        self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
        self._members = set(self._archive.namelist())

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname.startswith(f"{__name__}.") and self._member(fullname):
            return importlib.util.spec_from_loader(fullname, self)
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)

    def get_filename(self, fullname: str) -> str:
        return f"{self._prefix}{self._member(fullname)}"

    def get_data(self, path: str) -> bytes:
        return self._archive.read(path.removeprefix(self._prefix))

    def get_resource_reader(self, fullname: str) -> _PackageData:
        return _PackageData(zipfile.Path(self._archive, f"{self._stem(fullname)}/"))

    def _member(self, fullname: str) -> str | None:
        """Return the file in the archive that holds a module, or None if there is none."""
        stem = self._stem(fullname)
        for member in (f"{stem}/__init__.py", f"{stem}.py"):
            if member in self._members:
                return member
        return None

    def _stem(self, fullname: str) -> str:
        """Return a module's path in the archive, without a suffix."""
        return _PACKAGE + fullname.removeprefix(__name__).replace(".", "/")


class _Model:
    """The model that MLflow calls. Its errors and warnings are the installed hydrotune's."""

    def __init__(self, path: str) -> None:
        with _public_errors():
            self._model = _import_module(_SERVING)._load_pyfunc(path)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        with _public_errors():
            return self._model.predict(model_input, params)


@contextlib.contextmanager
def _public_errors() -> Iterator[None]:
    """Use `hydrotune.InputError` and `hydrotune.HydrotuneWarning` where the program has them.

    The copy has classes of its own, which a caller's `except` or warning filter would not match.
    """
    bundled_errors = _import_module("hydrotune.errors")
    installed = sys.modules.get(_PACKAGE)
    if warning := getattr(installed, "HydrotuneWarning", None):
        vars(bundled_errors)["HydrotuneWarning"] = warning
    try:
        yield
    except bundled_errors.InputError as error:
        if public_error := getattr(installed, "InputError", None):
            raise public_error(*error.args).with_traceback(error.__traceback__) from None
        raise


def _load_pyfunc(path: str) -> _Model:
    """Return the model in the file at `path`. MLflow calls this."""
    return _Model(path)


if not __package__:  # This is a model's copy of the file, and not the one in hydrotune.tracking.
    __path__: list[str] = []
    sys.meta_path.insert(0, _ArchiveImporter(Path(__file__).with_suffix(".zip")))
