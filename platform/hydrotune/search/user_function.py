"""A user's own objective, from a file or as a callable, made ready to travel to workers."""

import ast
import hashlib
import importlib.abc
import importlib.util
import inspect
import json
import marshal
import numbers
import random
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import numpy as np

from hydrotune.errors import InputError, unknown
from hydrotune.search.jobs import describe

Function = Callable[[dict[str, Any]], Any]
PLAIN_METRIC = "value"


class UserObjective:
    """Calls `function(params)` and reads a number, or a mapping of metrics, from the answer."""

    def __init__(self, function: Function, metric: str, seed: int) -> None:
        self._function = function
        self._metric = metric
        self._seed = seed

    def __call__(self, data: None, params: dict[str, Any]) -> dict[str, float]:
        text = json.dumps([self._seed, params], sort_keys=True)
        with _seeded(int(hashlib.sha256(text.encode()).hexdigest()[:8], 16)):
            answer = self._function(json.loads(json.dumps(params)))  # its own copy to change
        if isinstance(answer, Mapping):
            return {str(k): float(v) for k, v in answer.items() if isinstance(v, numbers.Real)}
        if answer is None or isinstance(answer, str | bytes):
            raise TypeError(f"the objective returned {answer!r}, not a number or a dict of them")
        return {self._metric: float(answer)}


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """An objective that uses the global generators then gives the same answer on any worker."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


class FileFunction(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """`file.py:name`, carried as text with the modules it imports from its own folder.

    Workers therefore need no shared disk.
    """

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, self._name = reference.rpartition(":")
        if not file or not self._name:
            raise InputError(f"objective '{reference}': write it as file.py:function.")
        self._path = (folder / Path(file).expanduser()).resolve()
        if not self._path.is_file():
            raise InputError(
                f"objective: {self._path} does not exist. Paths are relative to the experiment."
            )
        self._sources: dict[str, tuple[str, str]] = {}
        self._function: Function | None = None
        try:
            self._gather("", self._path)
            self._load()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"objective: {self._path} cannot be imported: {describe(error)}. Mend the file."
            ) from None

    @property
    def digest(self) -> str:
        texts = {name: text for name, (_, text) in self._sources.items()}
        return hashlib.sha256(json.dumps([self._name, texts], sort_keys=True).encode()).hexdigest()

    def __call__(self, params: dict[str, Any]) -> Any:
        assert self._function
        return self._function(params)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load()  # here, so that slow imports do not count against the first trial's limit

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self._sources:
            return None
        package = any(name.startswith(f"{fullname}.") for name in self._sources)
        package |= self._sources[fullname][0].endswith("__init__.py")
        return ModuleSpec(fullname, self, is_package=package)

    def exec_module(self, module: types.ModuleType) -> None:
        file, text = self._sources.get(module.__name__) or self._sources[""]
        module.__file__ = file
        exec(compile(text, file, "exec"), vars(module))

    def _gather(self, name: str, path: Path) -> None:
        text = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
        self._sources[name] = (str(path), text)
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for imported in _imported_names(ast.parse(text, str(path)), package):
            stem = self._path.parent.joinpath(*imported.split("."))
            top = imported.partition(".")[0]
            if imported in self._sources or top in sys.stdlib_module_names:
                continue
            if stem.with_suffix(".py").is_file():
                self._gather(imported, stem.with_suffix(".py"))
            elif (stem / "__init__.py").is_file() or _is_namespace_package(imported, stem):
                self._gather(imported, stem / "__init__.py")

    def _load(self) -> None:
        # An earlier objective in this process may have had helpers of the same names.
        for finder in [f for f in sys.meta_path if isinstance(f, FileFunction)]:
            sys.meta_path.remove(finder)
        for name, module in list(sys.modules.items()):
            if isinstance(getattr(module, "__dict__", {}).get("__loader__"), FileFunction):
                del sys.modules[name]
        sys.meta_path.insert(0, self)
        module = importlib.util.module_from_spec(ModuleSpec(f"objective_{self.digest[:12]}", self))
        sys.modules[module.__name__] = module
        self.exec_module(module)
        self._function = getattr(module, self._name, None)
        if not callable(self._function):
            defined = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"objective: {self._path}: {unknown('function', self._name, defined)}")


def _is_namespace_package(name: str, folder: Path) -> bool:
    top = name.partition(".")[0]
    if not any(folder.glob("*.py")):
        return False
    spec = None if "." in name or top in sys.modules else importlib.util.find_spec(top)
    return spec is None or spec.origin is None


def _imported_names(tree: ast.AST, package: str) -> Iterator[str]:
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


def callable_digest(function: Any) -> str:
    """Changes with a callable's code, and with the constants, arrays and helpers that it uses."""
    import joblib

    seen: set[int] = set()

    def parts(value: Any) -> Any:
        if isinstance(value, numbers.Number | str | bytes | np.ndarray) or hasattr(value, "iloc"):
            return joblib.hash(value)
        if id(value) in seen:
            return None
        seen.add(id(value))
        if isinstance(value, tuple):
            return [parts(item) for item in value]
        if isinstance(value, types.CodeType):
            return [marshal.dumps(value.co_names, 2), value.co_code, parts(value.co_consts)]
        if inspect.isfunction(value) and not _is_installed(value):
            used = inspect.getclosurevars(value)
            named = sorted({**used.globals, **used.nonlocals}.items())
            defaults = [parts(value.__defaults__), parts(value.__code__)]
            return [*defaults, *(parts(item) for _, item in named)]
        if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
            return [parts(value.func), parts(value.args), parts(tuple(value.keywords.items()))]
        if inspect.ismethod(value):
            return [
                parts(value.__func__),
                parts(tuple(getattr(value.__self__, "__dict__", {}).items())),
            ]
        if value is function and not inspect.isroutine(value):
            return parts(value.__call__)
        # Lists, dicts and other objects often collect results as a search goes: they do not count.
        return getattr(value, "__qualname__", type(value).__name__)

    return joblib.hash(parts(function))


def send_by_value(function: Any) -> None:
    """Have Ray copy the code of a callable whose module workers may be unable to import."""
    from ray import cloudpickle

    inner = getattr(function, "func", function)
    module = inspect.getmodule(inner)
    if module and module.__name__ != "__main__" and not _is_installed(inner):
        cloudpickle.register_pickle_by_value(module)


def _is_installed(value: Any) -> bool:
    module = inspect.getmodule(value)
    top = getattr(module, "__name__", "").partition(".")[0]
    file = getattr(module, "__file__", None) or ""
    return top == "hydrotune" or top in sys.stdlib_module_names or "site-packages" in file
