"""Digests all that a function can reach: its code, and every value that the code names."""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import io
import os
import sys
import threading
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.objectives.function.sources import ModuleSource, file_of, is_installed

_ATOMS = (type(None), bool, int, float, complex, bytes, str, range, type(...))
_DEFINITIONS = (types.FunctionType, type, types.ModuleType)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_BY_COMPUTED_NAME = {"globals", "eval", "exec", "__import__"}
_LONGEST_NAME = 260


def sha(content: Any) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


class Reach:
    """Libraries count by name and version. The user's own code counts as it is loaded, so that the
    rest of a script, such as its number of trials, may change."""

    def __init__(self) -> None:
        self.code: dict[str, str] = {}
        """Each function's own code and defaults, by its name."""
        self.values: dict[str, str] = {}
        """Each named piece of data."""
        self.opaque: list[str] = []
        """What could not be looked into."""
        self.texts: set[str] = set()
        """The short strings that were met. Some name files or environment variables."""
        self.own: list[Any] = []
        """The user's modules, classes and functions that were met."""
        self._seen: dict[int, tuple[Any, str]] = {}
        self._name = "the objective"

    def named(self, name: str, value: Any) -> str:
        outer, self._name = self._name, name
        digest = self.digest(value)
        self._name = outer
        if not isinstance(value, _DEFINITIONS):
            self.values[name] = sha([self.values.get(name), digest])  # many may have one name
        return digest

    def digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            if type(value) is str and len(value) < _LONGEST_NAME:
                self.texts.add(value)
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            try:
                parts = self._parts(value)
            except Exception:
                self.opaque.append(self._name)
                parts = type(value).__name__
            self._seen[id(value)] = value, sha(parts)
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if kind in (list, tuple):
            return kind.__name__, list(map(self.digest, value))
        if kind in (set, frozenset):
            return "set", sorted(map(self.digest, value))
        if kind in (dict, types.MappingProxyType):
            return "dict", [tuple(map(self.digest, item)) for item in value.items()]
        if kind is types.CodeType:
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_exceptiontable, names, self.digest(value.co_consts)
        if inspect.ismodule(value):
            return self._module(value)
        if name := _library_name(value):
            return name, self.digest(sys.modules[name.partition(".")[0]])
        if inspect.isfunction(value):
            return self._function(value)
        if inspect.isclass(value):
            return self._class(value)
        for wrapper, insides in _WRAPPERS.items():
            if isinstance(value, wrapper):
                return [self.digest(getattr(value, inside)) for inside in insides]
        return self._data(value)

    def _data(self, value: Any) -> Any:
        if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a tensor
            value = value.detach().cpu().numpy()
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            content = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return str(value.dtype), value.shape, hashlib.sha256(content.data).hexdigest()
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            with contextlib.suppress(TypeError):  # cells that cannot be hashed
                frame = pd.DataFrame(value)
                rows = pd.util.hash_pandas_object(frame).to_numpy()
                return list(frame.columns), list(map(str, frame.dtypes)), self.digest(rows)
        if isinstance(value, PurePath):
            return "path", self.digest(str(value))
        if _carries_no_input(value):
            return type(value).__name__
        attributes = getattr(value, "__dict__", {})
        own = not is_installed(file_of(sys.modules.get(type(value).__module__)))
        if "__wrapped__" in attributes and not own:  # a cache, or a compiler
            return type(value).__name__, self.digest(attributes["__wrapped__"])
        kind = self.digest(type(value))
        if own and attributes:  # by name, and whatever its own pickling leaves out
            name = type(value).__name__
            kind += sha([self.named(f"{name}.{key}", item) for key, item in attributes.items()])
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return kind, reduced
        return kind, [self.digest(list(p) if isinstance(p, Iterator) else p) for p in reduced]

    def _function(self, function: types.FunctionType) -> Any:
        code, cells = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                cells[name] = self.named(name, cell.cell_contents)
        extras = self.digest(vars(function))
        defaults = [self.digest(function.__defaults__), self.digest(function.__kwdefaults__)]
        if is_installed(code.co_filename):  # a library's wrapper round the user's function
            return code.co_qualname, cells, extras, defaults
        self.own.append(function)
        given = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        fixed = [value for value in given if type(value) in _ATOMS]
        namesakes = {*self.code.get(code.co_qualname, "").split(), sha([self.digest(code), fixed])}
        self.code[code.co_qualname] = " ".join(sorted(namesakes))
        names: dict[str, str] = {}
        imports: list[str] = []
        for inner in _nested(code):
            imports += map(self._imported, _imports(inner, function.__globals__.get("__package__")))
            used = _global_names(inner)
            for name in used:
                if name in function.__globals__ and not name.startswith("__"):
                    names[name] = self.named(name, function.__globals__[name])
            if _BY_COMPUTED_NAME & set(used) or "import_module" in inner.co_names:
                self.opaque.append(f"what {code.co_name} looks up by a computed name")
        return self.digest(code), cells, extras, defaults, names, imports

    def _class(self, cls: type) -> Any:
        self.own.append(cls)
        members = {
            name: self.named(f"{cls.__name__}.{name}", value)
            for name, value in vars(cls).copy().items()
            if not name.startswith(("__", "_abc_"))
            or isinstance(value, (types.FunctionType, *_WRAPPERS))
            or name == "__pydantic_fields__"
        }
        return cls.__qualname__, self.digest((type(cls), *cls.__bases__)), members

    def _module(self, module: types.ModuleType) -> Any:
        name, file = module.__name__, file_of(module)
        if name != "__main__" and is_installed(file):
            package = sys.modules.get(name.partition(".")[0], module)
            if version := vars(package).get("__version__"):
                self.values[f"the version of {package.__name__}"] = sha(str(version))
            return name, str(version)
        self.own.append(module)
        members = {
            key: self.named(f"{name}.{key}", value)
            for key, value in vars(module).copy().items()
            if not key.startswith("__")
        }
        # Workers import the file, which may have been edited since it was imported here.
        is_source = file and file.endswith(".py")
        text = ModuleSource.of(Path(file)).text if file and is_source else ""
        return members, self.named(f"{name}.py", text)

    def _imported(self, name: str) -> str:
        """A module that the function imports when it runs. A library is not loaded for this."""
        top = name.partition(".")[0]
        with contextlib.suppress(Exception):  # the trial will say why
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ())))
            if not is_installed(place or file_of(sys.modules.get(top))):
                return self.digest(importlib.import_module(name))
        return name


