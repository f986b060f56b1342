"""Training whatever a profile still lacks."""

from __future__ import annotations

import sys
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean

from tqdm import tqdm

from kp_pinns.files import atomic_write
from kp_pinns.paper.navier_stokes import available_flow
from kp_pinns.paper.profile import Profile, Run
from kp_pinns.study.cluster import train_on_cluster
from kp_pinns.study.profiles import get_profile
from kp_pinns.study.provenance import source_hash
from kp_pinns.study.records import Record, read_record
from kp_pinns.study.store import look_up, record_path, select
from kp_pinns.study.training import train
from kp_pinns.study.workers import cores, train_locally


@dataclass
class Report:
    """What became of each run. `without_data` need the wake, and `stale` ones were retrained."""

    current: list[Run] = field(default_factory=list)
    stale: list[Run] = field(default_factory=list)
    without_data: list[Run] = field(default_factory=list)
    trained: list[Run] = field(default_factory=list)
    failed: list[tuple[Run, str]] = field(default_factory=list)


class _Forecast:
    """The time left, from records of the same problem: the problems differ a thousandfold."""

    def __init__(self) -> None:
        self._costs: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._spent = 0.0
        self._start = time.monotonic()

    def add(self, record: Record, new: bool) -> None:
        self._costs[record.run.equation, record.run.case].append(record.cpu_seconds)
        self._spent += new * record.cpu_seconds

    def describe(self, waiting: Sequence[Run], jobs: int) -> str:
        means = {key: fmean(costs) for key, costs in self._costs.items()}
        costs = [means.get((run.equation, run.case)) for run in waiting]
        elapsed = time.monotonic() - self._start
        pace = elapsed / self._spent if self._spent > 60 else 1 / jobs
        seconds = pace * sum(cost or 0 for cost in costs)
        if seconds < 1:
            return ""
        return f"{'over' if None in costs else 'about'} {tqdm.format_interval(seconds)} left"


def run_profile(
    profile: str | Profile,
    equations: Sequence[str] = (),
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Report:
    """Train the missing and stale runs, and write each record as soon as its run ends.

    They go to `jobs` local processes, by default one per core, or to the Dask `scheduler`.
    """
    profile, jobs = get_profile(profile), cores() if jobs is None else jobs
    if jobs < 1:
        raise ValueError(f"the number of jobs must be at least 1, not {jobs}.")
    runs, report, forecast = select(profile, equations), Report(), _Forecast()
    no_wake = any(run.needs_wake for run in runs) and available_flow() != "wake"
    waiting = []
    for run in runs:
        state, record = look_up(profile, run)
        if record is not None:
            report.current.append(run)
            forecast.add(record, new=False)
        elif run.needs_wake and no_wake:
            report.without_data.append(run)
        else:
            waiting.append(run)
            report.stale += [run] * (state == "stale")
    if not waiting:
        return report

    work, queue = partial(train, profile), deque(waiting)
    outcomes = (
        train_locally(work, queue, jobs)
        if scheduler is None
        else train_on_cluster(work, queue, scheduler, partial(source_hash, profile))
    )
    bar = tqdm(
        desc=profile.name,
        total=len(waiting),
        postfix=forecast.describe(waiting, jobs),
        bar_format="{l_bar}{bar}| {n}/{total} runs [{elapsed}{postfix}]",
        disable=None if progress else True,
    )
    with closing(outcomes), bar:
        for run, content, failure in outcomes:
            waiting.remove(run)
            if content is None:
                report.failed.append((run, failure))
                news = f"failed: {failure}"
            else:
                record = _keep(profile, run, content)
                report.trained.append(run)
                forecast.add(record, new=True)
                news = _describe(record)
            left = forecast.describe(waiting, jobs)
            bar.set_postfix_str(left, refresh=False)
            bar.update()
            if progress:
                # A log has no bar, so each line carries the count and the estimate.
                tail = f" [{len(waiting)} to go{left and ', '}{left}]" if bar.disable else ""
                bar.write(f"{run.name}: {news}{tail}", file=sys.stderr)
    return report


def _describe(record: Record) -> str:
    return (
        f"error {record.scores['error']:.2e}, {record.iterations} iterations "
        f"({record.status}), {record.cpu_seconds:.1f} s"
    )


def _keep(profile: Profile, run: Run, content: bytes) -> Record:
    path = record_path(profile, run)
    with atomic_write(path) as file:
        file.write(content)
    return read_record(path)


def ensure_records(profile: str | Profile, *equations: str) -> list[Record]:
    """Return every run's record, after training the missing ones in silence, in this process."""
    profile = get_profile(profile)
    return [
        look_up(profile, run)[1] or _keep(profile, run, train(profile, run))
        for run in select(profile, equations)
    ]
