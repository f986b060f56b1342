"""Points in a cell, on its faces and on the boundary within it, whatever cuts it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.stats import qmc

from kp_pinns.calculus import chebyshev
from kp_pinns.control import keep_to_budget
from kp_pinns.geometry import Part, Region
from kp_pinns.problem import Geometry
from kp_pinns.spectral.basis import Basis, modes, polynomial_count
from kp_pinns.spectral.linear.memory import cache
from kp_pinns.spectral.mesh import Cell

_OVERSAMPLING = 2.5  # scattered points for each polynomial, from four axes on
_SWEPT = 3  # Up to so many axes, a shape's points are those of exact rules.
_MOST_DRAWS = 1 << 22  # Sampling gives up here, on a cell with hardly any material.
_LARGEST_DRAW = 1 << 18  # Batches stop doubling here, so that each is brief and small.
_DRAWS_PER_POINT = 4  # The least batch, for each point wanted, as some miss the material.
_SCATTERED_FROM = 4  # Axes. A product rule in so many has far more points than polynomials.
_MOST_CLUSTERED = 5  # Up to so many axes, scattered points crowd towards the faces as Gauss's do.
_MOST_PIVOTED = 4  # In more axes an interface's points are halved, not chosen, and walls sampled.
# Further factors on `_OVERSAMPLING`: to decide polynomials in a cut cell, to integrate them
# there, and on walls, whose points are drawn for the whole region and not for one cell.
_CUT_OVERSAMPLING, _EXACT_OVERSAMPLING, _WALL_OVERSAMPLING = 1.2, 8, 2
_CURVED_POINTS = 1.3  # For each polynomial along a shaped axis: a curved wall raises the degree.
_WALL_POINTS_PLANE, _WALL_POINTS_SPACE = 2.2, 1.5  # The same on the wall, in two axes and three.
# Each point is a row, so a cut cell keeps at most so many for each polynomial, and a few more,
_MOST_PER_POLYNOMIAL, _SPARE_POINTS = 3.5, 4
_MOST_FACES = 8  # and its walls keep as many as so many of its largest faces would have.
_FLAT_SPAN = 1e-13  # Of the coordinates' size. Points that spread less differ only by rounding.
_KEY_DIGITS = 9  # Faces whose points agree to so many digits share their cached pivots.
_PROBE_SHARE = 0.01  # Of a half-width: material is looked for no farther from a face.

Rule = tuple[np.ndarray, np.ndarray]
"""Points, (N, d), and their weights."""
Numbers = tuple[float, ...]


@cache
def _unit_points(counts: tuple[int, ...]) -> Rule:
    """Return points in the unit cube that decide polynomials of these counts, and their weights."""
    free = [a for a, count in enumerate(counts) if count > 1]
    if len(free) < _SCATTERED_FROM:
        rules = [chebyshev.gauss(count) for count in counts]
        points, weights = (np.meshgrid(*each, indexing="ij") for each in zip(*rules, strict=True))
        return np.stack(points, -1).reshape(-1, len(counts)), np.prod(weights, 0).ravel()
    number = int(_OVERSAMPLING * len(modes(tuple(counts[a] for a in free))))
    points = qmc.Halton(len(counts), seed=number).random(number)
    if len(counts) > _MOST_CLUSTERED:
        return points, np.full(number, 1 / number)
    weights = np.prod(np.sin(np.pi * points[:, free]), axis=1)
    return np.sin(np.pi * points / 2) ** 2, weights / weights.sum()


def _box_points(low: np.ndarray, high: np.ndarray, counts: Sequence[int]) -> Rule:
    """Return points in a box, which may be flat, and weights that sum to its size."""
    unit, weights = _unit_points(tuple(int(n) for n in np.where(high > low, counts, 1)))
    return low + (high - low) * unit, weights * math.prod(w for w in high - low if w)


def fitted(geometry: Geometry, cell: Cell) -> Cell | None:
    """Return a cell shrunk to its material, or None if it holds none."""
    keep_to_budget()
    if not cell.cut:
        return cell
    region, shaped = geometry.regions[cell.material], list(geometry.shaped)
    box = region.tighten(cell.low, cell.high)
    if box is None:
        return None
    low, high = cell.low.copy(), cell.high.copy()
    low[shaped], high[shaped] = box[0][shaped], box[1][shaped]
    return replace(cell, low=low, high=high, cut=region.classify(low, high) != "inside")


def _key(geometry: Geometry, axes: Sequence[int], *ends: np.ndarray) -> list[Numbers]:
    """Return a box's corners on some axes, and the domain's on the others: slabs then share it."""
    own = np.isin(range(len(geometry.bounds)), axes)
    return [tuple(np.where(own, end, whole)) for end, whole in zip(ends, geometry.box, strict=True)]


def _thinned(most: float, *arrays: np.ndarray) -> list[np.ndarray]:
    """Return at most about so many points of a rule, whose last array is its weights."""
    count = len(arrays[0])
    if count <= most:
        return list(arrays)
    chosen = np.sort(np.random.default_rng(count).permutation(count)[: int(most)])
    *kept, weights = (array[chosen] for array in arrays)
    return [*kept, weights * arrays[-1].sum() / weights.sum()]


def _extruded(
    axes: Sequence[int], low: np.ndarray, high: np.ndarray, counts: np.ndarray, *arrays: np.ndarray
) -> list[np.ndarray]:
    """Return a rule on some axes, points first and weights last, times one on the other axes."""
    own = np.isin(range(len(low)), axes)
    others, weights = _box_points(low, np.where(own, low, high), list(counts))
    found = [np.repeat(array, len(others), axis=0) for array in arrays]
    found[0] = np.where(own, found[0], np.tile(others, (len(arrays[0]), 1)))
    found[-1] = found[-1] * np.tile(weights, len(arrays[0]))
    return found


@cache
def _swept(region: Region, low: Numbers, high: Numbers, counts: tuple[int, ...]) -> Rule:
    return region.interior(low, high, counts)


@cache
def _sampled(region: Region, low: Numbers, high: Numbers, count: int) -> Rule:
    random, found, draws = np.random.default_rng(count), np.empty((0, len(low))), 0
    while len(found) < count and draws < _MOST_DRAWS:
        keep_to_budget()
        size = max(_DRAWS_PER_POINT * count, min(draws, _LARGEST_DRAW))
        points = random.uniform(low, high, (size, len(low)))
        found, draws = np.vstack([found, points[region.contains(points, 0)]]), draws + size
    volume = math.prod(b - a for a, b in zip(low, high, strict=True) if b > a) * len(found) / draws
    return found[:count], np.full(len(found[:count]), volume / max(len(found[:count]), 1))


def _needed(counts: np.ndarray, d: int) -> int:
    """Return how many polynomials these counts stand for, in a cell of `d` axes."""
    return len(modes(tuple(counts.tolist()) + (1,) * (d - len(counts))))


def inside(
    geometry: Geometry,
    cell: Cell,
    low: np.ndarray,
    high: np.ndarray,
    counts: Sequence[int],
    exact: bool = False,
) -> Rule:
    """Return a rule for a cell's material in a box within the cell, which may be flat.

    It has enough points to decide polynomials of these counts. An `exact` one integrates them too.
    """
    keep_to_budget()
    if not cell.cut:
        return _box_points(low, high, counts)
    region, axes = geometry.regions[cell.material], list(geometry.shaped)
    numbers = np.where(high > low, counts, 1)
    if len(low) > _SWEPT and not (exact and len(axes) <= _SWEPT):
        count = (
            (_EXACT_OVERSAMPLING if exact else _CUT_OVERSAMPLING)
            * _OVERSAMPLING
            * _needed(numbers, len(low))
        )
        return _sampled(region, tuple(low), tuple(high), int(count))
    more = np.ones(len(low), int)
    more[axes] = np.ceil(numbers[axes] * (1.0 if len(axes) == 3 and not exact else _CURVED_POINTS))
    start, end = _key(geometry, axes, low, high)
    points, weights = _swept(region, start, end, tuple(more.tolist()))
    weights = weights / np.delete(np.ptp(geometry.box, axis=0), axes).prod()
    most = (
        math.inf
        if exact
        else _MOST_PER_POLYNOMIAL * _needed(numbers[axes], len(low)) + _SPARE_POINTS
    )
    points, weights = _extruded(axes, low, high, numbers, *_thinned(most, points, weights))
    return points, weights


def deciding(points: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Return the numbers of just so many points on a face as decide the polynomials there.

    Each interface point is an unknown, and in three or four axes their cube is most of the work.
    Pivoting spreads the chosen ones as Fekete's points are. A curved wall keeps all its points.
    """
    if len(counts) not in (3, _MOST_PIVOTED) or not len(points):
        return np.arange(len(points))
    spans = np.ptp(points, axis=0)
    flat = spans <= _FLAT_SPAN * np.abs(points).max(0)
    if not flat.any():
        return np.arange(len(points))
    unit = np.where(flat, 0.5, (points - points.min(0)) / np.where(flat, 1, spans))
    return _pivots(unit.round(_KEY_DIGITS).tobytes(), tuple(np.where(flat, 1, counts).tolist()))


