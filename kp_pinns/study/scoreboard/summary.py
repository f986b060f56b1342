"""The records in short, as `scoreboard.json`. The chapter reads only that, and the wheel has it."""

from __future__ import annotations

import json
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from kp_pinns.files import Header, atomic_write
from kp_pinns.study.scoreboard import records, release
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, COUNT, PYPDE, RIVALS, SHARED, Case, seeds
from kp_pinns.study.scoreboard.ours import keeps_network

FORMAT = 1


def path() -> Path:
    return records.folder() / "scoreboard.json"


def first_reaches(curve: np.ndarray, error: float) -> float | None:
    """Return the least time at which a curve is at or below `error`."""
    return min(curve[curve[:, 1] <= error, 0].tolist(), default=None)


def settles(curve: np.ndarray, error: float) -> float | None:
    """Return the time from which a curve stays at or below `error`."""
    worst_to_come = np.maximum.accumulate(curve[::-1, 1])[::-1]
    return first_reaches(np.column_stack([curve[:, 0], worst_to_come]), error)


def times_sooner(ours: Header, theirs: float | None, target: float) -> float:
    """Return a rival's seconds to the target over those of our whole run.

    Our miss gives 0, whatever the rival did. Its miss counts as the budget, a lower bound.
    """
    if ours["error"] > target:
        return 0.0
    return float((BUDGET if theirs is None else theirs) / ours["cpu_seconds"])


def _read(solver: str, case: Case, seed: int = 0) -> records.Record | None:
    file = records.path_of(solver, case, seed)
    return records.read(file) if file.exists() else None


def _run(record: records.Record, with_curve: bool) -> dict[str, Any]:
    rounded = [[float(f"{number:.3g}") for number in row] for row in record.curve]
    return record.header | ({"curve": rounded} if with_curve else {})


def _entry(case: Case) -> dict[str, Any]:
    runs = [record for seed in seeds(case) if (record := _read("ours", case, seed))]
    ours = next((record for record in runs if record.header["seed"] == 0), None)
    entry: dict[str, Any] = {
        "title": case.title,
        "target": case.target,
        "shared": case.name in SHARED,
        "ours": [
            _run(record, record is ours and case.name in SHARED)
            | {"keeps_network": keeps_network(record)}
            for record in runs
        ],
    }
    if ladder := _read("classical", case):
        entry["classical"] = _run(ladder, True) | {
            "own_error": None if ladder.header["closed_form"] else ladder.curve[-1, 1],
            "to_our_error": ours and first_reaches(ladder.curve, ours.header["error"]),
        }
    for rival in RIVALS:
        if record := _read(rival, case):
            # A rival's first touch counts, but only our lasting one.
            error = record.header["error"]
            entry[rival] = _run(record, True) | {
                "to_its_error": first_reaches(record.curve, error),
                "ours_to_its_error": ours and settles(ours.curve, error),
            }
    if ladder := _read("pypde", case):
        to_target = first_reaches(ladder.curve, case.target)
        entry["pypde"] = _run(ladder, True) | {
            "to_target": to_target,
            "ours_sooner": ours and times_sooner(ours.header, to_target, case.target),
        }
    return entry


def _against_pypde(cases: dict[str, dict[str, Any]]) -> dict[str, Any] | None:
    """Return the median of `times_sooner`, over all cases and over those that both meet."""
    ladders = [cases[name]["pypde"] for name in PYPDE if "pypde" in cases[name]]
    raced = [ladder for ladder in ladders if ladder["ours_sooner"] is not None]
    if not raced:
        return None
    ratios = [ladder["ours_sooner"] for ladder in raced]
    both = [each["ours_sooner"] for each in raced if each["ours_sooner"] and each["to_target"]]
    return {
        "cases": len(raced),
        "median": median(ratios),
        "we_are_sooner": sum(ratio > 1 for ratio in ratios),
        "we_miss": ratios.count(0),
        "it_misses": sum(ladder["to_target"] is None for ladder in raced),
        "both_meet": len(both),
        "median_where_both_meet": median(both) if both else None,
    }


def content() -> bytes:
    """Return the file that the present records give."""
    cases = {name: _entry(case) for name, case in CASES.items()}
    figures = {"pypde": _against_pypde(cases)}
    if pairs := release.read():
        figures["release"] = release.figures(pairs)
        for name, pair in pairs.items():
            cases[name]["release"] = pair | {"speed_up": release.speed_up(pair)}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in cases.items())
    head = f'"format_version": {FORMAT}, "budget": {BUDGET}, "points": {COUNT}'
    head += "".join(f',\n"{name}": {json.dumps(own)}' for name, own in figures.items() if own)
    return f'{{{head}, "cases": {{\n{lines}\n}}}}\n'.encode()


def write() -> None:
    with atomic_write(path()) as file:
        file.write(content())
