"""What `kp-pinns verify` checks of the scoreboard, in a checkout."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kp_pinns.study.scoreboard import ours, records, release, summary
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, CASES_OF, Case, seeds
from kp_pinns.study.scoreboard.scoring import reference, relative_error
from kp_pinns.study.verification import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, Finding


def check(solver: str, case: Case, seed: int = 0) -> Finding:
    """Recompute a run's error: from its solution, or from the values that it has instead."""
    path = records.path_of(solver, case, seed)
    name = f"{solver}/{path.stem}"
    if not path.exists():
        return Finding(name, "missing")
    settings = {"budget": BUDGET}
    if solver == "ours":
        settings |= {"seed": seed, "tolerance": case.target}
    elif solver == "pypde":
        settings |= {"target": case.target}
    try:
        record = records.read(path)
        if any(record.header[key] != value for key, value in settings.items()):
            return Finding(name, "stale", "it was not made with the present settings")
        values = ours.values_of(case, record)
        again, old = relative_error(values, reference(case)), record.header["error"]
        if not np.array_equal(record.curve[-1], [record.header["cpu_seconds"], old]):
            return Finding(name, "mismatch", "its curve does not end at its time and error")
    except (IndexError, KeyError, ValueError) as error:
        return Finding(name, "damaged", str(error))
    if math.isclose(old, again, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE):
        return Finding(name, "verified")
    return Finding(name, "mismatch", f"the error is recorded as {old!r}, but is {again!r}")


def check_summary() -> Finding:
    path = summary.path()
    try:
        current = path.exists() and path.read_bytes() == summary.content()
    except (KeyError, ValueError) as error:
        return Finding(path.name, "damaged", str(error))
    if current:
        return Finding(path.name, "verified")
    return Finding(path.name, "stale", "run python -m benchmarks.public summary")


def check_release() -> Finding:
    """Check that the comparison with the release was made with the present settings."""
    name = release.path().name
    try:
        settings = {n: (pair["tolerance"], pair["budget"]) for n, pair in release.read().items()}
        stale = [n for n, own in settings.items() if own != (CASES[n].target, BUDGET)]
    except (KeyError, ValueError) as error:
        return Finding(name, "damaged", str(error))
    if stale:
        command = f"python -m benchmarks.public release --again {' '.join(stale)}"
        return Finding(name, "stale", f"run {command}")
    return Finding(name, "verified")


def verify() -> Iterator[Finding]:
    """Yield a finding for each run, for each record that belongs to none, and for the summary."""
    runs = [("ours", case, seed) for case in CASES.values() for seed in seeds(case)]
    runs += [(rival, CASES[name], 0) for rival, names in CASES_OF.items() for name in names]
    yield from (check(*run) for run in runs)
    expected = {records.path_of(*run) for run in runs}
    expected |= {records.path_of("classical", case) for case in CASES.values()}
    found = set(records.folder().glob("*/*.npz"))
    for path in sorted(found - expected):
        yield Finding(f"{path.parent.name}/{path.stem}", "stale", "the scoreboard has no such run")
    if release.path().exists():
        yield check_release()
    if found:
        yield check_summary()
