"""Further threads, for the factorisations that are large enough to gain from them.

NumPy and SciPy each have a pool of threads, which spin for a while after every call. Left on
throughout, the pools take the cores from each other, and a solve of many small steps slows down.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial

from threadpoolctl import ThreadpoolController

_WORTH_SHARING = 5e8  # multiply-adds: tens of milliseconds, which repay waking the threads

_widen: ContextVar[Callable[[], AbstractContextManager[object]]] = ContextVar(
    "widen", default=nullcontext
)


@contextmanager
def allowing(threads: int) -> Iterator[None]:
    """Hold the linear algebra to one thread, and let `threaded` use this many."""
    pools = ThreadpoolController().select(user_api="blas")
    token = _widen.set(partial(pools.limit, limits=threads) if threads > 1 else nullcontext)
    try:
        with pools.limit(limits=1):
            yield
    finally:
        _widen.reset(token)


def threaded(work: float) -> AbstractContextManager[object]:
    """Return the context for a step of `work` multiply-adds."""
    return _widen.get()() if work >= _WORTH_SHARING else nullcontext()
