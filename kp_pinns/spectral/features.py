"""Finding, before any solve, what is too narrow for a first mesh to see.

A source or a coefficient is scanned as a function of the coordinates alone, with the fields held at
made-up constants. A boundary layer's width follows from the equation's own coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from kp_pinns.control import keep_to_budget
from kp_pinns.problem import (
    ANY_MATERIAL,
    Derivative,
    Estimates,
    Formula,
    Linearisation,
    Lineariser,
    Prober,
    Structure,
    Term,
    grid_points,
)
from kp_pinns.spectral.settings import settings_for
from kp_pinns.spectral.singular_points import singular_points, small_features

# Samples along each axis, by the number of coordinates that a formula asks for.
_SAMPLES = {1: 1 << 17, 2: 1 << 10, 3: 1 << 6}
_LINE = 1 << 15
_DEGREE, _UNSEEN = 12, 1e-3  # A polynomial of this degree must follow all but this share.
_MOST_BREAKS = 4000
_OFF_CENTRE = (0.382, 0.707, 0.5, 0.13, 0.91, 0.26, 0.62)  # Where lines are scanned, in order.
# A kink's fourth difference is above rounding, and so many times those beside it.
_ROUNDING, _STANDS_OUT = 1e-12, 300
_ZOOMS = 11  # Each narrows a kink's place eightfold, which reaches rounding.
_JUMP_SHARE = 0.1  # A jump's second difference keeps its size through them. A kink's shrinks.
_LEAST_RANGE = 1e-3  # Of a formula's whole range, as the least that its usual range counts for.
# The cell at a boundary layer spans so many decay lengths, and each further one is so much wider.
_LAYER_WIDTHS, _LAYER_GROWTH = 6, 5
_FLAT = 1e-14  # A bend below this is rounding, and zooming in on it ends.
_SCANNED_AT_ONCE, _RANKED = 200_000, 9973  # Points; the second is a prime, to line up with no axis.
_USUAL = (5, 95)  # The percentiles between which a formula's usual range lies.
_LEAST_SIZE = 1e-10  # Of a formula's largest value: a smaller range is its rounding.
_SAME_PLANE, _SAME_ULPS = 1e-9, 1e5  # Of an axis, and in steps of float64: closer planes are one.
_FACE_SLACK = 1e-6  # Of the thinner of two boxes, which must overlap by more.
_THINNEST, _INWARD = 1e-11, 0.05  # Of an axis: the thinnest layer, and where its width is judged.

Scan = Callable[[np.ndarray], np.ndarray]
"""From points, (N, d), to a formula's results, (rows, N)."""