_WRAPPERS: Mapping[type, tuple[str, ...]] = {
    types.MethodType: ("__func__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset"),
    functools.cached_property: ("func",),
    types.MemberDescriptorType: ("__name__",),
}


def _library_name(value: Any) -> str | None:
    """The name of a library's function or class. Those of `random` are methods of its state."""
    if not (inspect.isroutine(value) or inspect.isclass(value)):
        return None
    name = getattr(value, "__name__", "")
    for home in (getattr(value, "__module__", None), "random", "numpy.random"):
        module = sys.modules.get(home or "")
        is_library = module and home != "__main__" and is_installed(file_of(module))
        if is_library and getattr(module, name, None) is value:
            return f"{home}.{name}"
    built_in = inspect.isclass(value) and value.__module__ == "builtins"
    return f"builtins.{name}" if built_in else None


def _carries_no_input(value: Any) -> bool:
    if isinstance(value, np.random.Generator):  # seeded by the system, so it differs in every run
        entropy = getattr(value.bit_generator.seed_seq, "entropy", 0)
        return isinstance(entropy, int) and entropy > 2**100
    if isinstance(value, io.IOBase):
        return value in (sys.stdout, sys.stderr) or value.closed or not value.readable()
    return isinstance(value, _LOCKS) or value is os.environ


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """With its comprehensions, lambdas, classes and inner functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _global_names(code: types.CodeType) -> list[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    return [step.argval for step in dis.get_instructions(code) if step.opname in loads]


def _imports(code: types.CodeType, package: str | None) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield from (f"{name}.{member}" for member in members.argval or ())
            yield from (name, name.partition(".")[0])
