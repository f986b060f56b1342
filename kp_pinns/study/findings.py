"""Each claim's evidence: the answer in a plain sentence, and then the numbers.

The words are chosen from the records, so they stay true for whichever records exist.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2
from kp_pinns.study.afterwards import LARGER, by_equation, edge_means, sobolev_cells, well_posed
from kp_pinns.study.claims import (
    FASTER,
    SIMILAR,
    STABILITY,
    WRONG_PARAMETER,
    Comparison,
    Evidence,
    parameter_error,
)
from kp_pinns.study.display import count_in_words, in_words
from kp_pinns.study.tables import significant

_Counted = Sequence[Comparison]


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(significant, (ordered[0], ordered[-1]))))


def _share(count: int, total: int, things: str) -> str:
    if count == total > 1:
        return f"all {count_in_words(total)} {things}"
    return f"{count_in_words(count)} of the {count_in_words(total)} {things}"


def _wins(found: Mapping[str, Comparison]) -> str:
    """Say on how many equations KP is clearly ahead of L2, and on how many behind."""
    ahead = sum(comparison.clearly_above_one for comparison in found.values())
    behind = sum(comparison.clearly_below_one for comparison in found.values())
    lost = f", and lost on {count_in_words(behind)}" if behind else ""
    return f"KP clearly beat the ordinary loss on {_share(ahead, len(found), 'equations')}{lost}."


def _ratios(found: Mapping[str, Comparison], error: str) -> str:
    """Give L2's error over KP's on each equation, and say which ratios may be chance."""
    ratios = [f"{significant(c.value)} on {title}" for title, c in found.items()]
    unclear = [t for t, c in found.items() if not (c.clearly_above_one or c.clearly_below_one)]
    text = f"The ordinary loss's {error}, over KP's, is {in_words(ratios)}."
    if len(unclear) == len(found):
        return f"{text} Chance among the seeds could explain each."
    return f"{text} On {in_words(unclear)}, that may be chance." if unclear else text


def _c1(_: Evidence, counted: _Counted) -> str:
    close = sum(comparison.supports for comparison in counted)
    return (
        "The two are the same loss, computed in two ways that differ only in rounding. Their "
        f"errors are within a factor of {SIMILAR:g} in {close} of {len(counted)} experiments."
    )


def _c2(evidence: Evidence, _: _Counted) -> str:
    found, control = by_equation(evidence, "forward"), edge_means(evidence)
    sentences = [_wins(found)]
    numbers = [_ratios(found, "error")]
    helmholtz = found.get(EXPERIMENTS["helmholtz"].title)
    if helmholtz and helmholtz.clearly_above_one and control.counts:
        fate = "stays" if control.clearly_above_one else "goes"
        sentences.append(
            f"Its lead on Helmholtz {fate} when the ordinary loss weighs the boundary's edges as "
            "KP does."
        )
        numbers.append(
            f"With the edges weighed alike, Helmholtz's ratio is {significant(control.value)}, "
            f"and its 95 % interval {control.interval_text}."
        )
    return " ".join(sentences + numbers)


def _c3(evidence: Evidence, _: _Counted) -> str:
    found = by_equation(evidence, "inverse")
    sentences = [
        _wins(found),
        _ratios(found, "error in the constant"),
    ]
    l2, kp = (evidence.all_seeds("helmholtz", "inverse", method) for method in (L2, KP[0]))
    if seeds := l2.keys() & kp.keys():
        misses = [
            sum(parameter_error(own[s]) >= WRONG_PARAMETER for s in seeds) for own in (l2, kp)
        ]
        sentences.append(
            f"Helmholtz's k is missed by {100 * WRONG_PARAMETER:g} % or more on {misses[0]} of "
            f"{len(seeds)} seeds with the ordinary loss, and on {misses[1]} with KP."
        )
    return " ".join(sentences)


def _c4(evidence: Evidence, counted: _Counted) -> str:
    others = [c.value for name in LARGER for c in sobolev_cells(evidence, name) if c.counts]
    better, worse = sum(c.value < 1 for c in counted), sum(value > 1 for value in others)
    return (
        "The Sobolev loss has exact derivatives, and fails only where its terms are out of "
        f"balance. It is more accurate than KP in {better} of {len(counted)} experiments on Stiff, "
        f"and less accurate in {worse} of {len(others)} on Helmholtz and LQG."
    )


def _c5(_: Evidence, counted: _Counted) -> str:
    clear = sum(comparison.clearly_above_one for comparison in counted)
    if clear:
        answer = f"The roughest kernel clearly won {_share(clear, len(counted), 'comparisons')}."
    else:
        answer = "The roughest kernel never won by more than chance among the seeds could explain."
    ratios = _span(comparison.value for comparison in counted)
    return f"{answer} The smoother kernels' errors are {ratios} times its own."


def _c6(_: Evidence, counted: _Counted) -> str:
    fast = [c for c in counted if c.value >= FASTER]
    slow = [c for c in counted if c.value < FASTER]
    parts = [
        f"{_span(c.value for c in group)} times as fast on {in_words([c.problem for c in group])}"
        for group in (fast, slow)
        if group
    ]
    return (
        f"Packets save time on {_share(len(fast), len(counted), 'grids')}: the longer an axis, the "
        f"more. Against dense factors of each axis, they are {' points, but '.join(parts)} points."
    )


def _c7(_: Evidence, counted: _Counted) -> str:
    covered = well_posed(counted)
    excluded = [comparison for comparison in counted if comparison not in covered]
    sentences = []
    if covered:
        held = "meant" if all(c.supports for c in covered) else "did not always mean"
        sentences.append(
            f"A small loss {held} a small error where the theorems apply. On Stiff and Helmholtz "
            f"the error is at most {significant(max(c.value for c in covered))} times the "
            f"residual's norm, where {STABILITY:g} is allowed."
        )
    if excluded:
        sentences.append(
            "On LQG without side values, which the theorems exclude, the error reaches "
            f"{significant(max(c.value for c in excluded))} times that norm."
        )
    return " ".join(sentences)


_SENTENCES: dict[str, Callable[[Evidence, _Counted], str]] = {
    f"C{number}": sentence for number, sentence in enumerate((_c1, _c2, _c3, _c4, _c5, _c6, _c7), 1)
}


def finding(claim: str, evidence: Evidence, comparisons: Sequence[Comparison]) -> str:
    """Return the evidence for a claim, given the comparisons of its rule."""
    counted = [comparison for comparison in comparisons if comparison.counts]
    return _SENTENCES[claim](evidence, counted) if counted else "No comparison has enough runs yet."