@cache
def _pivots(unit: bytes, counts: tuple[int, ...]) -> np.ndarray:
    zero = np.zeros(len(counts), int)
    points = np.frombuffer(unit).reshape(-1, len(counts))
    values = Basis(Cell(zero, zero + 1, counts), points, (0,) * len(counts))
    basis = linalg.qr(values.matrix((0,) * len(counts)).T, mode="economic")[0]
    return np.sort(linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])


def section(
    geometry: Geometry,
    cell: Cell,
    axis: int,
    ends: tuple[float, float],
    box: Rule,
    counts: Sequence[int],
) -> np.ndarray:
    """Return points on a flat `box` that have material below `ends[0]` and above `ends[1]`."""
    points = inside(geometry, cell, *box, counts)[0]
    if len(counts) > _MOST_PIVOTED:  # Each point of an interface is an unknown too.
        points = points[: len(points) // 2]
    for end, sign in zip(ends, (-1, 1), strict=True) if cell.cut else ():
        beside = points.copy()
        beside[:, axis] = end + sign * min(geometry.step[axis], _PROBE_SHARE * cell.half[axis])
        points = points[geometry.regions[cell.material].holds(beside)]
    return points[deciding(points, counts)]


@cache
def _walls(
    region: Region, part: Part | None, low: Numbers, high: Numbers, counts: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return region.boundary(low, high, counts, part)


@cache
def _scattered_walls(
    region: Region, part: Part | None, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return region.sample_boundary(count, np.random.default_rng(count), part)


def walls(geometry: Geometry, cell: Cell, part: Part | None) -> Rule:
    """Return points and outward normals on the boundary of a cell's material, or on a part."""
    keep_to_budget()
    region, counts = geometry.regions[cell.material], np.array(cell.counts)
    axes = sorted({*geometry.shaped, *geometry.axes_of(part)})
    if len(axes) > _SWEPT or len(counts) > _MOST_PIVOTED:
        count = int(_WALL_OVERSAMPLING * _OVERSAMPLING * polynomial_count(cell))
        points, normals, _ = _scattered_walls(region, part, count)
        share = (points - geometry.box[0]) / np.ptp(geometry.box, axis=0)
        own = np.isin(range(len(counts)), axes)
        points = np.where(own, points, cell.low + 2 * cell.half * share)
        kept = ((cell.low - geometry.step <= points) & (points <= cell.high + geometry.step)).all(1)
        kept &= normals[:, axes].any(1)
        return points[kept], normals[kept]
    more = np.ones(len(counts), int)
    more[axes] = np.ceil(
        counts[axes]
        * ((_WALL_POINTS_PLANE if len(axes) < 3 else _WALL_POINTS_SPACE) if cell.cut else 1)
    )
    start, end = _key(geometry, axes, cell.low, cell.high)
    found = _walls(region, part, start, end, tuple(more.tolist()))
    across = found[1][:, axes].any(1)
    most = _MOST_FACES * more[axes].prod() / more[axes].min()
    rule = _thinned(most, *(array[across] for array in found))
    points, normals, _ = _extruded(axes, cell.low, cell.high, counts, *rule)
    return points, normals


def quadrature(geometry: Geometry, cells: Sequence[Cell]) -> Rule:
    """Return points in all the cells, and weights that sum to one."""
    rules = [inside(geometry, cell, cell.low, cell.high, cell.counts) for cell in cells]
    points, weights = map(np.concatenate, zip(*rules, strict=True))
    return points, weights / weights.sum()
