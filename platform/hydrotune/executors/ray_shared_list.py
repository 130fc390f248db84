"""Brings a Ray worker's copy of a `SharedList` up to date (see shared_list.py).

The sender does not know which worker will run a task, or what that worker has already. So it puts
the list into Ray's object store in blocks, each of which refers to the block before it. A task
carries the newest block, and its worker follows the references back until it meets its own copy.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import ray

from hydrotune.executors.shared_list import SharedList

_MIN_ITEMS_TO_STORE = 8
"""New items are sent with each task until there are this many. A stored block costs a fetch."""


class Block(NamedTuple):
    """The items of a list from position `start` on, and the reference to the block before them."""

    start: int
    items: list[bytes]
    previous: ray.ObjectRef | None


class BlockWriter:
    """Stores one list's blocks as the list grows. They are freed when this object is."""

    def __init__(self, shared_list: SharedList) -> None:
        self._shared_list = shared_list
        self._stored_items = 0
        self._last_stored: ray.ObjectRef | None = None

    def newest_block(self) -> Block:
        """Return the block to send with a task. It has the items that no stored block has."""
        items = self._shared_list.items
        block = Block(self._stored_items, items[self._stored_items :], self._last_stored)
        if len(block.items) < _MIN_ITEMS_TO_STORE:
            return block
        self._stored_items, self._last_stored = len(items), ray.put(block)
        return Block(self._stored_items, [], self._last_stored)


def update_copy(copy: SharedList, newest: Block) -> None:
    """On a worker, give its copy of a list all the items up to the end of the `newest` block."""
    blocks = [newest]

    def fetch_missing_blocks() -> None:
        while blocks[-1].start > len(copy.items):
            assert blocks[-1].previous
            blocks.append(ray.get(blocks[-1].previous))

    if newest.start > len(copy.items):
        # If the task's main thread waited, Ray would give its cores to another task.
        with ThreadPoolExecutor(max_workers=1) as thread:
            thread.submit(fetch_missing_blocks).result()
    for block in reversed(blocks):
        already_copied = len(copy.items) - block.start
        copy.items += block.items[already_copied:]
