"""What kind of problem a statement is: its orders, its time, and what it leaves open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kp_pinns.problem.conflicts import independent_rows
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.probing import Prober
from kp_pinns.problem.statement import Problem
from kp_pinns.problem.terms import Term, grid_points

# Where an equation is probed, as shares of an axis: at no simple fraction, where it may be special.
_ACROSS, _ALONG, _BESIDE_END = 0.29, 0.43, 1e-9
_DROPPED_OUT = 1e-6  # A coefficient that vanishes linearly is 1e-9 of itself there.


@dataclass(frozen=True)
class Structure:
    """What counting conditions can tell.

    Attributes:
        orders: The highest derivative of each field along each axis, (fields, d).
        time: For an initial-value problem, the axis and the value at which it starts.
        lacking: Each axis with too few conditions, with how many it needs and has.
        free: How many conditions the observations must stand in for.
        surplus: Whether conditions are left over, to decide unknowns as they do an eigenvalue.
        overdetermined: Whether conditions are left over with no unknown to decide.
        square: Whether it is an ordinary equation that does not rely on its solution's staying
            finite. Then a cell takes as many rows as unknowns, and their weights do not matter.
        bare: The stretches of a shape's boundary that have no condition, in words.
        summed: Whether a condition asks for an integral.
        homogeneous: Whether fields that are zero everywhere meet every term.
        linear: Whether every term is linear in the fields, at given values of the unknowns.
    """

    orders: np.ndarray
    time: tuple[int, float] | None
    lacking: dict[int, tuple[int, int]]
    free: int
    surplus: bool
    overdetermined: bool
    square: bool
    homogeneous: bool
    bare: list[str]
    summed: bool
    linear: bool


class _Count(NamedTuple):
    """The conditions along one axis, against what the equation's orders call for.

    Attributes:
        given: The independent conditions on its faces. `excused` more ends need none.
        least, usual, most: How many it needs at the very least, needs as a rule, and can take.
    """

    given: int
    excused: int
    least: int
    usual: int
    most: int


def _degenerate_ends(prober: Prober, equation: Term, axis: int, order: int) -> int:
    """Count the ends at which the highest derivative drops out, as on the axis of a cylinder.

    There a solution needs no condition but to stay finite.
    """
    low, high = list(prober.problem.domain.values())[axis]
    axes = [np.array([a + _ACROSS * (b - a)]) for a, b in prober.problem.domain.values()]
    axes[axis] = low + (high - low) * np.array([_BESIDE_END, _ALONG, 1 - _BESIDE_END])
    probe = prober(Term("equation", "equation", equation.formula, grid_points(axes), axes), 0.5)
    top, every = np.zeros(3), np.zeros(3)
    for name, (field, index) in equation.formula.derivatives.items():
        size = np.abs(probe.partials[name]).sum(0) * prober.unit(index) * prober.scales[field]
        top, every = top + size * (index[axis] == order), every + size
    share = top / np.maximum(every, 1e-300)
    return int(np.sum(share[::2] < _DROPPED_OUT * share[1]))


def _start(conditions: list[Term], axis: int) -> float | None:
    """Return the one value of an axis at which there are conditions, if there is just one."""
    values = {x for term in conditions if axis in term.fixed for x in term.points[:, axis]}
    return float(values.pop()) if len(values) == 1 else None


def _bare(geometry: Geometry, conditions: list[Term], axes: list[int]) -> list[str]:
    """Describe the stretches of boundary across some axes that no condition covers."""
    names, faces = list(geometry.bounds), []
    for term in conditions:
        if len(term.fixed) == 1 and not term.summed:
            (a,) = term.fixed
            faces += [{names[a]: float(x)} for x in np.unique(term.points[:, a])]
    parts = [term.part for term in conditions if term.part]
    return geometry.region.uncovered(parts, faces, axes) if axes else []


def _orders(problem: Problem) -> np.ndarray:
    orders = np.zeros((len(problem.fields), len(problem.domain)), int)
    for field, index in problem.stated.equation.derivatives.values():
        orders[field] = np.maximum(orders[field], index)
    return orders


def _walled_axes(geometry: Geometry, conditions: list[Term]) -> set[int]:
    """Return the axes along which conditions cannot be counted face by face."""
    walled = set() if geometry.is_box else set(geometry.region.shaped)
    for term in conditions:
        if term.part:
            walled.update(np.flatnonzero(np.asarray(term.normals).any(axis=0)).tolist())
    return walled


def _count(prober: Prober, equation: Term, orders: np.ndarray, axis: int, given: int) -> _Count:
    own, ordinary = orders[:, axis], orders.shape[1] == 1
    top, most = int(own.max()), int(own.sum())
    # In a system of partial equations a field, such as a pressure, may need none of its own.
    least, usual = (most, most) if ordinary else (top, int(own[own == top].sum()))
    excused = _degenerate_ends(prober, equation, axis, top) if given < usual else 0
    return _Count(given, excused, least, usual, most)


def _time(
    counts: Mapping[int, _Count], conditions: list[Term], timeless: set[int]
) -> tuple[int, float] | None:
    """Return the last axis whose conditions all hold at one value of it, with that value."""
    for axis, count in reversed(list(counts.items())):
        if axis not in timeless and count.given == count.most > 0:
            start = _start(conditions, axis)
            if start is not None:
                return axis, start
    return None


def _has_spare_conditions(
    counts: Mapping[int, _Count], conditions: list[Term], orders: np.ndarray, observed: bool
) -> bool:
    too_many = any(count.given > count.most for count in counts.values())
    if observed:  # In a system of partial equations the count is too rough to go by.
        return too_many and 1 in orders.shape
    return too_many or any(len(term.fixed) != 1 for term in conditions)


def _is_homogeneous(prober: Prober, terms: list[Term]) -> bool:
    zero = Prober(prober.problem, 0 * prober.offsets, prober.scales)
    return not any(zero(term, 0.0, 1.0).results.any() for term in terms)


def _is_linear(prober: Prober, terms: list[Term]) -> bool:
    """Say whether the formulas' slopes are the same for small fields and for large ones."""
    for term in terms:
        small, large = (prober(term, size).partials for size in (0.01, 100.0))
        if not all(np.allclose(small[n], large[n], rtol=1e-12, atol=0) for n in small):
            return False
    return True


