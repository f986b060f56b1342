"""Holding the solver's arrays to `control.MOST_MEMORY`.

What is large and can be made again is `Kept`, and is dropped when something new needs its room.
What is small and often asked for is in a `cache`, which has a share of the limit.
"""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast
from weakref import WeakSet

import numpy as np

from kp_pinns import control

FLOAT_BYTES = 8
_CACHE_SHARE = 0.02  # Of the limit, for each cache. There are six, and few fill at once.
_ENTRY_BYTES = 1000  # What Python adds to a cache's entry: its key, tuples and arrays' headers.

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])


class _Ledger(threading.local):
    """All that is kept. Solves in different threads have a limit each."""

    def __init__(self) -> None:
        self.entries: WeakSet[Kept[Any]] = WeakSet()


_ledger = _Ledger()


class Kept(Generic[Value]):
    """A `value` of `size` bytes, which is None once it has been dropped."""

    def __init__(self) -> None:
        self.value: Value | None = None
        self.size = 0.0

    def keep(self, value: Value, size: float) -> None:
        self.value, self.size = value, size
        _ledger.entries.add(self)

    def drop(self) -> None:
        self.value, self.size = None, 0.0
        _ledger.entries.discard(self)


def share_of_limit(share: float) -> float:
    """Return a share of the limit, in bytes."""
    return share * control.MOST_MEMORY


def has_room(size: float) -> bool:
    """Say whether so many more bytes fit beside all that is kept."""
    return size + sum(each.size for each in _ledger.entries) <= control.MOST_MEMORY


def make_room(meter: control.WorkMeter, size: float, beside: Kept[Any] | None = None) -> None:
    """Drop what is kept if so many more bytes need its room, or refuse them if that is too little.

    What they are needed `beside` stays.
    """
    meter.reserve(size + (beside.size if beside else 0))
    if not has_room(size):
        for each in list(_ledger.entries):
            if each is not beside:
                each.drop()


def _bytes_in(thing: Any) -> int:
    if isinstance(thing, np.ndarray):
        return thing.nbytes
    if isinstance(thing, tuple):
        return sum(map(_bytes_in, thing))
    return len(thing) if isinstance(thing, bytes) else 0


def cache(function: Function) -> Function:
    """Do as `lru_cache` does for positional arguments, but bound the arrays' bytes."""
    entries: OrderedDict[tuple[Any, ...], tuple[Any, int]] = OrderedDict()
    lock, total = threading.Lock(), 0

    @functools.wraps(function)
    def cached(*arguments: Any) -> Any:
        nonlocal total
        with lock:
            if entry := entries.get(arguments):
                entries.move_to_end(arguments)
                return entry[0]
        value = function(*arguments)
        size = _ENTRY_BYTES + _bytes_in((arguments, value))
        with lock:
            total += size - entries.get(arguments, (None, 0))[1]
            entries[arguments] = value, size
            while entries and total > share_of_limit(_CACHE_SHARE):
                total -= entries.popitem(last=False)[1][1]
        return value

    return cast(Function, cached)
