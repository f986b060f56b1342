"""The fields on a tensor mesh of space, as one vector of unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from kp_pinns.spectral.lines.layout import BESIDE_END, Layout, Place
from kp_pinns.spectral.lines.splines import Splines, along


def _axis_by_axis(
    array: np.ndarray, functions: Sequence[Callable[[np.ndarray], np.ndarray]]
) -> np.ndarray:
    """Give each of an array's last axes in turn to a function, which acts on the very last."""
    first = array.ndim - len(functions)
    for function in functions:
        array = function(np.moveaxis(array, first, -1))
    return array


class Space:
    """The cells between `edges` along each axis of space, with so many `points` along each.

    `splines[f][a]` are field f's along axis a, and `parts[f]` is its part of the vector. An
    `earlier` space lends the splines that have not changed.
    """

    def __init__(
        self,
        layout: Layout,
        orders: np.ndarray,
        edges: Sequence[np.ndarray],
        points: int,
        earlier: Space | None = None,
    ) -> None:
        self.layout, self.edges, self.points = layout, tuple(edges), points
        made: dict[tuple[int, int], Splines] = {}
        for own in earlier.splines if earlier and earlier.points == points else ():
            same = (np.array_equal(each.edges, edges[a]) for a, each in enumerate(own))
            made |= {(a, own[a].order): own[a] for a, is_same in enumerate(same) if is_same}
        spatial = orders[:, layout.space].tolist()
        for a, order in {pair for own in spatial for pair in enumerate(own)} - set(made):
            made[a, order] = Splines(edges[a], points, order, layout.periodic[a])
        self.splines = [[made[pair] for pair in enumerate(own)] for own in spatial]
        self.shapes = [tuple(each.size for each in own) for own in self.splines]
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        self.parts, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.shares = [np.diff(each) / np.ptp(each) for each in edges]
        self.volumes = reduce(np.multiply.outer, self.shares)
        self.notes: dict[Any, Any] = {}  # For what others work out about this mesh.

    def field(self, vector: np.ndarray, field: int) -> np.ndarray:
        """Return one field's part of vectors, (..., size), with an axis for each of space."""
        return vector[..., self.parts[field]].reshape(*vector.shape[:-1], *self.shapes[field])

    def vector(self, fields: Sequence[np.ndarray]) -> np.ndarray:
        """Undo `field`, for all of them."""
        count = len(self.edges)
        return np.concatenate([f.reshape(*f.shape[: f.ndim - count], -1) for f in fields], -1)

    def coordinates(self, place: Place) -> list[np.ndarray]:
        """Return a place's points along each axis."""
        axes = [each.coordinates(w) for each, w in zip(self.splines[0], place.where, strict=True)]
        if place.face and place.normal is None:
            inward = 1 if place.face[1] == "low" else -1
            axes[0] = axes[0] + inward * BESIDE_END * np.ptp(self.edges[0])
        return axes

    def at(
        self, place: Place, field: int, orders: tuple[int, ...], known: dict[Any, np.ndarray]
    ) -> np.ndarray:
        """Return a derivative of a field at a place's points.

        `known[()]` has the field's unknowns, and `known` keeps the results along the first axes.
        """
        count = len(orders)
        # A face's own axis goes first, as it leaves one point.
        axes = sorted(range(count), key=lambda a: place.where[a] not in ("low", "high"))
        key: tuple[int, ...] = ()
        for a in axes:
            before, key = known[key], (*key, orders[a])
            if key not in known:
                matrix = self.splines[field][a].matrix(place.where[a], orders[a])
                known[key] = along(matrix, before, before.ndim - count + a)
        return known[key]

    def to_cells(self, unknowns: np.ndarray, field: int) -> np.ndarray:
        """Return a field's Chebyshev coefficients, (..., cells, count, cells, count, ...)."""
        return _axis_by_axis(unknowns, [each.to_cells for each in self.splines[field]])

    def from_cells(self, coefficients: np.ndarray, field: int) -> np.ndarray:
        """Undo `to_cells`."""
        first = coefficients.ndim - 2 * len(self.edges)
        for splines in self.splines[field]:
            coefficients = splines.from_cells(
                np.moveaxis(coefficients, (first, first + 1), (-2, -1))
            )
        return coefficients

    def from_samples(self, values: np.ndarray, field: int) -> np.ndarray:
        """Return a field's unknowns from its values on the grid of its splines' nodes."""
        return _axis_by_axis(values, [each.from_samples for each in self.splines[field]])

    def from_space(self, other: Space, vector: np.ndarray) -> np.ndarray:
        """Return the vectors of the same fields, given on another mesh."""
        fields = []
        for field, (own, theirs) in enumerate(zip(self.splines, other.splines, strict=True)):
            array = other.field(vector, field)
            for a, (new, old) in enumerate(zip(own, theirs, strict=True)):
                if new is not old:
                    axis = a - len(own)
                    array = np.moveaxis(
                        new.from_splines(old, np.moveaxis(array, axis, -1)), -1, axis
                    )
            fields.append(array)
        return self.vector(fields)
