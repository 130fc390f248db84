"""A list that grows in one process, and of which each worker keeps a copy.

Many tasks need the same growing list, such as the earlier trials that a pruner compares a trial
with. Sending all of it with each task would make the traffic quadratic. So a task's argument holds
only a `SharedSlice`, and the executor sends the worker the items that its copy lacks.
"""

import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


class SharedList:
    """A list of byte strings that is only ever appended to.

    Pass it as `Task(shared_list=...)`, so that the executor updates the worker's copy.
    Pickling it keeps only its id. Unpickling gives that process's copy, which is empty at first.

    Attributes:
        id: The same for the list and all its copies.
        items: The byte strings.
    """

    def __init__(self, list_id: str | None = None) -> None:
        self.id = list_id or uuid.uuid4().hex
        self.items: list[bytes] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _copy_in_this_process, (self.id,)

    def latest(self, count: int | None = None) -> "SharedSlice":
        """Return the items that the list has now: all of them, or the last `count`."""
        stop = len(self.items)
        return SharedSlice(self, 0 if count is None else max(0, stop - count), stop)


@dataclass(frozen=True)
class SharedSlice:
    """The items of a shared list from `start` up to `stop`. Later items do not change it."""

    shared_list: SharedList
    start: int
    stop: int

    def __iter__(self) -> Iterator[bytes]:
        assert self.stop <= len(self.shared_list.items), "the executor has not sent these items"
        return iter(self.shared_list.items[self.start : self.stop])


_copies: weakref.WeakValueDictionary[str, SharedList] = weakref.WeakValueDictionary()
"""This process's copies, by their ids. A copy lasts for as long as a worker holds on to it."""


def _copy_in_this_process(list_id: str) -> SharedList:
    return _copies.setdefault(list_id, SharedList(list_id))
