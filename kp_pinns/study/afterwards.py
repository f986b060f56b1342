"""What we added to each claim's rule after seeing its results. None of it changes that rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, SOBOLEV
from kp_pinns.paper.protocol import PAIRED_SEEDS
from kp_pinns.study.claims import (
    BETTER,
    CASES,
    INACCURATE,
    Comparison,
    Evidence,
    compare,
    judge,
    problem_name,
)
from kp_pinns.study.display import in_words

LARGER = ("helmholtz", "lqg")  # the equations whose Sobolev cells the rule leaves out


def on_all_seeds(evidence: Evidence, equation: str, case: str) -> Comparison:
    """Compare L2 with KP as C2 or C3 does, on the table's seeds and the extra ones together."""
    l2, kp = (evidence.all_seeds(equation, case, method) for method in (L2, KP[0]))
    quantity = f"{L2.label} ÷ {KP[0].label}"
    problem = problem_name(equation, case)
    return compare(problem, quantity, l2, kp, BETTER, of_parameter=case == "inverse")


def by_equation(evidence: Evidence, case: str) -> dict[str, Comparison]:
    """Return that comparison for each equation that has enough runs, under its title."""
    found = {own.title: on_all_seeds(evidence, name, case) for name, own in EXPERIMENTS.items()}
    return {title: comparison for title, comparison in found.items() if comparison.counts}


def sobolev_cells(evidence: Evidence, equation: str) -> list[Comparison]:
    """Compare each Sobolev cell of a table with KP's. One seed is enough to be listed."""
    return [
        replace(evidence.ratio(equation, case, sobolev, kp, INACCURATE), needs=1)
        for case in CASES
        for sobolev, kp in zip(SOBOLEV, KP, strict=True)
    ]


def full_grids(evidence: Evidence) -> Iterator[Comparison]:
    """Compare the Sobolev runs that have KP's grid with KP."""
    for equation in LARGER:
        for sobolev, kp in zip(SOBOLEV[:2], KP, strict=False):
            above = evidence.cell(equation, "inverse_full", sobolev)
            below = evidence.cell(equation, "inverse", kp)
            problem = f"{problem_name(equation, 'inverse')}, full grid"
            found = compare(problem, f"{sobolev.label} ÷ {kp.label}", above, below, INACCURATE)
            yield replace(found, needs=1)


def edge_means(evidence: Evidence) -> Comparison:
    """Compare with KP the Helmholtz runs of L2 that take a mean on each edge."""
    above = evidence.cell("helmholtz", "forward_edges", L2)
    below = evidence.cell("helmholtz", "forward", KP[0])
    problem = f"{problem_name('helmholtz', 'forward')}, a mean per edge"
    return compare(problem, f"{L2.label} ÷ {KP[0].label}", above, below, BETTER)


def _more_seeds(evidence: Evidence, case: str) -> list[Comparison]:
    return [on_all_seeds(evidence, name, case) for name, own in PAIRED_SEEDS if own == case]


def added_comparisons(claim: str, evidence: Evidence) -> list[Comparison]:
    """Return the comparisons that we show beside a claim's own."""
    if claim == "C2":
        return [*_more_seeds(evidence, "forward"), edge_means(evidence)]
    if claim == "C3":
        return _more_seeds(evidence, "inverse")
    if claim == "C4":
        return [
            *(c for name in LARGER for c in sobolev_cells(evidence, name)),
            *full_grids(evidence),
        ]
    return []


def well_posed(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return C7's comparisons without LQG's, which lacks the side values that its bound needs."""
    return [c for c in comparisons if c.problem != problem_name("lqg", "forward")]


def _unless_clear(comparisons: Sequence[Comparison], leads: Iterable[Comparison]) -> str:
    """Withhold "holds in part" from a claim of which no part is beyond the seeds' noise."""
    clear = any(lead.clearly_above_one for lead in leads)
    return "not confirmed" if judge(comparisons) == "holds in part" and not clear else ""


def _c2(evidence: Evidence, comparisons: Sequence[Comparison]) -> str:
    return _unless_clear(comparisons, by_equation(evidence, "forward").values())


def _c3(evidence: Evidence, comparisons: Sequence[Comparison]) -> str:
    return _unless_clear(comparisons, by_equation(evidence, "inverse").values())


def _c5(_: Evidence, comparisons: Sequence[Comparison]) -> str:
    return _unless_clear(comparisons, comparisons)


def _c4(evidence: Evidence, comparisons: Sequence[Comparison]) -> str:
    places = []
    for equation in ("stiff", *LARGER):
        found = sobolev_cells(evidence, equation)
        # A cell of each case for every order.
        orders = [f"{n}" for n in (1, 2, 3) if all(c.supports for c in found[n - 1 :: 3])]
        if orders:
            at = f"order{'s' * (len(orders) > 1)} {in_words(orders)}"
            places.append(f"on {EXPERIMENTS[equation].title} at {at}")
    only = "" if all(c.supports for c in comparisons) else "only "
    return f"holds {only}{in_words(places)}" if places else judge(comparisons)


def _c7(_: Evidence, comparisons: Sequence[Comparison]) -> str:
    return f"{judge(well_posed(comparisons))} where the theorems apply"


AMENDMENTS: dict[str, Callable[[Evidence, Sequence[Comparison]], str]] = {
    "C2": _c2,
    "C3": _c3,
    "C4": _c4,
    "C5": _c5,
    "C7": _c7,
}
"""The verdict that we give where the rule's one word misleads, and elsewhere nothing."""