def structure_of(prober: Prober, terms: list[Term], results: Mapping[str, int]) -> Structure:
    """Return a problem's structure. `results` says how many each term's formula returns."""
    stated, (equation, *others) = prober.problem.stated, terms
    geometry, orders = stated.geometry, _orders(prober.problem)
    conditions = [term for term in others if term.target is None]
    observed = len(conditions) < len(others)

    walled = _walled_axes(geometry, conditions)
    bare = _bare(geometry, conditions, [a for a in sorted(walled) if orders[:, a].max() > 1])
    integrals = (own for term in (equation, *conditions) for own in term.formula.integrals.values())
    integrated = {axis for _, axes in integrals for axis in axes}
    counts = {}
    for axis in sorted(set(range(orders.shape[1])) - walled):
        across = [term for term in conditions if term.fixed == (axis,)]
        given = independent_rows(prober, across, [results[term.name] for term in across])
        counts[axis] = _count(prober, equation, orders, axis, given)

    free, lacking = 0, {}
    if observed:
        free = bool(bare) + sum(max(c.usual - c.given - c.excused, 0) for c in counts.values())
    else:
        lacking = {
            a: (c.least, c.given) for a, c in counts.items() if c.given + c.excused < c.least
        }
    irregular = walled or integrated or geometry.cores or any(c.excused for c in counts.values())
    spare = _has_spare_conditions(counts, conditions, orders, observed)
    has_law = any(f.arguments[0] in prober.problem.fields for f in stated.functions.values())
    time = None if free else _time(counts, conditions, {*geometry.shaped, *integrated})
    square = orders.shape[1] == 1 and results[equation.name] == len(orders) and not irregular
    if stated.events and not (square and time):
        raise ValueError(
            "a Jump needs an ordinary equation with all its conditions at one initial time, and no "
            "materials or integrals. If an initial value is not known, state it with an Unknown."
        )
    if time and any(isinstance(e.time, float) and e.time < time[1] for e in stated.events):
        raise ValueError(f"a Jump comes before the initial conditions, which hold at {time[1]:g}.")
    return Structure(
        orders=orders,
        time=time,
        lacking=lacking,
        free=free,
        surplus=bool(stated.unknowns) and spare,
        overdetermined=not stated.unknowns and any(c.given > c.most for c in counts.values()),
        square=square,
        homogeneous=not (observed or stated.events) and _is_homogeneous(prober, terms),
        bare=[] if observed else bare,
        linear=not has_law and _is_linear(prober, [equation, *conditions]),
        summed=any(term.summed for term in conditions),
    )
