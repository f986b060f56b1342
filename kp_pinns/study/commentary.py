"""Sentences about an equation's reproduced table that stay true as its records arrive."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np
import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, SOBOLEV, Method
from kp_pinns.paper.protocol import PAIR, PAIRED_SEEDS, PROFILE
from kp_pinns.study.afterwards import on_all_seeds
from kp_pinns.study.claims import CASES, Comparison, Evidence
from kp_pinns.study.display import Tables, in_words
from kp_pinns.study.pairing import CONFIDENCE
from kp_pinns.study.records import Record
from kp_pinns.study.store import load_records, select
from kp_pinns.study.tables import NOT_RUN, TableCell, cells, printed_error, significant

FAR = 5.0  # A printed error and ours that differ by more than this factor call for a reason.
EARLY = 100  # iterations
_ENDINGS = {
    "converged": "met the gradient tolerance",
    "stalled": "ended when no step lowered the loss",
    "max_iterations": "used all their iterations",
    "diverged": "diverged",
}


def recorded(*equations: str) -> Evidence:
    """Return the equations' records in the profile `paper`, the added runs among them."""
    return Evidence(load_records(PROFILE, *equations), pd.DataFrame())


def stalled_early(record: Record) -> bool:
    """Say whether a run's line search gave up before training had got under way."""
    return record.status == "stalled" and record.iterations <= EARLY


def _ending(record: Record) -> str:
    if stalled_early(record):
        return f"stalled within the first {EARLY} iterations"
    return _ENDINGS.get(record.status, record.status)


def _is_far(cell: TableCell) -> bool:
    return bool(cell.records) and not 1 / FAR <= cell.ratio <= FAR


def _agreement(group: Sequence[TableCell], name: str) -> str:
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


def _basis(found: Comparison) -> str:
    if found.runs == 1:
        return "one seed only"
    interval = found.interval_text and f"; {100 * CONFIDENCE:g} % interval {found.interval_text}"
    return f"geometric mean over {found.runs} seeds{interval}"


def stated(found: Comparison, absent: str = NOT_RUN) -> str:
    """Return a ratio with its number of seeds and its interval."""
    return f"{significant(found.value)} ({_basis(found)})" if found.runs else absent


def _versus(evidence: Evidence, equation: str, case: str, top: Method, of: str = "error") -> str:
    found = evidence.ratio(equation, case, top, KP[0], of_parameter=of != "error")
    subject = of if of != "error" else f"{case} error"
    if not found.runs:
        return f"{top.label} and {KP[0].label} have no {case} run in common yet."
    sentence = (
        f"The {subject} of {top.label} is {significant(found.value)} times that of "
        f"{KP[0].label} ({_basis(found)})."
    )
    if top != L2 or (equation, case) not in PAIRED_SEEDS:
        return sentence
    more, planned = on_all_seeds(evidence, equation, case), PAIRED_SEEDS[equation, case]
    if more.runs == found.runs:
        return f"{sentence} The further seeds, up to {planned}, have not been run yet."
    missing = f" Of the {planned} planned seeds, {planned - more.runs} remain to be run."
    more_text = f" With the seeds that we added afterwards, it is {stated(more)}."
    return sentence + more_text + missing * (more.runs < planned)


def sentences(equation: str) -> dict[str, str]:
    """Return sentences by name: coverage, agreement, endings, forward, parameter and smoothness."""
    experiment, every = EXPERIMENTS[equation], list(cells(equation, "paper").values())
    records = [record for cell in every for record in cell.records]
    evidence, planned = recorded(equation), sum(len(cell.runs) for cell in every)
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


def full_grid(evidence: Evidence, equation: str) -> str:
    """Set the Sobolev runs that have KP's grid against the table's, on the seeds that both have."""
    parts = []
    for method in SOBOLEV[:2]:
        full, small = (evidence.cell(equation, c, method) for c in ("inverse_full", "inverse"))
        if seeds := sorted(full.keys() & small.keys()):
            there, here = (
                significant(geometric_mean(own[seed].scores["error"] for seed in seeds))
                for own in (full, small)
            )
            basis = f"geometric means of {len(seeds)} seeds" if seeds[1:] else "one seed"
            stalls = [sum(own[s].iterations <= EARLY for s in seeds) for own in (full, small)]
            if any(stalls):
                basis += "; stalled at the start: {} on the full grid, {} on the smaller".format(
                    *stalls
                )
            parts.append(
                f"At order {method.nu:g} the error is {there} on the full grid, against {here} on "
                f"the smaller one ({basis})."
            )
        else:
            parts.append(f"Order {method.nu:g} has no run on the full grid yet.")
    return " ".join(parts)


