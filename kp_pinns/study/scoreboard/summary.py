"""The records in short, as `scoreboard.json`. The chapter reads only that, and the wheel has it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from kp_pinns.files import atomic_write
from kp_pinns.study.scoreboard import records
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, COUNT, RIVALS, SHARED, Case, seeds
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
    return entry


def content() -> bytes:
    """Return the file that the present records give."""
    cases = {name: _entry(case) for name, case in CASES.items()}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in cases.items())
    head = f'"format_version": {FORMAT}, "budget": {BUDGET}, "points": {COUNT}'
    return f'{{{head}, "cases": {{\n{lines}\n}}}}\n'.encode()


def write() -> None:
    with atomic_write(path()) as file:
        file.write(content())
