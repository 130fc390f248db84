"""Hashes everything that a function depends on: its code, and every value that the code names.

The digests are stored in objective.json. So what is hashed, and in which order, must not change.
"""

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

from hydrotune.executors.module_sources import ModuleSource, file_of, find_file
from hydrotune.user_code import is_users_file

_ATOMS = (type(None), bool, int, float, complex, bytes, str, range, type(...))
"""The types whose values hold no other objects."""
_DEFINITIONS = (types.FunctionType, type, types.ModuleType)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_DYNAMIC_LOOKUPS = {"globals", "eval", "exec", "__import__"}
_MAX_NAME_CHARACTERS = 260
"""A longer string is not taken for the name of a file or an environment variable."""
_MAX_CHOSEN_SEED = 2**100
"""A larger seed is taken to come from the system, which gives 128 random bits."""


def short_hash(content: Any) -> str:
    """Return a short hash of a value's `repr`."""
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


class DependencyHasher:
    """Walks from a function to all the code and values that it uses, and hashes them.

    A library is hashed by its name and version. The user's functions are hashed by their bytecode,
    not by their files. So the rest of a script, such as its number of trials, may change. The
    attributes record what was met on the way, so that a message can name what has changed.
    """

    def __init__(self) -> None:
        self.code: dict[str, str] = {}
        """A digest of the code and simple defaults of each of the user's functions, by its name."""
        self.values: dict[str, str] = {}
        """A digest of each global, captured variable and attribute, by its name."""
        self.opaque: list[str] = []
        """The names of what could not be hashed, such as a database connection."""
        self.strings: set[str] = set()
        """The short strings that were met. Some name files or environment variables."""
        self.users_definitions: list[Any] = []
        """The user's modules, classes and functions that were met."""
        self._seen: dict[int, tuple[Any, str]] = {}
        """Each object and its digest, by `id`. Holding the object keeps its id unique."""
        self._current_name = "the objective"

    def named(self, name: str, value: Any) -> str:
        """Return a value's digest, and record it in `values` under a name that the user knows."""
        outer_name = self._current_name
        self._current_name = name
        digest = self.digest(value)
        self._current_name = outer_name
        if not isinstance(value, _DEFINITIONS):
            # Several values may share a name, so the digest is combined with any earlier one.
            self.values[name] = short_hash([self.values.get(name), digest])
        return digest

    def digest(self, value: Any) -> str:
        """Return the digest of any value. One that cannot be hashed is listed in `opaque`."""
        if type(value) in _ATOMS:
            if type(value) is str and len(value) < _MAX_NAME_CHARACTERS:
                self.strings.add(value)
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # a placeholder, in case it contains itself
            try:
                parts = self._parts_of(value)
            except Exception:
                self.opaque.append(self._current_name)
                parts = type(value).__name__
            self._seen[id(value)] = value, short_hash(parts)
        return self._seen[id(value)][1]

    def _parts_of(self, value: Any) -> Any:
        """Return the plain data that stands for a value, in which its contents are digests."""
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
            return self._parts_of_module(value)
        if name := _library_name(value):
            return name, self.digest(sys.modules[name.partition(".")[0]])
        if inspect.isfunction(value):
            return self._parts_of_function(value)
        if inspect.isclass(value):
            return self._parts_of_class(value)
        for wrapper, attributes in _WRAPPER_ATTRIBUTES.items():
            if isinstance(value, wrapper):
                return [self.digest(getattr(value, attribute)) for attribute in attributes]
        return self._parts_of_data(value)

    def _parts_of_data(self, value: Any) -> Any:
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
        return self._parts_of_object(value)

    def _parts_of_object(self, value: Any) -> Any:
        """Return the parts of any other object: its class, and what pickle would save of it."""
        attributes = getattr(value, "__dict__", {})
        is_users_class = is_users_file(file_of(sys.modules.get(type(value).__module__)))
        if "__wrapped__" in attributes and not is_users_class:  # as from functools.cache or a JIT
            return type(value).__name__, self.digest(attributes["__wrapped__"])
        kind = self.digest(type(value))
        # Attributes are hashed by name for messages, and because pickling may leave some out.
        if is_users_class and attributes:
            name = type(value).__name__
            kind += short_hash(
                [self.named(f"{name}.{key}", item) for key, item in attributes.items()]
            )
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return kind, reduced
        pieces = (list(piece) if isinstance(piece, Iterator) else piece for piece in reduced)
        return kind, [self.digest(piece) for piece in pieces]

    def _parts_of_function(self, function: types.FunctionType) -> Any:
        code = function.__code__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                cells[name] = self.named(name, cell.cell_contents)
        extras = self.digest(vars(function))
        defaults = [self.digest(function.__defaults__), self.digest(function.__kwdefaults__)]
        if not is_users_file(code.co_filename):  # a library's wrapper round the user's function
            return code.co_qualname, cells, extras, defaults
        self.users_definitions.append(function)
        self._record_code(function)
        global_values, imports = self._globals_and_imports(function)
        return self.digest(code), cells, extras, defaults, global_values, imports

    def _record_code(self, function: types.FunctionType) -> None:
        """Add a function to `code`. Functions of one name, such as lambdas, share an entry."""
        name = function.__code__.co_qualname
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        simple_defaults = [value for value in defaults if type(value) in _ATOMS]
        digests = set(self.code.get(name, "").split())
        digests.add(short_hash([self.digest(function.__code__), simple_defaults]))
        self.code[name] = " ".join(sorted(digests))

    def _globals_and_imports(
        self, function: types.FunctionType
    ) -> tuple[dict[str, str], list[str]]:
        """Return the digests of the globals that a function names, and of what it imports."""
        code = function.__code__
        package = function.__globals__.get("__package__")
        names: dict[str, str] = {}
        imports: list[str] = []
        for inner in _with_nested_code(code):
            imports += map(self._digest_of_import, _imports(inner, package))
            used = _global_names(inner)
            for name in used:
                if name in function.__globals__ and not name.startswith("__"):
                    names[name] = self.named(name, function.__globals__[name])
            if _DYNAMIC_LOOKUPS & set(used) or "import_module" in inner.co_names:
                self.opaque.append(f"what {code.co_name} looks up by a computed name")
        return names, imports

    def _parts_of_class(self, cls: type) -> Any:
        self.users_definitions.append(cls)
        members = {
            name: self.named(f"{cls.__name__}.{name}", value)
            for name, value in vars(cls).copy().items()
            if _is_written_by_user(name, value)
        }
        return cls.__qualname__, self.digest((type(cls), *cls.__bases__)), members

    def _parts_of_module(self, module: types.ModuleType) -> Any:
        name, file = module.__name__, file_of(module)
        if name != "__main__" and not is_users_file(file):
            package = sys.modules.get(name.partition(".")[0], module)
            if version := vars(package).get("__version__"):
                self.values[f"the version of {package.__name__}"] = short_hash(str(version))
            return name, str(version)
        self.users_definitions.append(module)
        members = {
            key: self.named(f"{name}.{key}", value)
            for key, value in vars(module).copy().items()
            if not key.startswith("__")
        }
        # Workers import the file, which may have been edited since it was imported here.
        text = ModuleSource.of(Path(file)).text if file and file.endswith(".py") else ""
        return members, self.named(f"{name}.py", text)

    def _digest_of_import(self, name: str) -> str:
        """Return the digest of a module that a function imports, or a library's name.

        A library is not imported for this.
        """
        with contextlib.suppress(Exception):  # if the import fails, the trial will report why
            if is_users_file(find_file(name.partition(".")[0])):
                return self.digest(importlib.import_module(name))
        return name


