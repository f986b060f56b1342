"""Where a profile's records are kept, and which of them still belong to its runs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from kp_pinns.paper.profile import Profile, Run
from kp_pinns.study.locations import cache_dir, results_dir
from kp_pinns.study.profiles import get_profile
from kp_pinns.study.provenance import source_hash
from kp_pinns.study.records import Record, RecordError, read_record


def folder(profile: Profile) -> Path:
    """Return the folder of a profile's records."""
    return (results_dir() if profile.recorded else cache_dir() / "runs") / profile.name


def record_path(profile: Profile, run: Run) -> Path:
    """Return where a run's record is, or will be."""
    return folder(profile) / f"{run.name}.npz"


def select(profile: Profile, equations: Sequence[str] = ()) -> list[Run]:
    """Return the profile's runs of the named equations, or all of them."""
    runs = list(profile.runs())
    if len({run.name for run in runs}) < len(runs):
        raise ValueError(f"two runs of the profile {profile.name!r} have the same name.")
    known = list(dict.fromkeys(run.equation for run in runs))
    for equation in equations:
        if equation not in known:
            raise ValueError(
                f"the profile {profile.name!r} has no equation {equation!r}. "
                f"It has: {', '.join(known)}."
            )
    return [run for run in runs if not equations or run.equation in equations]


def look_up(profile: Profile, run: Run) -> tuple[str, Record | None]:
    """Return a run's state, "current", "stale" or "missing", and its record if it is current."""
    try:
        record = read_record(record_path(profile, run))
    except FileNotFoundError:
        return "missing", None
    except RecordError:
        if profile.recorded:
            raise
        return "stale", None
    current = record.run == run and (profile.recorded or record.source == source_hash(profile))
    return ("current", record) if current else ("stale", None)


def load_records(profile: str | Profile, *equations: str) -> list[Record]:
    """Return the current records of a profile, for the named equations or for all."""
    profile = get_profile(profile)
    found = (look_up(profile, run)[1] for run in select(profile, equations))
    return [record for record in found if record is not None]


def summarise(records: Sequence[Record]) -> pd.DataFrame:
    """Return one row per record: what was run, how it ended, what it cost, and its scores."""
    about_run = ["equation", "case", "seed"]
    outcome = ["status", "iterations", "loss", "cpu_seconds", "wall_seconds", "hardware"]
    rows = [
        {name: getattr(record.run, name) for name in about_run}
        | {"method": record.run.method.name, "nu": record.run.method.nu}
        | {name: getattr(record, name) for name in outcome}
        | dict(record.scores)
        for record in records
    ]
    return pd.DataFrame(rows, columns=None if rows else [*about_run, "method", "nu", *outcome])
