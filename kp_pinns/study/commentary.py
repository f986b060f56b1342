"""Sentences about an equation's reproduced table that stay true as its records arrive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, Method
from kp_pinns.study.claims import Evidence
from kp_pinns.study.display import Tables, in_words
from kp_pinns.study.records import Record
from kp_pinns.study.tables import Cell, cells, significant

FAR = 5.0  # A printed error and ours that differ by more than this factor call for a reason.
EARLY = 100  # iterations
_ENDINGS = {
    "converged": "met the gradient tolerance",
    "stalled": "ended when no step lowered the loss",
    "max_iterations": "used all their iterations",
    "diverged": "diverged",
}


def _ending(record: Record) -> str:
    if record.status == "stalled" and record.iterations <= EARLY:
        return f"stalled within the first {EARLY} iterations"
    return _ENDINGS.get(record.status, record.status)


def _is_far(cell: Cell) -> bool:
    return bool(cell.records) and not 1 / FAR <= cell.ratio <= FAR


def _agreement(group: Sequence[Cell], name: str) -> str:
    ratios = [cell.ratio for cell in group if cell.records]
    if not ratios:
        return f"The {name} cells have not been run yet."
    lower, higher = sum(r < 1 / FAR for r in ratios), sum(r > FAR for r in ratios)
    counts = {
        "within a factor of five of the printed error": len(ratios) - lower - higher,
        "over five times more accurate than printed": lower,
        "over five times less accurate than printed": higher,
    }
    parts = [
        f"{'all' if n == len(ratios) > 1 else n} {'is' if n == 1 else 'are'} {words}"
        for words, n in counts.items()
        if n
    ]
    some = "" if len(ratios) == len(group) else f" (of {len(group)}) that have runs"
    return f"Of our {len(ratios)} {name} cells{some}, {in_words(parts)}."


def _versus(evidence: Evidence, equation: str, case: str, top: Method, of: str = "error") -> str:
    found = evidence.ratio(equation, case, top, KP[0], of_parameter=of != "error")
    subject = of if of != "error" else f"{case} error"
    if not found.runs:
        return f"{top.label} and {KP[0].label} have no {case} run in common yet."
    basis = "one seed only" if found.runs == 1 else f"geometric mean over {found.runs} seeds"
    return (
        f"The {subject} of {top.label} is {significant(found.value)} times that of "
        f"{KP[0].label} ({basis})."
    )


def sentences(equation: str) -> dict[str, str]:
    """Return sentences by name: coverage, agreement, endings, forward, parameter and smoothness."""
    experiment, every = EXPERIMENTS[equation], list(cells(equation, "paper").values())
    records = [record for cell in every for record in cell.records]
    evidence, planned = Evidence(records, pd.DataFrame()), sum(len(cell.runs) for cell in every)
    groups = {
        "KP, RKHS and L2": [cell for cell in every if cell.method.name != "sobolev"],
        "Sobolev": [cell for cell in every if cell.method.name == "sobolev"],
    }
    endings = Counter(map(_ending, records))
    ended = in_words([f"{count} {how}" for how, count in endings.most_common()])
    smoother = [method for method in KP[1:] if method in experiment.methods]
    return {
        "coverage": f"All {planned} runs of the protocol are recorded."
        if len(records) == planned
        else f"Of the {planned} runs that it asks for, {len(records)} are recorded.",
        "agreement": " ".join(_agreement(group, name) for name, group in groups.items() if group),
        "endings": f"Of the recorded runs, {ended}." if records else "No run has ended yet.",
        "forward": _versus(evidence, equation, "forward", L2),
        "parameter": _versus(evidence, equation, "inverse", L2, f"error in {experiment.symbol}"),
        "smoothness": " ".join(_versus(evidence, equation, "inverse", m) for m in smoother),
    }


def far_cells(equation: str) -> Tables:
    """Return the cells whose mean error and the printed one differ by more than FAR times."""
    rows = [
        {
            "Cell": f"{cell.method.label}, {cell.case}",
            "Paper": f"{cell.paper:.1e}",
            "Our best": f"{min(cell.values()):.1e}",
            "Our worst": f"{max(cell.values()):.1e}",
            "Runs": str(len(cell.records)),
        }
        for cell in cells(equation, "paper").values()
        if _is_far(cell)
    ]
    if not rows:
        return Tables("No recorded cell differs from the paper by more than five times.", {})
    return Tables("Cells that differ by more than five times", {"": pd.DataFrame(rows)})