_WRAPPER_ATTRIBUTES: Mapping[type, tuple[str, ...]] = {
    types.MethodType: ("__func__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset"),
    functools.cached_property: ("func",),
    types.MemberDescriptorType: ("__name__",),
}
"""The attributes that say which function or slot a wrapper holds, by the wrapper's type."""


def _is_written_by_user(name: str, member: Any) -> bool:
    """Return whether a class's member comes from its source, and is not Python's bookkeeping."""
    is_method = isinstance(member, (types.FunctionType, *_WRAPPER_ATTRIBUTES))
    return is_method or name == "__pydantic_fields__" or not name.startswith(("__", "_abc_"))


def _library_name(value: Any) -> str | None:
    """Return the dotted name of a library's function or class, or None for any other value."""
    if not (inspect.isroutine(value) or inspect.isclass(value)):
        return None
    name = getattr(value, "__name__", "")
    # The functions of the two random modules are methods of a hidden generator, with no module.
    for module_name in (getattr(value, "__module__", None), "random", "numpy.random"):
        module = sys.modules.get(module_name or "")
        is_library = module and module_name != "__main__" and not is_users_file(file_of(module))
        if is_library and getattr(module, name, None) is value:
            return f"{module_name}.{name}"
    built_in = inspect.isclass(value) and value.__module__ == "builtins"
    return f"builtins.{name}" if built_in else None


def _carries_no_input(value: Any) -> bool:
    """Return whether a value, such as a lock or a log file, should be hashed by its type alone."""
    if isinstance(value, np.random.Generator):  # if the system seeded it, it differs in every run
        entropy = getattr(value.bit_generator.seed_seq, "entropy", 0)
        return isinstance(entropy, int) and entropy > _MAX_CHOSEN_SEED
    if isinstance(value, io.IOBase):
        return value in (sys.stdout, sys.stderr) or value.closed or not value.readable()
    return isinstance(value, _LOCKS) or value is os.environ


def _with_nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a code object, and those of its comprehensions, lambdas, classes and functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested_code(constant)


def _global_names(code: types.CodeType) -> list[str]:
    """Return the names of the globals that a code object reads."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    return [step.argval for step in dis.get_instructions(code) if step.opname in loads]


def _imports(code: types.CodeType, package: str | None) -> Iterator[str]:
    """Yield the dotted names that a code object's import statements might load."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # An import compiles to three instructions: load its level, load its members, IMPORT_NAME.
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield from (f"{name}.{member}" for member in members.argval or ())
            yield from (name, name.partition(".")[0])
