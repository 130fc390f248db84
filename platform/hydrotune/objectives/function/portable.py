"""An objective with all that it needs in another process."""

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

from hydrotune.objectives.function.sources import ModuleSource, ModuleSources, file_of, is_installed

_SCRIPT = "_hydrotune_script"


@dataclass(frozen=True)
class Imported:
    """A function that is found by its name wherever the sources are installed."""

    module: str
    name: str

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self.module, self.name)


@dataclass(frozen=True, eq=False)
class Portable:
    """It travels as one pickle of its own, so it is read only once the sources are in place, and
    its arrays arrive writable, which those in Ray's object store do not."""

    function: Callable[[dict[str, Any]], Any]
    objects: Sequence[Any] = ()
    """The space's values that are no plain data. They are the same objects as the function's."""
    file: tuple[ModuleSources, Imported] | None = None
    reached: Sequence[Any] = ()
    """For a function from Python: the user's modules, classes and functions that it uses."""
    working_folder: Path | None = None
    """Where the objective's file moved to when it was imported, if it called `os.chdir`."""
    carried: ModuleSources | None = None
    """On a worker: the user's modules that came with it."""
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def importable(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which imports find the objective's own modules."""
        if self.carried:  # a worker keeps them, until another search's trial needs its own
            self.carried.install()
        return self.file[0].installed() if self.file else contextlib.nullcontext()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self._token, *self._packed)

    @functools.cached_property
    def _packed(self) -> tuple[ModuleSources, bytes]:
        from ray import cloudpickle

        if self.file:
            return self.file[0], cloudpickle.dumps((self.file[1], self.objects, {}, {}))
        # The function's own module is copied piece by piece, as it may be a script. Its helpers
        # are imported, and then given the data that they hold here.
        helpers = {item.__name__: item for item in self.reached if inspect.ismodule(item)}
        own = getattr(getattr(self.function, "func", self.function), "__module__", "")
        users = _own_modules()
        copied = {"__main__", own if own in users and own not in helpers else "__main__"}
        members: dict[str, dict[str, Any]] = {name: {} for name in copied}
        for item in self.reached:
            name = item.__name__
            home = name if inspect.ismodule(item) else item.__module__
            if home in users and home not in copied:
                helpers[home] = sys.modules[home]
            elif home in copied and getattr(sys.modules[home], name, None) is item:
                members[home][name] = item
        data = {name: _data_of(module, cloudpickle.dumps) for name, module in helpers.items()}
        with contextlib.ExitStack() as stack:
            for name in copied - {"__main__"}:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            payload = cloudpickle.dumps((self.function, self.objects, members, data))
        return _loaded_sources(), payload


_arrived: dict[str, Portable] = {}


def _arrive(token: str, sources: ModuleSources, payload: bytes) -> Portable:
    """Once for each worker, however many searches share the objective."""
    if token not in _arrived:
        _arrived.clear()
        sources.install()
        function, objects, members, data = pickle.loads(payload)
        for name, copied in members.items():
            _stand_in(name, copied, sources)
        for name, values in data.items():
            vars(importlib.import_module(name)).update(values)
        _arrived[token] = Portable(function, objects, carried=sources)
    return _arrived[token]


def _stand_in(name: str, members: Mapping[str, Any], sources: ModuleSources) -> None:
    """A pool pickles functions by name, so the copies must be found under theirs."""
    module = types.ModuleType(name)
    known_as = _SCRIPT if name == "__main__" else name
    if known_as in sources.modules:
        module.__spec__ = ModuleSpec(known_as, None)
        module.__file__ = sources.modules[known_as].file
    vars(module).update(members)
    if name == "__main__":
        _kept.append(sys.modules[name])
        sys.modules[name] = sys.modules["__mp_main__"] = module
    else:
        vars(sys.modules.setdefault(name, module)).update(members)


_kept: list[types.ModuleType] = []
"""The worker's own main module, which is still running."""


def _load(module: str, name: str) -> Any:
    return Imported(module, name).load()


def _own_modules() -> dict[str, str]:
    files = {name: file_of(module) for name, module in sys.modules.copy().items()}
    return {name: file for name, file in files.items() if file and not is_installed(file)}


def _loaded_sources() -> ModuleSources:
    modules = {}
    for name, file in _own_modules().items():
        path = Path(file, "__init__.py") if Path(file).is_dir() else Path(file)
        if path.suffix == ".py" and path.parent.is_dir() and name != "__mp_main__":
            modules[_SCRIPT if name == "__main__" else name] = ModuleSource.of(path.absolute())
    folders = [str(Path(folder).absolute()) for folder in sys.path]
    return ModuleSources(modules, [folder for folder in folders if not is_installed(f"{folder}/")])


def _data_of(module: types.ModuleType, dumps: Callable[[Any], bytes]) -> dict[str, Any]:
    """What cannot be pickled, such as a lock, is made anew by the import."""
    data = {}
    for name, value in vars(module).copy().items():
        if not (name.startswith("__") or inspect.ismodule(value) or _is_code(value, name, module)):
            with contextlib.suppress(Exception):
                dumps(value)
                data[name] = value
    return data


def _is_code(value: Any, name: str, module: types.ModuleType) -> bool:
    """What the import makes again, bound to the module's own globals."""
    defined_here = inspect.isfunction(value) and value.__globals__ is vars(module)
    return defined_here or (callable(value) and getattr(value, "__name__", None) == name)
