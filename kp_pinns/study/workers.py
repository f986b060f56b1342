"""Training runs in local processes, one run at a time in each.

Not `concurrent.futures`: there one killed process fails every run that is under way or waiting.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import traceback
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

from tqdm import tqdm

from kp_pinns.paper.profile import Profile, Run
from kp_pinns.study.training import train


class Outcome(NamedTuple):
    """A run with the content of its record, or else with the reason why it has none."""

    run: Run
    content: bytes | None = None
    failure: str = ""


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def attempt(profile: Profile, run: Run) -> Outcome:
    """Train a run, and report an exception instead of raising it."""
    try:
        return Outcome(run, train(profile, run))
    except Exception:
        return Outcome(run, failure=traceback.format_exc())


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(profile: Profile, connection: Connection) -> None:
    # Ctrl-C is for the parent, which then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Even a hidden bar makes a semaphore for its lock, which a terminated process would leak.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt(profile, connection.recv()))


class _Worker:
    def __init__(self, profile: Profile) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(profile, far_end), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.terminate()
        self.process.join()
        self.connection.close()


def train_locally(
    profile: Profile, runs: Sequence[Run], jobs: int
) -> Generator[Outcome, None, None]:
    """Yield each run's outcome as it ends. A worker that dies fails its run and is replaced."""
    waiting = deque(runs)
    busy: dict[_Worker, Run] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else _Worker(profile)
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
