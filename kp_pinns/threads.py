"""Further threads, for the factorisations that are large enough to gain from them.

NumPy and SciPy each have a pool of threads, which spin for a while after every call. Left on
throughout, the pools take the cores from each other, and a solve of many small steps slows down.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

_WORTH_SHARING = 5e8  # multiply-adds: tens of milliseconds, which repay waking the threads
_PER_THREAD = ["openmp", "intel", "gnu"]  # A BLAS built on OpenMP may keep a count for each thread.


@lru_cache(maxsize=1)
def _blas_libraries(modules: int) -> Any:
    """Find them again only if modules have been imported since: the search takes milliseconds."""
    return ThreadpoolController().select(user_api="blas")


class _Pools:
    """The thread counts of the process, shared by all the solves that are running.

    Solves in different threads end in any order, so none may put back the counts that it found:
    those may be another solve's. The first to begin notes them, and the last to end restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: dict[object, int] = {}  # the BLAS threads that each block asks for

    @contextmanager
    def holding_blas(self, threads: int, outermost: bool = False) -> Iterator[None]:
        """Give BLAS this many threads, or more while another block asks for more.

        The `outermost` block of a thread also restores the counts that are that thread's own.
        """
        block = object()
        with self._lock:
            if not self._requests:
                self._note_counts()
            self._requests[block] = threads
        try:
            with self._lock:
                self._apply()
            yield
        finally:
            with self._lock:
                del self._requests[block]
                self._apply()
                if outermost:
                    self._per_thread_before.restore_original_limits()

    def _note_counts(self) -> None:
        self.torch_before = torch.get_num_threads()
        self._blas = _blas_libraries(len(sys.modules))
        self._blas_before = self._blas.limit(limits=None)
        self._per_thread_before = self._blas.select(threading_layer=_PER_THREAD).limit(limits=None)

    def _apply(self) -> None:
        if self._requests:
            self._blas.limit(limits=max(self._requests.values()))
        else:
            self._blas_before.restore_original_limits()
        # A recent threadpoolctl ignores all other threads until the one that set OpenBLAS's count
        # has left a `with` block. This one changes nothing.
        with self._blas.limit(limits=None):
            pass


_pools = _Pools()
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)  # None outside a solve


@contextmanager
def allowing(threads: int) -> Iterator[None]:
    """Hold the linear algebra to one thread, and let `threaded` and PyTorch use this many."""
    outermost = _allowed.get() is None
    with _pools.holding_blas(1, outermost):
        # PyTorch keeps a count for each thread, which it fills at first use with the latest that
        # any thread set. Asking fills it now; the answer may be another solve's count.
        current = torch.get_num_threads()
        before = _pools.torch_before if outermost else current
        token = _allowed.set(threads)
        try:
            torch.set_num_threads(threads)
            yield
        finally:
            torch.set_num_threads(before)
            _allowed.reset(token)


def threaded(work: float) -> AbstractContextManager[object]:
    """Return the context for a step of `work` multiply-adds."""
    threads = _allowed.get() or 1
    if threads > 1 and work >= _WORTH_SHARING:
        return _pools.holding_blas(threads)
    return nullcontext()
