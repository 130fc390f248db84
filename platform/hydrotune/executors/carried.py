"""Keeps an object of the user's, such as a regressor, together with the code that it needs.

The object can then be sent to a worker or stored in a model file. Loading it leaves the process's
own modules as they were, so several such objects can be used side by side, in any process.
"""

import contextlib
import functools
import inspect
import io
import pickle
import sys
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from hydrotune.compat.cloudpickle_classes import without_class_id
from hydrotune.executors.module_sources import ModuleSource, ModuleSources

_ONE_THREAD_AT_A_TIME = threading.RLock()
"""Guards the import system, because a served model may be called from several threads."""


@dataclass(frozen=True, eq=False)
class CarriedObject:
    """A pickled object, which is loaded when it is first used.

    Attributes:
        content: The pickle.
        modules: The text of the user's modules that the object needs, by name.
        imports: The top-level names of the modules that the pickle refers to.
    """

    content: bytes
    modules: Mapping[str, ModuleSource]
    imports: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, value: Any, modules: Mapping[str, ModuleSource], copy_from: Collection[str] = ()
    ) -> Self:
        """Pickle a value.

        Args:
            value: The object. Its `modules` must be importable during this call.
            modules: The user's modules to carry as text.
            copy_from: The user's modules that are not carried. The functions and classes that are
                needed from them are copied into the pickle, as those of the main script always are.
        """
        import cloudpickle

        imports = set()

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, item: Any) -> Any:
                if inspect.ismodule(item):
                    imports.add(item.__name__)
                elif inspect.isclass(item) or inspect.isroutine(item):
                    imports.add(getattr(item, "__module__", None) or "builtins")
                return without_class_id(super().reducer_override(item))

        content = io.BytesIO()
        with _ONE_THREAD_AT_A_TIME, contextlib.ExitStack() as stack:
            for name in set(copy_from) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            Pickler(content).dump(value)
        top_level = frozenset(name.partition(".")[0] for name in imports)
        return cls(content.getvalue(), dict(modules), top_level)

    @functools.cached_property
    def value(self) -> Any:
        """The object. Call its methods inside `importable`, as they may import its modules."""
        with self.importable():
            return pickle.loads(self.content)

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Make imports in the block find the carried modules."""
        if not self.modules:
            yield
            return
        with _ONE_THREAD_AT_A_TIME, self._sources.installed():
            yield

    @functools.cached_property
    def _sources(self) -> ModuleSources:
        return ModuleSources(self.modules, folders=[])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.content, self.modules, self.imports)
