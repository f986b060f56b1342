"""Training one run, wherever a worker happens to be."""

from __future__ import annotations

import hashlib
import json
import time
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from kp_pinns import SolutionWarning, solve
from kp_pinns.files import atomic_write
from kp_pinns.paper.profile import Profile, Run, Setup
from kp_pinns.study.locations import cache_dir
from kp_pinns.study.provenance import environment, source_hash
from kp_pinns.study.records import Record
from kp_pinns.study.stopwatch import one_thread

_CURVE_START, _CURVE_GROWTH = 0.05, 1.3  # CPU seconds, and the ratio of successive times
_NOTE_EVERY = 10.0  # CPU seconds


class _Watch:
    """The callback of a run. It counts CPU time, its own apart, and keeps the curve.

    `note` is a file beside the checkpoint, through which a resumed run learns what it had spent.
    """

    def __init__(self, setup: Setup, note: Path | None) -> None:
        self._setup, self._note = setup, note
        self._origin = time.process_time()
        self._next_point, self._next_note = _CURVE_START, _NOTE_EVERY
        self._started = False
        self.resumed = False
        self.points: list[dict[str, float]] = []

    @property
    def seconds(self) -> float:
        return time.process_time() - self._origin

    def add_point(self, trained: Any, iteration: int, seconds: float) -> None:
        if self._setup.curve is not None:
            point = {"iteration": iteration, "cpu_seconds": seconds, "loss": trained.loss}
            self.points.append(point | dict(self._setup.curve(trained)))

    def __call__(self, snapshot: Any) -> bool:
        if not self._started and snapshot.iteration > 1 and self._note is not None:
            self.resumed = True
            with suppress(OSError, ValueError):
                self._origin -= (snapshot.iteration - 1) * float(self._note.read_text())
        self._started, seconds = True, self.seconds
        if seconds >= self._next_point:
            self.add_point(snapshot, snapshot.iteration, seconds)
            self._next_point = _CURVE_GROWTH * seconds
        if seconds >= self._next_note and self._note is not None:
            with atomic_write(self._note) as file:
                file.write(repr(seconds / max(snapshot.iteration, 1)).encode())
            self._next_note = seconds + _NOTE_EVERY
        self._origin = time.process_time() - seconds
        return self._setup.max_cpu_seconds is not None and seconds >= self._setup.max_cpu_seconds


def checkpoint_path(profile: Profile, run: Run) -> Path:
    """Return a run's checkpoint. Changed settings or changed code never resume an older one."""
    key = json.dumps([run.name, run.settings, source_hash(profile)], sort_keys=True)
    digest = hashlib.sha256(key.encode()).hexdigest()[:12]
    return cache_dir() / "checkpoints" / profile.name / f"{run.name}-{digest}.npz"


def train(profile: Profile, run: Run) -> bytes:
    """Train a run on one thread, and return the content of its record's file."""
    return train_record(profile, run).to_bytes()


@one_thread()
def train_record(profile: Profile, run: Run, progress: bool | None = False) -> Record:
    """Train a run on one thread, and return its record, which is stored nowhere.

    `progress` is that of `solve`: None shows a bar on a terminal.
    """
    made_by = {"source": source_hash(profile), **environment()}
    setup = profile.prepare(run)
    checkpoint = None if setup.curve else checkpoint_path(profile, run)
    note = checkpoint.with_suffix(".pace") if checkpoint else None
    watch = _Watch(setup, note)
    with warnings.catch_warnings():
        # The solution keeps them, and so does the record.
        warnings.simplefilter("ignore", SolutionWarning)
        solution = solve(
            setup.problem,
            seed=run.seed,
            estimate=False,  # A study compares networks as they are, against a known solution.
            progress=progress,
            checkpoint=checkpoint,
            callback=watch,
            **setup.options,
        )
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    cpu_seconds = watch.seconds
    watch.add_point(solution, solution.iterations, cpu_seconds)
    record = Record(
        run=run,
        profile=profile.name,
        scores=setup.score(solution),
        status=solution.status,
        message=solution.message,
        iterations=int(solution.iterations),
        loss=solution.loss,
        cpu_seconds=round(cpu_seconds, 3),
        wall_seconds=round(solution.seconds, 3),
        resumed=watch.resumed,
        finished=datetime.now(UTC).isoformat(timespec="seconds"),
        arrays=Record.pack(solution, pd.DataFrame(watch.points)),
        **made_by,
    )
    if note is not None:
        note.unlink(missing_ok=True)
    return record
