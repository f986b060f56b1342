"""Training one recorded run again, to set it beside its record and the paper's value."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS
from kp_pinns.paper.navier_stokes import available_flow
from kp_pinns.paper.profile import Profile, Run
from kp_pinns.paper.protocol import PROFILE
from kp_pinns.paper.wake import HOW_TO_GET, WakeError
from kp_pinns.study.commentary import stalled_early
from kp_pinns.study.display import Tables
from kp_pinns.study.records import Record
from kp_pinns.study.store import look_up, record_path, select
from kp_pinns.study.tables import cells, printed_error, significant


def _choices(run: Run) -> dict[str, str | int]:
    """Return what tells a run from its equation's others, as its record's name spells it."""
    nu = "" if run.method.nu is None else f"{run.method.nu:g}"
    return {"case": run.case, "method": run.method.name + nu, "seed": run.seed}


def find_record(
    profile: Profile, equation: str, case: str, method: str, seed: int | None = None
) -> Record:
    """Return the record of a run that can be trained here. `seed` defaults to the cell's lowest.

    `method` is spelt as in a record's name: "kp0.5", "l2", "sobolev2".
    """
    runs, within = sorted(select(profile, [equation]), key=lambda run: run.seed), equation
    for name, wanted in {"case": case, "method": method, "seed": seed}.items():
        known = list(dict.fromkeys(_choices(run)[name] for run in runs))
        if wanted is None:
            continue
        if wanted not in known:
            raise ValueError(
                f"{within} has no {name} {wanted!r} in the profile {profile.name!r}. "
                f"It has: {', '.join(map(str, known))}."
            )
        runs = [run for run in runs if _choices(run)[name] == wanted]
        within += f" --{name} {wanted}"
    run = runs[0]
    state, record = look_up(profile, run)
    if record is None:
        raise ValueError(
            f"the record {record_path(profile, run)} is {state}. "
            f"`kp-pinns run {equation} --profile {profile.name}` trains it."
        )
    if run.needs_wake and available_flow() != "wake":
        raise WakeError(f"{run.name} trains on the wake, which is not here. {HOW_TO_GET}")
    return record


def short_commit(commit: str | None) -> str:
    """Return a commit's first seven digits, with its "+changes" if it has one."""
    if commit is None:
        return "unknown"
    digits, plus, changes = commit.partition("+")
    return digits[:7] + plus + changes


def _column(record: Record, symbol: str | None) -> dict[str, str]:
    estimate = {symbol: f"{record.scores['parameter']:.5f}"} if symbol else {}
    return {
        "Error": f"{record.scores['error']:.3e}",
        **estimate,
        "Loss": f"{record.loss:.3e}",
        "Iterations": str(record.iterations),
        "Ended": record.status,
        "CPU seconds": f"{record.cpu_seconds:.1f}",
        "Commit": short_commit(record.commit),
    }


def _outcome(again: Record, record: Record) -> str:
    if np.array_equal(again.arrays["solution/weights"], record.arrays["solution/weights"]):
        return "The new weights equal the record's, bit for bit."
    ratio = significant(again.scores["error"] / record.scores["error"], 3)
    machines = [
        f"{own.hardware} (NumPy {own.versions['numpy']}, PyTorch {own.versions['torch']})"
        for own in (record, again)
    ]
    if machines[0] == machines[1]:
        where = "Both were trained on {}."
    else:
        where = "The record was trained on {}, and this run on {}."
    outcome = (
        f"The new weights are not the record's, and the new error is {ratio} times the recorded "
        f"one. {where.format(*machines)} Another processor or another commit rounds differently, "
        "and L-BFGS amplifies that, so expect a long run to agree in size only."
    )
    if stalled_early(again) != stalled_early(record):
        outcome += " Only one of the two stalled at the start, which rounding can decide."
    return outcome


def side_by_side(again: Record, record: Record) -> Tables:
    """Return a new run of the profile `paper` beside its record and the paper's printed values."""
    run, experiment = record.run, EXPERIMENTS[record.run.equation]
    case, _, added = run.case.partition("_")
    cell = cells(run.equation, PROFILE)[case, run.method]
    symbol = experiment.symbol if case == "inverse" else None
    paper = {"Error": printed_error(cell)}
    if symbol:
        paper[symbol] = f"{cell.printed['parameter']:.5f}"
    columns = {"This run": _column(again, symbol), "Record": _column(record, symbol)}
    rows = pd.DataFrame(columns).assign(Paper=pd.Series(paper)).fillna("").reset_index(names="")
    about_paper = (
        f"Paper is the mean of {len(cell.runs)} runs that Table {experiment.table} prints, ± its "
        "standard error. One run may lie far from a mean."
    )
    if added:
        about_paper += " This run was added afterwards, and is in no table of ours."
    title = f"{experiment.title}, {run.case}, {run.method.label}, seed {run.seed}"
    return Tables(title, {"": rows}, [_outcome(again, record), about_paper])
