"""Training runs in local processes, one run at a time in each.

Not `concurrent.futures`: there one killed process fails every run that is under way or waiting.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
from tqdm import tqdm

Train = Callable[[Any], bytes]
"""Trains a run, and returns the content of its record. It may hold lambdas."""


class Outcome(NamedTuple):
    """A run with the content of its record, or else with the reason why it has none."""

    run: Any
    content: bytes | None = None
    failure: str = ""


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def attempt(train: Train, run: Any) -> Outcome:
    """Train a run, and report an exception instead of raising it."""
    try:
        return Outcome(run, train(run))
    except Exception:
        return Outcome(run, failure=traceback.format_exc())


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pickled: bytes, connection: Connection) -> None:
    # Ctrl-C is for the parent, which then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Even a hidden bar makes a semaphore for its lock, which a terminated process would leak.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    train = cloudpickle.loads(pickled)
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt(train, connection.recv()))


@contextmanager
def _without_main() -> Iterator[None]:
    """Keep a new process from importing the user's script, whose top level may have no guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class _Worker:
    def __init__(self, pickled: bytes) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(pickled, far_end), daemon=True)
        with _without_main():
            self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.terminate()
        self.process.join()
        self.connection.close()


def train_locally(train: Train, waiting: deque, jobs: int) -> Generator[Outcome, None, None]:
    """Yield each run's outcome as it ends. A worker that dies fails its run and is replaced.

    Runs are taken from `waiting`, to which the caller may add more after each outcome.
    """
    pickled = cloudpickle.dumps(train)
    busy: dict[_Worker, Any] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else _Worker(pickled)
                busy[worker] = waiting.popleft()
                with suppress(ConnectionError):  # The next `recv` finds a dead worker.
                    worker.connection.send(busy[worker])
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                try:
                    outcome = worker.connection.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    worker.stop()
                    code = worker.process.exitcode
                    outcome = Outcome(busy[worker], failure=f"its process ended with code {code}.")
                del busy[worker]
                yield outcome
    finally:
        for worker in (*busy, *idle):
            worker.stop()
