"""Pickles an objective together with everything that it needs in another process."""

import contextlib
import functools
import importlib
import inspect
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from hydrotune.executors.module_sources import ModuleSource, ModuleSources, file_of
from hydrotune.user_code import is_users_file

_SCRIPT_MODULE = "_hydrotune_script"
"""The name under which the user's main script is sent, for a trial's child processes to import."""


@dataclass(frozen=True)
class FunctionReference:
    """The module and the name of a function. Unpickling this imports the function itself."""

    module: str
    name: str

    def load(self) -> Any:
        """Import the module and return the function, or None if it has no such name."""
        return getattr(importlib.import_module(self.module), self.name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self.module, self.name)


@dataclass(frozen=True)
class _Contents:
    """What the inner pickle of a `PortableFunction` holds."""

    function: Any
    objects: Sequence[Any]
    copies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The functions and classes that were copied, by their module and name."""
    helper_globals: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The values to give each module that the worker imports, by the module and name."""


@dataclass(frozen=True, eq=False)
class PortableFunction:
    """An objective that can be pickled and sent to a worker, with the user's modules.

    The function travels as a pickle within the pickle. The inner one is read only after the user's
    modules have been made importable. Its arrays also arrive writable, unlike those in Ray's object
    store.
    """

    function: Callable[[dict[str, Any]], Any]
    objects: Sequence[Any] = ()
    """The space's values that are not plain data, such as classes. They are pickled with the
    function, so an object that both hold is still one object on the worker.
    """
    file: tuple[ModuleSources, FunctionReference] | None = None
    """For an objective given as `file.py:name`: its modules, and how to import the function."""
    reached: Sequence[Any] = ()
    """For an objective given as a callable: the user's modules, classes and functions it uses."""
    working_folder: Path | None = None
    """The folder that the objective's file changed to with `os.chdir` on import, if it did."""
    carried: ModuleSources | None = None
    """On a worker: the user's modules that came with it."""
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def importable(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which imports find the objective's own modules."""
        if self.carried:  # a worker keeps them, until another search's trial needs its own
            self.carried.install()
        if self.file:
            sources, _ = self.file
            return sources.installed()
        return contextlib.nullcontext()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._token, *self._sources_and_pickle)

    @functools.cached_property
    def _sources_and_pickle(self) -> tuple[ModuleSources, bytes]:
        from ray import cloudpickle

        if self.file:
            sources, reference = self.file
            return sources, cloudpickle.dumps(_Contents(reference, self.objects))
        copies, helpers = self._copies_and_helpers()
        helper_globals = {
            name: _picklable_globals(module, cloudpickle.dumps) for name, module in helpers.items()
        }
        with contextlib.ExitStack() as stack:
            for name in copies.keys() - {"__main__"}:  # cloudpickle always copies from __main__
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            payload = cloudpickle.dumps(
                _Contents(self.function, self.objects, copies, helper_globals)
            )
        return loaded_sources(), payload

    def _copies_and_helpers(self) -> tuple[dict[str, dict[str, Any]], dict[str, types.ModuleType]]:
        """Divide the user's modules by how they reach a worker.

        The main script and the function's own module may start a search when they are imported. So
        the functions and classes that are needed from them are copied. The other modules, the
        helpers, are imported on the worker and then given the values that they hold here.

        Returns:
            The members to copy, by module and name, and the helpers, by name.
        """
        users_modules = _users_module_files()
        helpers = {item.__name__: item for item in self.reached if inspect.ismodule(item)}
        function = getattr(self.function, "func", self.function)  # inside a functools.partial
        functions_module = getattr(function, "__module__", "")
        copies: dict[str, dict[str, Any]] = {"__main__": {}}
        if functions_module in users_modules and functions_module not in helpers:
            copies[functions_module] = {}
        for item in self.reached:
            name = item.__name__
            module = name if inspect.ismodule(item) else item.__module__
            if module in copies:
                if getattr(sys.modules[module], name, None) is item:
                    copies[module][name] = item
            elif module in users_modules:
                helpers[module] = sys.modules[module]
        return copies, helpers


_unpickled: dict[str, PortableFunction] = {}
"""The latest objective that this worker received, by its token."""


def _unpickle(token: str, sources: ModuleSources, payload: bytes) -> PortableFunction:
    """Rebuild an objective on a worker, once however many searches share it."""
    if token not in _unpickled:
        _unpickled.clear()
        sources.install()
        contents: _Contents = pickle.loads(payload)
        for name, members in contents.copies.items():
            _register_copies(name, members, sources)
        for name, values in contents.helper_globals.items():
            vars(importlib.import_module(name)).update(values)
        _unpickled[token] = PortableFunction(contents.function, contents.objects, carried=sources)
    return _unpickled[token]


def _register_copies(name: str, members: Mapping[str, Any], sources: ModuleSources) -> None:
    """Put copied functions and classes into a module of their original module's name.

    A process pool that a trial starts pickles them by name, so they must be found under it.
    """
    module = types.ModuleType(name)
    known_as = _SCRIPT_MODULE if name == "__main__" else name
    if known_as in sources.modules:
        module.__spec__ = ModuleSpec(known_as, None)
        module.__file__ = sources.modules[known_as].file
    vars(module).update(members)
    if name == "__main__":
        _replaced_main_modules.append(sys.modules[name])
        sys.modules[name] = sys.modules["__mp_main__"] = module
    else:
        vars(sys.modules.setdefault(name, module)).update(members)


_replaced_main_modules: list[types.ModuleType] = []
"""Keeps the worker's own main module alive after it is replaced, because it is still running."""


def _load(module: str, name: str) -> Any:
    return FunctionReference(module, name).load()


def _users_module_files() -> dict[str, str]:
    """Return the file of each imported module that is the user's own, by the module's name."""
    files = {name: file_of(module) for name, module in sys.modules.copy().items()}
    return {name: file for name, file in files.items() if file and is_users_file(file)}


def loaded_sources() -> ModuleSources:
    """Return the text of all the user's modules that this process has imported."""
    modules = {}
    for name, file in _users_module_files().items():
        path = Path(file, "__init__.py") if Path(file).is_dir() else Path(file)
        if path.suffix == ".py" and path.parent.is_dir() and name != "__mp_main__":
            modules[_SCRIPT_MODULE if name == "__main__" else name] = ModuleSource.of(
                path.absolute()
            )
    folders = [str(Path(folder).absolute()) for folder in sys.path]
    return ModuleSources(modules, [folder for folder in folders if is_users_file(folder)])


def _picklable_globals(module: types.ModuleType, dumps: Callable[[Any], bytes]) -> dict[str, Any]:
    """Return the globals of a module that are data and can be pickled.

    Any other, such as a lock, keeps the value that importing the module gives it on the worker.
    """
    data = {}
    for name, value in vars(module).copy().items():
        if not (name.startswith("__") or inspect.ismodule(value) or _is_code(value, name, module)):
            with contextlib.suppress(Exception):
                dumps(value)
                data[name] = value
    return data


def _is_code(value: Any, name: str, module: types.ModuleType) -> bool:
    """Return whether a global is a function or a class, which importing the module makes again."""
    defined_here = inspect.isfunction(value) and value.__globals__ is vars(module)
    return defined_here or (callable(value) and getattr(value, "__name__", None) == name)
