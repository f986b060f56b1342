"""Training runs on a Dask cluster. Records travel back as bytes, so no folder need be shared."""

from __future__ import annotations

from collections.abc import Generator, Sequence

from kp_pinns.paper.profile import Profile, Run
from kp_pinns.study.provenance import source_hash
from kp_pinns.study.workers import Outcome, attempt


def _attempt(profile: Profile, run: Run, source: str) -> Outcome:
    if source_hash(profile) != source:
        return Outcome(run, failure="the worker has another version of kp-pinns than the client.")
    return attempt(profile, run)


def train_on_cluster(
    profile: Profile, runs: Sequence[Run], scheduler: str
) -> Generator[Outcome, None, None]:
    """Yield each run's outcome as it ends. Dask hands a dead worker's run to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("--scheduler needs Dask: install the extra kp-pinns[dask].") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        # A run times its process and sets its thread count, so two cannot share one.
        if any(threads > 1 for threads in client.nthreads().values()):
            raise ValueError("start the Dask workers with --nthreads 1, and one process per core.")
        source = source_hash(profile)
        futures = {
            client.submit(_attempt, profile, run, source, priority=-place, pure=False): run
            for place, run in enumerate(runs)
        }
        for future in as_completed(futures, loop=client.loop):
            run = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(run, failure=f"the cluster lost it: {error!r}")
            # Or the scheduler would train it again if the worker that holds the result died.
            future.release()
            yield outcome
