"""Conditions that share a place: how many of them count, and whether they can all hold.

At one point the fields' derivatives, the integrals and the unknowns are taken as free numbers. What
no such numbers can meet, no solution can.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kp_pinns.geometry.solids import Outside, in_closure
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.linearisation import Differentiated, fixed_arguments
from kp_pinns.problem.names import Derivative
from kp_pinns.problem.probing import Prober
from kp_pinns.problem.terms import Term

# The free numbers are tried at these multiples of their sizes. Zero gives a linear row's constant;
# the others have both signs and lie decades apart, so that a kink or a switch shows.
_TRIALS = np.array([0.0, 1.0, -1.0, 1e-3, -1e-3, 1e3, -1e3])
_JITTER = (0.5, 1.5)  # A random factor on each, so that no two free numbers cancel by chance.
_ROUNDING = 1e-12  # Slopes that agree to this share are the same, and so are rows.
_DISAGREEMENT = 1e-6  # Of a row's own summands. Constants in float32 differ by a tenth of this.
_NEGLIGIBLE = 1e-9  # Of what the fields' sizes give a row: sin(pi) is no other value than zero.
_MOST_POINTS = 32  # Of one place. A stretch that falls between them is judged after the solve.
_GENERIC_POINTS = 512  # Drawn on a place, to tell a shared stretch from a shared corner.
_BESIDE = 10  # In steps of the geometry, each of which may be undone in choosing a material.
_MARGIN = 0.25  # Of the span of a part's samples: it may reach so far beyond them.
_MOST_NAMED = 4  # Rows in a message.

Column = Derivative | str
"""A free number: a derivative of a field, or the name of an unknown or an integral."""


class _Rows(NamedTuple):
    """The rows of some terms at N points, for each trial of the free numbers.

    Attributes:
        values: (trials, N, rows).
        slopes: (trials, N, rows, columns).
        numbers: The free numbers, (trials, columns).
        sizes: Their natural sizes, (columns,).
        owners: Each row's term, and its number among that term's results.
    """

    values: np.ndarray
    slopes: np.ndarray
    numbers: np.ndarray
    sizes: np.ndarray
    columns: list[Column]
    owners: list[tuple[Term, int]]


class _Conflict(NamedTuple):
    """Rows that cannot all hold at a point, each in words."""

    point: np.ndarray
    terms: list[Term]
    statements: list[str]


@lru_cache(maxsize=64)
def _unit_trials(columns: int) -> np.ndarray:
    random = np.random.default_rng(0)
    return _TRIALS[:, None] * random.uniform(*_JITTER, (len(_TRIALS), columns))


def _free_numbers(prober: Prober, term: Term) -> dict[str, tuple[Column, float]]:
    """Return the column and the natural size of each argument that a solve may change."""
    stated, formula = prober.problem.stated, term.formula
    found: dict[str, tuple[Column, float]] = {
        name: (name, abs(unknown.guess) or 1.0) for name, unknown in stated.unknowns.items()
    }
    found |= {name: (name, 1.0) for name in formula.functions}
    for name, (field, index) in formula.derivatives.items():
        found[name] = (field, index), prober.scales[field] * prober.unit(index)
    return found | {name: (name, 1.0) for name in formula.integrals}


def _rows(
    prober: Prober, terms: Sequence[Term], points: np.ndarray, normals: np.ndarray | None
) -> _Rows:
    """Evaluate terms at the same points. `normals` serve those that lie on a part."""
    stated, count = prober.problem.stated, len(_TRIALS) * len(points)
    asked = [_free_numbers(prober, term) for term in terms]
    sizes = dict(pair for own in asked for pair in own.values())
    places = {column: k for k, column in enumerate(sizes)}
    numbers = _unit_trials(len(sizes)) * list(sizes.values())
    repeated = np.repeat(numbers.T, len(points), axis=1)
    tiled = np.tile(points, (len(_TRIALS), 1))
    if normals is not None:
        normals = np.tile(np.broadcast_to(normals, points.shape), (len(_TRIALS), 1))

    values, slopes, owners = [], [], []
    for term, own in zip(terms, asked, strict=True):
        place = stated.geometry.columns(term.formula, tiled, normals if term.part else term.normals)
        fixed = fixed_arguments(term.formula, place, stated.constants)
        variables = {name: repeated[places[column]] for name, (column, _) in own.items()}
        results, partials = Differentiated(term.formula, fixed, count)(variables)
        matrix = np.zeros((len(sizes), *results.shape))
        for name, (column, _) in own.items():
            matrix[places[column]] += partials[name]
        values.append(results.T)
        slopes.append(matrix.T)
        owners += [(term, row) for row in range(len(results))]
    shape = (len(_TRIALS), len(points), len(owners))
    return _Rows(
        np.hstack(values).reshape(shape),
        np.hstack(slopes).reshape(*shape, len(sizes)),
        numbers,
        np.array(list(sizes.values())),
        list(sizes),
        owners,
    )


def _lengths(matrices: np.ndarray, axis: int) -> np.ndarray:
    lengths = np.linalg.norm(matrices, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _balanced(slopes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return matrices free of units, with the factors on their rows and on their columns."""
    by_row = 1 / _lengths(slopes * sizes, -1)
    by_column = 1 / _lengths(slopes * by_row, -2)
    return slopes * by_row * by_column, by_row, by_column


