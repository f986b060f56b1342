"""Training runs on a Dask cluster. Records travel back as bytes, so no folder need be shared."""

from __future__ import annotations

import ctypes
import itertools
import platform
import sys
import time
from collections import deque
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import cloudpickle
from tqdm import tqdm

from kp_pinns.study.workers import Outcome, Train, attempt

# Seconds without any worker, before the client says so and before it gives up.
NOTICE_SECONDS, PATIENCE_SECONDS = 5.0, 600.0


def _keep_freed_memory() -> None:
    """Undo MALLOC_TRIM_THRESHOLD_, which Dask's nanny sets for every worker.

    With it, glibc returns each iteration's matrices to the system and has them paged in afresh.
    These are the thresholds that glibc would otherwise reach by itself.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 64 << 20)


def _attempt(pickled: bytes, source_hash: Callable[[], str], source: str, run: Any) -> Outcome:
    if source_hash() != source:
        return Outcome(run, failure="the worker has another version of kp-pinns than the client.")
    _keep_freed_memory()
    return attempt(cloudpickle.loads(pickled), run)


def _workers(client: Any) -> int:
    threads = client.nthreads().values()
    # A run times its process and sets its thread count, so two cannot share one.
    if any(count > 1 for count in threads):
        raise ValueError("start the Dask workers with --nthreads 1, and one process per core.")
    return len(threads)


def _wait(client: Any, finished: Any, scheduler: str) -> None:
    """Return once a run has ended. Workers may come and go meanwhile."""
    remedy = f"Start one with: dask worker {scheduler} --nthreads 1"
    last_seen, told = time.monotonic(), False
    while not finished.has_ready():
        if _workers(client):
            last_seen, told = time.monotonic(), False
        elif (alone := time.monotonic() - last_seen) >= PATIENCE_SECONDS:
            raise ValueError(
                f"the Dask scheduler has had no worker for {alone:.0f} seconds. Finished runs are "
                f"kept. {remedy}"
            )
        elif alone >= NOTICE_SECONDS and not told:
            tqdm.write(f"Waiting: the Dask scheduler has no worker. {remedy}", file=sys.stderr)
            told = True
        time.sleep(0.2)


def train_on_cluster(
    train: Train, waiting: deque, scheduler: str, source_hash: Callable[[], str]
) -> Generator[Outcome, None, None]:
    """Yield each run's outcome as it ends. Dask hands a dead worker's run to another.

    The caller may add to `waiting` after each outcome. `source_hash` must agree on both sides.
    """
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("a scheduler needs Dask: install the extra kp-pinns[dask].") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        _workers(client)
        work = partial(_attempt, cloudpickle.dumps(train), source_hash, source_hash())
        futures: dict[Any, Any] = {}
        finished, places = as_completed(loop=client.loop), itertools.count()
        while waiting or futures:
            while waiting:
                run = waiting.popleft()
                future = client.submit(work, run, priority=-next(places), pure=False)
                futures[future] = run
                finished.add(future)
            _wait(client, finished, scheduler)
            run = futures.pop(future := next(finished))
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(run, failure=f"the cluster lost it: {error!r}")
            # Or the scheduler would train it again if the worker that holds the result died.
            future.release()
            yield outcome
