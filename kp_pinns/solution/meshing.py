"""A mesh of a section of the domain: a grid, whose cells at a wall are clipped to the domain."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kp_pinns.geometry import Region
from kp_pinns.problem import Geometry, grid_points
from kp_pinns.solution.clipping import clip, stretches_outside

POINTS = {1: 1001, 2: 201, 3: 41}  # along each free coordinate, by their number
_CROWDED = 0.25  # of the spacing: a grid line this near a wall's would only make slivers
_SMALL = 2  # spacings: a narrower feature could fall between the lines, so it gets its own
_FLAT = 1e-10  # of a grid cell's volume: in a smaller piece, rounding could decide the orientation
_GRAZING = 1e-3  # of a chord: at so slight an angle, rounding moves the ends along the wall

# Each kind of cell, with its corners in VTK's order. They are numbered with the last axis fastest.
_BOXES = {
    1: ("line", [0, 1]),
    2: ("quad", [0, 2, 3, 1]),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3]),
}
_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}


@dataclass(frozen=True)
class Mesh:
    """Points (n, d) with all the domain's coordinates, and their numbers in each kind of cell."""

    points: np.ndarray
    cells: list[tuple[str, np.ndarray]]


def mesh_section(geometry: Geometry, fixed: Mapping[str, float], free: Sequence[int]) -> Mesh:
    """Mesh the section at `fixed`. Each cell has a positive volume in the `free` axes, in order."""
    count, (kind, order) = POINTS[len(free)], _BOXES[len(free)]
    axes = [
        np.array([float(fixed[name])]) if name in fixed else _grid_lines(geometry, axis, count)
        for axis, name in enumerate(geometry.bounds)
    ]
    points = grid_points(axes)
    numbers = np.arange(len(points)).reshape([len(lines) for lines in axes])
    numbers = np.moveaxis(numbers, free, range(len(free)))
    corners = itertools.product([np.s_[:-1], np.s_[1:]], repeat=len(free))
    boxes = np.column_stack([numbers[corner].ravel() for corner in corners])
    if geometry.is_box:
        return Mesh(points, [(kind, boxes[:, order])])

    boxes, pieces = _cut(geometry.region, points, boxes, len(free))
    pieces = _oriented(pieces, free, np.ptp(geometry.box, axis=0)[list(free)] / count)
    simplices = len(points) + np.arange(pieces[..., 0].size).reshape(pieces.shape[:2])
    points = np.vstack([points, pieces.reshape(-1, len(axes))])
    return _compacted(points, [(kind, boxes[:, order]), (_SIMPLICES[len(free)], simplices)])


def _grid_lines(geometry: Geometry, axis: int, count: int) -> np.ndarray:
    """Return even lines, joined by one along each flat wall and through each small feature."""
    low, high = geometry.box[:, axis]
    even, spacing = np.linspace(low, high, count, retstep=True)
    if geometry.is_box:
        return even
    region = geometry.region
    spans = [(start[axis], end[axis]) for start, end in region.features]
    small = [(start + end) / 2 for start, end in spans if end - start < _SMALL * spacing]
    special = np.array([low, high])
    for further in (region.planes[axis], small):
        if len(special) + len(further) <= count:  # The corners of a fine polygon are too many.
            special = np.append(special, further)
    apart = np.abs(even[:, None] - special).min(1) > _CROWDED * spacing
    return np.union1d(even[apart], special.clip(low, high))


def _cut(
    region: Region, points: np.ndarray, boxes: np.ndarray, dimension: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the boxes that no wall crosses, and the corners of the others' pieces."""
    inside = region.contains(points, 0)
    boxes = boxes[inside[boxes].any(1)]
    # Kuhn's simplices: one for each order of the steps from a box's first corner to its last.
    steps = itertools.permutations(2**axis for axis in range(dimension))
    simplices = boxes[:, [np.cumsum([0, *order]) for order in steps]]
    reach = _reach(region, points, simplices)
    whole = (reach == 1).all(axis=(1, 2, 3)) & inside[boxes].all(1)

    cut = simplices[~whole].reshape(-1, dimension + 1)
    pieces = clip(points[cut], inside[cut], reach[~whole].reshape(-1, dimension + 1, dimension + 1))
    return boxes[whole], pieces[_within(region, pieces)]


def _reach(region: Region, points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Return the share of the way from each corner to each other that stays in the region."""
    size = simplices.shape[-1]
    i, j = np.triu_indices(size, 1)
    keys = simplices[..., i] * len(points) + simplices[..., j]
    edges, edge_of = np.unique(keys, return_inverse=True)
    start, end = np.divmod(edges, len(points))
    leaves, returns = stretches_outside(region, points[start], points[end]).T
    edge_of = edge_of.reshape(keys.shape)
    reach = np.ones((*simplices.shape, size))
    reach[..., i, j], reach[..., j, i] = leaves[edge_of], 1 - returns[edge_of]
    return reach


def _within(region: Region, pieces: np.ndarray) -> np.ndarray:
    """Return which pieces lie in the region, but for chords that end on its wall."""
    found = region.contains(pieces.mean(1), 0)
    for i, j in itertools.combinations(range(pieces.shape[1]), 2):
        leaves, returns = stretches_outside(region, pieces[:, i], pieces[:, j]).T
        # An edge that both leaves and returns on its way has passed over a slit's tip.
        found &= (leaves == 1) | (leaves < _GRAZING) | (returns > 1 - _GRAZING)
    return found


def _oriented(pieces: np.ndarray, free: Sequence[int], spacing: np.ndarray) -> np.ndarray:
    """Return the pieces that are not flat, with their corners in the positive order."""
    volumes = np.linalg.det((pieces[:, 1:] - pieces[:, :1])[..., free] / spacing)
    swapped = pieces[:, [1, 0, *range(2, pieces.shape[1])]]
    return np.where(volumes[:, None, None] < 0, swapped, pieces)[np.abs(volumes) > _FLAT]


def _compacted(points: np.ndarray, cells: list[tuple[str, np.ndarray]]) -> Mesh:
    """Keep each point that a cell uses once, and sort them by their coordinates."""
    used = np.unique(np.concatenate([numbers.ravel() for _, numbers in cells]))
    distinct, places = np.unique(points[used], axis=0, return_inverse=True)
    renumbered = np.zeros(len(points), int)
    renumbered[used] = places.ravel()
    return Mesh(distinct, [(kind, renumbered[numbers]) for kind, numbers in cells if len(numbers)])