def _spread(count: int) -> np.ndarray:
    """Return the numbers of a few among so many points."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)


def _rank(prober: Prober, terms: Sequence[Term]) -> int:
    """Return the most independent rows that terms on one face have anywhere."""
    points = terms[0].points
    rows = _rows(prober, terms, points[_spread(len(points))], None)
    ranks = []
    for slopes in rows.slopes[1:]:
        slopes = slopes[np.isfinite(slopes).all((1, 2))]
        if len(slopes):
            singular = np.linalg.svd(_balanced(slopes, rows.sizes)[0], compute_uv=False)
            ranks.append(int((singular > _ROUNDING).sum(1).max()))
        if len(rows.owners) in ranks:
            break
    return max(ranks, default=len(rows.owners))


def independent_rows(prober: Prober, terms: Sequence[Term], results: Sequence[int]) -> int:
    """Count the rows of conditions on faces across one axis, leaving out those that repeat.

    `results` says how many each term's formula returns.
    """
    faces: dict[float | None, list[Term]] = {}
    counts: dict[float | None, int] = {}
    for term, count in zip(terms, results, strict=True):
        at = None if term.tied is not None else float(term.points[0, term.fixed[0]])
        faces.setdefault(at, []).append(term)
        counts[at] = counts.get(at, 0) + count
    with np.errstate(all="ignore"):
        return sum(1 if counts[at] == 1 else _rank(prober, own) for at, own in faces.items())


def _linear(rows: _Rows) -> np.ndarray:
    """Say which rows are finite and linear at each point, (N, rows)."""
    constants, slopes = rows.values[0], rows.slopes[0]
    straight = np.abs(rows.slopes - slopes) <= _ROUNDING * np.abs(slopes)
    foreseen = constants + np.einsum("nrc,tc->tnr", slopes, rows.numbers)
    summands = np.abs(constants) + np.einsum("nrc,tc->tnr", np.abs(slopes), np.abs(rows.numbers))
    level = np.abs(rows.values - foreseen) <= _ROUNDING * summands
    return straight.all((0, 3)) & level.all(0) & np.isfinite(summands).all(0)


def _regular(rows: _Rows) -> np.ndarray:
    """Say which rows of an ordinary equation hold at the first point as they do at those beside it.

    One does not where a source is switched on, or where its highest derivative drops out: the slope
    of sqrt(x) is no number at zero.
    """
    constants, slopes = rows.values[0], rows.slopes[0]
    change = np.abs(slopes - slopes[0])
    summands = np.abs(constants[0]) + np.abs(slopes[0]) @ rows.sizes
    steady = np.abs(constants - constants[0]) + change @ rows.sizes <= _DISAGREEMENT * summands
    orders = np.array([0 if isinstance(each, str) else sum(each[1]) for each in rows.columns])
    present = orders * slopes.any(0)
    highest = present == present.max(1, keepdims=True)
    drops_out = highest & ~(change <= _DISAGREEMENT * np.abs(slopes[0]))
    return steady.all(0) & ~drops_out.any((0, 2))


def _unmet(
    constants: np.ndarray, slopes: np.ndarray, sizes: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """Say which of the `usable` rows the best free numbers leave unmet, (N, rows)."""
    constants, slopes = np.where(usable, constants, 0), np.where(usable[..., None], slopes, 0)
    matrices, by_row, by_column = _balanced(slopes, sizes)
    sides = by_row * constants[..., None]
    best = -by_column.swapaxes(1, 2) * (np.linalg.pinv(matrices, _ROUNDING) @ sides)
    left = constants + (slopes @ best)[..., 0]
    own = np.abs(constants) + (np.abs(slopes) @ np.abs(best))[..., 0]
    # The least squares round each row by a share of the largest.
    natural = np.maximum(np.abs(sides).max(1, keepdims=True), 1) / by_row
    return np.abs(left) > _DISAGREEMENT * own + _NEGLIGIBLE * natural[..., 0]


def _column_name(prober: Prober, column: Column) -> str:
    if isinstance(column, str):
        return column
    field, index = column
    along = [name for name, n in zip(prober.problem.domain, index, strict=True) for _ in range(n)]
    joint = "" if all(len(name) == 1 for name in along) else "_"
    return prober.problem.fields[field] + ("_" + joint.join(along) if along else "")


def _in_words(prober: Prober, rows: _Rows, point: int, row: int) -> str:
    """Return a linear row as an equation, such as `u_t + 2 u = 1`."""
    left = ""
    for column, slope in zip(rows.columns, rows.slopes[0, point, row], strict=True):
        if slope:
            factor = "" if abs(slope) == 1 else f"{abs(slope):.7g} "
            left += f" {'-' if slope < 0 else '+'} {factor}{_column_name(prober, column)}"
    left = left.removeprefix(" +").strip() or "0"
    right = 0.0 - rows.values[0, point, row]
    return f"{rows.owners[row][0].name} asks for {left} = {right:.7g}"


def _conflict(
    prober: Prober, terms: list[Term], points: np.ndarray, normals: np.ndarray | None
) -> _Conflict | None:
    """Return a conflict between terms that all hold at these points, if the first has a part in it.

    Others that conflict without it merely meet there.
    """
    geometry, with_equation = prober.problem.stated.geometry, terms[-1].kind == "equation"
    if with_equation:
        beside = np.array([[0], [-1], [1]]) * _BESIDE * geometry.step
        points = (points[0] + beside).clip(*geometry.box)
        normals = _some(normals, np.zeros(len(beside), int))
    rows = _rows(prober, terms, points, normals)
    usable = _linear(rows)
    if with_equation:
        stated = np.array([term.kind != "equation" for term, _ in rows.owners])
        usable = usable[:1] & (stated | _regular(rows))
    system = rows.values[0, : len(usable)], rows.slopes[0, : len(usable)], rows.sizes
    unmet = _unmet(*system, usable)
    if unmet.any() and len(terms[0].fixed) > 1:
        others = np.array([term.fixed != terms[0].fixed for term, _ in rows.owners])
        unmet[_unmet(*system, usable & others).any(1)] = False
    if not unmet.any():
        return None
    # The clearest place to name is the one where the rows' constants differ most.
    gaps = np.ptp(np.nan_to_num(system[0]), axis=1)
    point = int(np.argmax(unmet.any(1) * (1 + gaps)))
    named = np.flatnonzero(unmet[point]).tolist()
    return _Conflict(
        points[point],
        [rows.owners[row][0] for row in named],
        [_in_words(prober, rows, point, row) for row in named],
    )


def _some(normals: np.ndarray | None, chosen: np.ndarray) -> np.ndarray | None:
    return normals if normals is None or normals.ndim == 1 else normals[chosen]


def _off_edges(geometry: Geometry, term: Term) -> Term:
    """Return a condition on a face without the points at which it meets other faces."""
    if term.part:
        return term
    inner = (geometry.box[0] < term.points) & (term.points < geometry.box[1])
    inner[:, list(term.fixed)] = True
    return replace(term, points=term.points[inner.all(1)], axes=None)


def _generic(geometry: Geometry, term: Term) -> Term:
    """Return a condition at random points, none of which lies where its place touches another."""
    random = np.random.default_rng(0)
    if term.part:
        points, normals, _ = geometry.region.sample_boundary(_GENERIC_POINTS, random, term.part)
        return replace(term, points=points, axes=None, normals=normals)
    low, high = geometry.box
    points = random.uniform(low, high, (_GENERIC_POINTS, len(low)))
    points[:, list(term.fixed)] = term.points[0, list(term.fixed)]
    return replace(term, points=points[geometry.contains(points)], axes=None)


class _Places:
    """Finds which of the `conditions` hold at the points of one of them."""

    def __init__(self, geometry: Geometry, conditions: list[Term]) -> None:
        self._geometry, self._conditions = geometry, conditions
        names = tuple(geometry.bounds)
        self._solids = {each.name: each.part.shape.solid(names) for each in conditions if each.part}
        # A box round each one's place, so that few pairs need the geometry.
        self._lows = np.full((len(conditions), len(geometry.bounds)), -np.inf)
        self._highs = -self._lows
        for k, term in enumerate(conditions):
            axes = list(geometry.axes_of(term.part) if term.part else term.fixed)
            low, high = term.points[:, axes].min(0), term.points[:, axes].max(0)
            margin = _MARGIN * (high - low) + _BESIDE * geometry.step[axes]
            self._lows[k, axes], self._highs[k, axes] = low - margin, high + margin

    def _holds(self, other: Term, term: Term, near: np.ndarray) -> np.ndarray:
        """Say at which points of `term` the `other` holds too. They are among those `near` it."""
        geometry = self._geometry
        if not term.part:
            beyond = [a for a in term.fixed if a not in other.fixed]
            ends = sum(term.points[0, a] in geometry.box[:, a] for a in beyond)
            if not other.part:
                return near & (set(other.fixed) <= set(term.fixed) and not ends)
            across = np.asarray(other.normals)[:, beyond].any()
            if ends > 1 or not across or (other.formula.normals and term.normals is None):
                return np.zeros_like(near)
        elif not other.part:
            facing = np.abs(np.asarray(term.normals)[:, other.fixed[0]]) > 1 - _ROUNDING
            return near & facing & (len(other.fixed) == 1)
        assert other.part is not None
        if other.part == term.part:
            return near
        # Its own outline first, which is quick: the region's test visits every hole.
        solid = self._solids[other.name]
        for side in (solid, Outside(solid)):
            near[near] = in_closure(side, term.points[near], _BESIDE * geometry.step)
        if near.any():
            near[near] = geometry.region.on(other.part, term.points[near])
        return near

    def groups(self, term: Term) -> Iterator[tuple[list[Term], np.ndarray]]:
        """Yield each set of conditions that hold together, `term` first, with its points there."""
        if not len(term.points):
            return
        reached = (self._lows <= term.points.max(0)) & (term.points.min(0) <= self._highs)
        others, holds = [], []
        for k in np.flatnonzero(reached.all(1)):
            other = self._conditions[k]
            near = ((self._lows[k] <= term.points) & (term.points <= self._highs[k])).all(1)
            if other.name != term.name and near.any():
                others.append(other)
                holds.append(self._holds(other, term, near))
        if not np.any(holds):
            yield [term], _spread(len(term.points))
            return
        patterns, which = np.unique(np.transpose(holds), axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            own = np.flatnonzero(which.ravel() == number)
            yield [term, *(others[k] for k in np.flatnonzero(pattern))], own[_spread(len(own))]


def _message(geometry: Geometry, conflict: _Conflict) -> str:
    place = ", ".join(
        f"{n} = {x:.6g}" for n, x in zip(geometry.bounds, conflict.point, strict=True)
    )
    statements = conflict.statements[:_MOST_NAMED]
    if more := len(conflict.statements) - len(statements):
        statements.append(f"and {more} more")
    remedy = "Drop one of them, or correct its value or its place."
    if any(term.kind == "equation" for term in conflict.terms):
        remedy = "The equation holds there too: drop the condition that it decides, or correct it."
    elif len({term.part for term in conflict.terms}) > 1:
        remedy = (
            "Their places overlap. The boundary of a difference, such as plate - hole, includes "
            "the hole's: name plate for the outer walls alone, or narrow a shape with where()."
        )
    return f"these terms cannot all hold at {place}: {'; '.join(statements)}. {remedy}"


def check_conflicts(prober: Prober, terms: Sequence[Term], results: Sequence[int]) -> None:
    """Refuse conditions that share a place, and whose linear rows cannot all hold there.

    Faces that merely meet at a corner or an edge may disagree. In one coordinate the equation is
    among the rows. `results` says how many each term's formula returns.
    """
    geometry, equation = prober.problem.stated.geometry, terms[0]
    conditions = [term for term in terms if term.kind == "conditions" and term.tied is None]
    counts = {term.name: count for term, count in zip(terms, results, strict=True)}
    places, ordinary = _Places(geometry, conditions), len(geometry.bounds) == 1

    def first_conflict(term: Term) -> _Conflict | None:
        for group, chosen in places.groups(term):
            if ordinary and not term.summed:
                group.append(equation)
            if sum(counts[each.name] for each in group) > 1:
                points, normals = term.points[chosen], _some(term.normals, chosen)
                if conflict := _conflict(prober, group, points, normals):
                    return conflict
        return None

    with np.errstate(all="ignore"):
        for term in conditions:
            suspected = first_conflict(_off_edges(geometry, term))
            if suspected and (conflict := first_conflict(_generic(geometry, term))):
                raise ValueError(_message(geometry, conflict))
