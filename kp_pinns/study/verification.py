"""Recomputing a record's scores from its weights."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kp_pinns.paper.navier_stokes import available_flow
from kp_pinns.paper.profile import Profile, Run
from kp_pinns.study.records import Record, RecordError
from kp_pinns.study.store import folder, look_up, record_path, select

# Another CPU rounds each prediction differently, by about 1e-15 of the largest weight's effect.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-6, 1e-12
FAULTS = ("mismatch", "stale", "damaged")


class Finding(NamedTuple):
    """A record's state: "verified", "missing", "needs the wake", or one of FAULTS."""

    name: str
    state: str
    detail: str = ""


def mismatches(profile: Profile, record: Record) -> list[str]:
    """Describe each score that the record's weights do not give again."""
    setup = profile.prepare(record.run)
    again = setup.score(record.solution(setup.problem))
    found = []
    for name in sorted({*record.scores, *again}):
        old, new = record.scores.get(name), again.get(name)
        if old is None or new is None or not _agree(old, new):
            found.append(f"{name} is recorded as {old!r}, but its weights give {new!r}")
    return found


def _agree(old: float, new: float) -> bool:
    close = math.isclose(old, new, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
    return close or not (math.isfinite(old) or math.isfinite(new))


def _check(profile: Profile, run: Run, have_wake: bool) -> Finding:
    try:
        state, record = look_up(profile, run)
    except RecordError as error:
        return Finding(run.name, "damaged", str(error))
    if record is None:
        detail = "it was not made with the profile's present settings" if state == "stale" else ""
        return Finding(run.name, state, detail)
    if run.needs_wake and not have_wake:
        return Finding(run.name, "needs the wake")
    try:
        found = mismatches(profile, record)
    except ValueError as error:
        return Finding(run.name, "damaged", str(error))
    return Finding(run.name, "mismatch" if found else "verified", "; ".join(found))


def verify(profile: Profile, equations: Sequence[str] = ()) -> Iterator[Finding]:
    """Yield a finding for each run of the profile, and for each record that belongs to none."""
    runs = select(profile, equations)
    have_wake = any(run.needs_wake for run in runs) and available_flow() == "wake"
    for run in runs:
        yield _check(profile, run, have_wake)
    if profile.recorded:
        expected = {record_path(profile, run) for run in runs}
        for path in sorted(set(folder(profile).glob("*/*.npz")) - expected):
            if not equations or path.parent.name in equations:
                name = f"{path.parent.name}/{path.stem}"
                yield Finding(name, "stale", "the profile has no such run")