def coverage(records: Sequence[Record]) -> Tables:
    """Return how many of each kind of run in the profile `paper` are among the records."""
    kinds = {
        "Tables, forward": ["forward"],
        "Tables, inverse": ["inverse"],
        "Further seeds": [f"{case}_extra" for case in CASES],
        "The authors' draws": [f"{case}_authors" for case in CASES],
        "Sobolev on the full grid": ["inverse_full"],
        "L2 with a mean per edge": ["forward_edges"],
    }
    planned = Counter((run.equation, run.case) for run in select(PROFILE))
    done = Counter((record.run.equation, record.run.case) for record in records)

    def share(equation: str, cases: Sequence[str]) -> str:
        have, asked = (sum(count[equation, case] for case in cases) for count in (done, planned))
        return f"{have} of {asked}" if asked else ""

    rows = [
        {"Runs": kind} | {own.title: share(name, cases) for name, own in EXPERIMENTS.items()}
        for kind, cases in kinds.items()
    ]
    hardware = "; ".join(sorted({record.hardware for record in records})) or "no machine yet"
    hours = sum(record.cpu_seconds for record in records) / 3600
    note = f"{len(records)} of {planned.total()} runs, in {hours:.1f} CPU hours on {hardware}."
    return Tables("", {"": pd.DataFrame(rows)}, [note])


def missing_runs(records: Sequence[Record]) -> Tables:
    """Return the runs of the profile `paper` that are not among the records, with their seeds."""
    done = {record.run.name for record in records}
    seeds: dict[tuple[str, str, Method], list[int]] = defaultdict(list)
    for run in select(PROFILE):
        if run.name not in done:
            seeds[run.equation, run.case, run.method].append(run.seed)
    methods: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for equation, experiment in EXPERIMENTS.items():
        for case in sorted({case for own, case, _ in seeds if own == equation}):
            for method in experiment.methods:
                if listed := ", ".join(map(str, sorted(seeds.get((equation, case, method), [])))):
                    methods[experiment.title, case, listed].append(method.label)
    if not methods:
        return Tables("No run is missing.", {})
    rows = [(*problem, ", ".join(own), listed) for (*problem, listed), own in methods.items()]
    frame = pd.DataFrame(rows, columns=["Equation", "Case", "Methods", "Seeds"])
    return Tables("The runs that are still missing", {"": frame}, wrap=True)


def authors_draws(equation: str) -> Tables:
    """Return the runs from the authors' seeds, beside the printed means and apart from ours."""
    evidence, found = recorded(equation), cells(equation, "paper")

    def row(case: str, method: Method, score: str, style: str) -> dict[str, str]:
        cell, drawn = found[case, method], evidence.cell(equation, f"{case}_authors", method)
        paper = printed_error(cell)
        return {
            "Value": f"{case} error" if score == "error" else EXPERIMENTS[equation].symbol,
            "Method": method.label,
            "Their draw": next((f"{r.scores[score]:{style}}" for r in drawn.values()), NOT_RUN),
            "Printed mean": paper if score == "error" else f"{cell.printed[score]:{style}}",
            "Our seeds' mean": f"{cell.mean(score):{style}}" if cell.records else NOT_RUN,
        }

    values = [*((case, "error", ".2e") for case in CASES), ("inverse", "parameter", ".5f")]
    rows = [row(case, method, score, style) for case, score, style in values for method in PAIR]
    note = (
        "Their draw is one run of our code from the points and the first weights that the seeds "
        "in the authors' script give. It was added afterwards, and is in no mean and no verdict."
    )
    return Tables("The authors' own draws", {"": pd.DataFrame(rows)}, [note])


def beside_record(losses: Sequence[float] | np.ndarray, record: Record) -> Tables:
    """Return a training's first losses, from its start on, beside those of a record."""
    recorded_losses = record.solution().history.set_index("iteration")["loss"]
    rows = [
        {
            "Iteration": step,
            "Loss here": f"{losses[step]:.10g}",
            "In the record": f"{recorded_losses[step]:.10g}",
        }
        for step in (0, 1, 2, 5, 10)
        if step < len(losses) and step in recorded_losses
    ]
    return Tables("", {"": pd.DataFrame(rows)})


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