@dataclass(frozen=True)
class Features:
    """What a mesh must respect.

    No cell crosses `breaks`, the planes along each axis where something jumps or has a kink. One
    that meets the box from `lows[i]` to `highs[i]` is no wider than `widths[i]`. None
    holds one of the first `pivots` inside it, and no cut one any of the second. A cell that needs
    splitting is split at one of the `corners`, if it holds any. Such a point is NaN along the axes
    on which it runs on. `lengths` are the axes' units.
    """

    breaks: list[np.ndarray]
    lows: np.ndarray
    highs: np.ndarray
    widths: np.ndarray
    pivots: tuple[np.ndarray, np.ndarray]
    corners: np.ndarray
    lengths: np.ndarray

    def meeting(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the numbers of the boxes that overlap another, or lie flat on its face."""
        overlap = np.minimum(self.highs, high) - np.maximum(self.lows, low)
        slack = _FACE_SLACK * np.minimum(self.highs - self.lows, high - low)
        return np.flatnonzero(((overlap > slack) | ((overlap == 0) & (slack == 0))).all(1))

    def without(self, axis: int) -> Features:
        """Return these features, less what they ask of one axis."""
        breaks = [np.empty(0) if a == axis else each for a, each in enumerate(self.breaks)]
        widths = np.where(np.arange(len(breaks)) == axis, np.inf, self.widths)
        first, second = (np.where(np.arange(len(breaks)) == axis, np.nan, p) for p in self.pivots)
        return replace(self, breaks=breaks, widths=widths, pivots=(first, second))

    def with_details(self, details: list[np.ndarray]) -> Features:
        """Return these and more boxes, each as (low, high, width)."""
        every = np.concatenate(
            [[self.lows, self.highs, self.widths], *(each[:, None] for each in details)], axis=1
        )
        return replace(self, lows=every[0], highs=every[1], widths=every[2])


class Scanner:
    """Evaluates a problem's formulas with constant fields, at any points."""

    def __init__(self, prober: Prober, estimates: Estimates) -> None:
        self._prober, self._estimates = prober, estimates
        self.stated = prober.problem.stated
        self.low, self.high = np.array(list(prober.problem.domain.values())).T

    def linear(
        self, formula: Formula, points: np.ndarray, slopes: bool, materials: Any = ANY_MATERIAL
    ) -> Linearisation:
        """Return a formula where the fields are a little off their middles."""
        keep_to_budget()
        prober, order = self._prober, list(formula.derivatives.values())

        def jet(derivative: Derivative) -> np.ndarray:
            field, index = derivative
            share = 0.2 + 0.3 * (0.618 * order.index(derivative) % 1)
            middle = 0.0 if any(index) else prober.offsets[field]
            return np.full(len(points), middle + share * prober.scales[field] * prober.unit(index))

        normal = np.full(len(self.low), 0.6)
        lineariser = Lineariser(
            formula, self.stated.geometry, self.stated.constants, points, normal, materials
        )
        return lineariser(jet, self._estimates, slopes)

    def scan(self, formula: Formula) -> Scan:
        """Return the formula's results as a function of the points."""
        return lambda points: np.nan_to_num(
            self.linear(formula, points, False).values, False, 0, 0, 0
        )

    def through(self, term: Term, share: float) -> np.ndarray:
        """Return a point of a term that lies about `share` along each of its free axes."""
        shares = (share + 0.618 * np.arange(len(self.low)) * (share != 0.5)) % 1
        point = self.low + (self.high - self.low) * shares
        for a in term.fixed:
            point[a] = term.points[0, a]
        return point

    def kinks(
        self, scan: Scan, point: np.ndarray, axis: int, count: int = _LINE
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where a function jumps or kinks on a line through `point`, and which are jumps."""

        def along(x: np.ndarray) -> np.ndarray:
            points = np.tile(point, (x.size, 1))
            points[:, axis] = x.ravel()
            return scan(points).reshape(-1, *x.shape)

        x = self.low[axis] + (self.high - self.low)[axis] * (np.arange(count) + 0.5) / count
        values = along(x)
        sizes = np.maximum(np.abs(values).max(1), 1e-300)
        rough = np.abs(np.diff(values, 4) / sizes[:, None]).max(0)
        # A kink spoils five differences, and leaves those beyond as they were.
        around = np.pad(rough, 7, mode="edge")
        beside = np.maximum(around[:-14], around[14:])
        peak = rough == ndimage.maximum_filter1d(rough, 9)
        is_kink = peak & (rough > _ROUNDING) & (rough > _STANDS_OUT * beside)
        found = np.flatnonzero(is_kink)[:_MOST_BREAKS]
        if not len(found):
            return np.empty(0), np.empty(0, bool)
        centres, reach = x[found + 2], 2 * (x[1] - x[0])
        sharp, first = np.ones(len(found), bool), np.empty(0)
        for _ in range(_ZOOMS):
            fine = centres[:, None] + reach * np.linspace(-1, 1, 33)
            bends = np.abs(np.diff(along(fine), 2) / sizes[:, None, None]).max(0)
            sharp &= bends.max(1) > _FLAT
            centres = np.where(sharp, fine[np.arange(len(fine)), bends.argmax(1) + 1], centres)
            reach, first = reach / 8, first if len(first) else bends.max(1)
        return centres, sharp & (bends.max(1) > _JUMP_SHARE * first)


@lru_cache(maxsize=16)
def _smooth(count: int) -> np.ndarray:
    return np.linalg.qr(legendre.legvander(np.linspace(-1, 1, count), _DEGREE))[0]


def _is_finely_broken(edges: np.ndarray, breaks: np.ndarray) -> bool:
    """Say whether the breaks leave no stretch of samples that is long enough to be judged."""
    middles = (edges[1:] + edges[:-1]) / 2
    cuts = np.searchsorted(middles, breaks)
    return bool(np.diff(cuts, prepend=0, append=len(middles)).max() < 2 * _DEGREE)


def _narrow(
    values: np.ndarray, edges: list[np.ndarray], breaks: list[np.ndarray], widths: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the small boxes on which a polynomial follows `values`, (rows, *grid)."""
    keep_to_budget()
    counts = values.shape[1:]
    if np.isinf(widths).all() and all(map(_is_finely_broken, edges, breaks)):
        return
    cuts = {}
    for a in range(len(counts)):
        middles = (edges[a][1:] + edges[a][:-1]) / 2
        inside = breaks[a][(breaks[a] > middles[0]) & (breaks[a] < middles[-1])]
        if len(inside):
            cuts = {a: int(np.searchsorted(middles, inside[len(inside) // 2]))}
            break
    else:
        misses = np.zeros(len(counts))
        for a in np.flatnonzero(np.array(counts) >= 2 * _DEGREE).tolist():
            lines, basis = np.moveaxis(values, a + 1, -1), _smooth(counts[a])
            misses[a] = np.abs(lines - lines @ basis @ basis.T).max()
        if misses.max() > _UNSEEN:
            a, widths = int(misses.argmax()), widths.copy()
            cuts, widths[a] = {a: counts[a] // 2}, np.ptp(edges[a]) / 2
    for a, at in cuts.items():
        for part, ends in zip(
            np.split(values, [at], a + 1), (np.s_[: at + 1], np.s_[at:]), strict=True
        ):
            yield from _narrow(part, [*edges[:a], edges[a][ends], *edges[a + 1 :]], breaks, widths)
    if not cuts and np.isfinite(widths).any():
        yield np.array([[e[0] for e in edges], [e[-1] for e in edges], widths])


def _sources(
    scanner: Scanner, term: Term, named: list[int], breaks: list[np.ndarray]
) -> list[np.ndarray]:
    low, high, point = scanner.low, scanner.high, scanner.through(term, _OFF_CENTRE[0])
    edges = [np.linspace(low[a], high[a], _SAMPLES[len(named)] + 1) for a in named]
    axes = [point[a : a + 1] for a in range(len(point))]
    for a, each in zip(named, edges, strict=True):
        axes[a] = (each[1:] + each[:-1]) / 2
    scan, points = scanner.scan(term.formula), grid_points(axes)
    parts = np.array_split(points, 1 + len(points) // _SCANNED_AT_ONCE)
    values = np.hstack([scan(part) for part in parts])
    # Not the whole range, of which a pole would leave nothing to other features.
    usual = np.ptp(np.percentile(values[:, :: 1 + len(points) // _RANKED], _USUAL, axis=1), axis=0)
    sizes = np.maximum.reduce(
        [usual, _LEAST_RANGE * np.ptp(values, axis=1), _LEAST_SIZE * np.abs(values).max(1)]
    )
    values = (values / np.maximum(sizes, 1e-300)[:, None]).reshape(-1, *(len(e) - 1 for e in edges))
    details = []
    for box in _narrow(values, edges, [breaks[a] for a in named], np.full(len(named), np.inf)):
        details.append(np.array([low, high, np.full(len(low), np.inf)]))
        details[-1][:2, term.fixed] = point[list(term.fixed)]
        details[-1][:, named] = box
    return details


def _layers(scanner: Scanner, terms: list[Term], structure: Structure) -> Iterator[np.ndarray]:
    """Yield boxes that shrink towards each face at which the equation allows a thin layer."""
    low, high = scanner.low, scanner.high
    for term in terms[1:]:
        if term.target is not None or term.tied is not None or term.summed or len(term.fixed) != 1:
            continue
        (a,), length = term.fixed, np.inf
        at, width = term.points[0, a], (high - low)[a]
        if structure.time and structure.time[0] == a or low[a] < at < high[a]:
            continue
        inward = 1 if at == low[a] else -1
        points = np.array([scanner.through(term, share) for share in _OFF_CENTRE])
        points[:, a] += _INWARD * inward * width
        slopes = scanner.linear(terms[0].formula, points, True).by_field
        pure = {(f, i[a]): np.abs(p).mean(1) for (f, i), p in slopes.items() if sum(i) == i[a]}
        for (field, n), lower in pure.items():
            m = structure.orders[field, a]
            if n < m and m > 1 and (field, m) in pure:
                both = (pure[field, m] > 0) & (lower > 0)
                ratios = (pure[field, m][both] / lower[both]) ** (1 / (m - n))
                length = min(length, ratios.min(initial=np.inf))
        length = max(_LAYER_WIDTHS * length, _THINNEST * width)
        while length < width / _LAYER_GROWTH:
            detail = np.array([low, high, np.full(len(low), np.inf)])
            detail[:, a] = *sorted((at, at + inward * length)), length
            yield detail
            length *= _LAYER_GROWTH


def _distinct(planes: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the planes inside a range, in order. Of near twins, the first counts."""
    slack = _SAME_PLANE * (high - low) + _SAME_ULPS * np.spacing(max(abs(low), abs(high)))
    planes = planes[(planes > low + slack) & (planes < high - slack)]
    order = np.argsort(planes, kind="stable")
    starts = np.flatnonzero(np.diff(planes[order], prepend=-np.inf) > slack)
    return planes[np.minimum.reduceat(order, starts)] if len(starts) else planes


def find_features(scanner: Scanner, terms: list[Term], structure: Structure) -> Features:
    """Return the breaks and the narrow places of a problem."""
    names = list(scanner.stated.geometry.bounds)
    low, high = scanner.low, scanner.high
    stated = [s for s in terms if s.target is None and not s.part and not s.summed]
    geometry, none = scanner.stated.geometry, np.empty((0, len(names)))
    named = [
        [a for a, name in enumerate(names) if name in term.formula.names and a not in term.fixed]
        for term in stated
    ]
    planes = [[term.points[0, a] for term in stated if a in term.fixed] for a in range(len(names))]
    for table in scanner.stated.tables:
        for name, knots in table.breaks.items():
            planes[names.index(name)] += list(knots)
    if not settings_for(len(names)).splits_cells:  # One cell holds them all.
        empty = [np.empty(0)] * len(names)
        return Features(empty, none, none, none, (none, none), none, geometry.lengths)
    walls, *pivots, corners = singular_points(geometry, [s.part for s in terms if s.part])
    planes = [[*own, *more] for own, more in zip(planes, walls, strict=True)]
    for term, axes in zip(stated, named, strict=True):
        for a in axes:
            lines = [scanner.through(term, share) for share in _OFF_CENTRE[: 1 + (len(axes) > 1)]]
            first, *other = (scanner.kinks(scanner.scan(term.formula), p, a)[0] for p in lines)
            if other:  # Only what lies on a plane: both lines meet it at the same place.
                places = np.concatenate([[-np.inf], np.sort(other[0]), [np.inf]])
                after = np.searchsorted(places, first)
                gaps = np.minimum(places[after] - first, first - places[after - 1])
                first = first[gaps < _SAME_PLANE * (high - low)[a]]
            planes[a] += list(first)
    breaks = [_distinct(np.array(p), low[a], high[a]) for a, p in enumerate(planes)]
    details = [
        *_layers(scanner, terms, structure),
        *small_features(geometry, pivots[0]),
    ]
    for term, axes in zip(stated, named, strict=True):
        details += _sources(scanner, term, axes, breaks) if len(axes) in _SAMPLES else []
    plain = Features(breaks, none, none, none, (pivots[0], pivots[1]), corners, geometry.lengths)
    return plain.with_details(details)


def jumping_coefficient(
    scanner: Scanner, terms: list[Term], structure: Structure
) -> tuple[str, np.ndarray] | None:
    """Return a highest derivative whose coefficient jumps along its own axis, and where it does."""
    term, names = terms[0], list(scanner.stated.geometry.bounds)
    for name, (field, index) in term.formula.derivatives.items():
        a = int(np.argmax(index))
        if not 2 <= index[a] == structure.orders[field, a] or names[a] not in term.formula.names:
            continue

        def slope(points: np.ndarray, by: Derivative = (field, index)) -> np.ndarray:
            return np.nan_to_num(
                scanner.linear(term.formula, points, True).by_field[by], False, 0, 0, 0
            )

        for share in _OFF_CENTRE[: 1 if len(names) == 1 else None]:
            point = scanner.through(term, share)
            places, jumps = scanner.kinks(slope, point, a, _LINE // 8)
            if jumps.any():
                point[a] = places[jumps][0]
                return name, point
    return None


def unjoined_materials(
    scanner: Scanner, terms: list[Term], structure: Structure
) -> tuple[str, np.ndarray] | None:
    """Return the same for two materials between which nothing is stated to be continuous."""
    formula, geometry = terms[0].formula, scanner.stated.geometry
    for join in scanner.stated.joins:
        if join.stated:
            continue
        points, normals, _ = geometry.regions[join.inner].sample_boundary(
            256, np.random.default_rng(0)
        )
        between = geometry.beyond(points, normals)[1] == join.outer
        points, across = points[between], normals[between].any(0)
        if not len(points):
            continue
        one, other = (
            scanner.linear(formula, points, True, m).by_field for m in (join.inner, join.outer)
        )
        for name, by in formula.derivatives.items():
            a = int(np.argmax(by[1]))
            highest = across[a] and 2 <= by[1][a] == structure.orders[by[0], a]
            if highest and not np.allclose(one[by], other[by], rtol=1e-9, atol=0):
                return name, points[0]
    return None
