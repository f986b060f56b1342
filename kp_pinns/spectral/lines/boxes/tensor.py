"""Each field's splines along every axis of a tensor mesh."""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from kp_pinns.spectral.lines.axes import along
from kp_pinns.spectral.lines.boxes.layout import BESIDE_END, Layout, Place
from kp_pinns.spectral.lines.boxes.splines import Splines


class GridMesh(NamedTuple):
    """The cells between `edges` along each axis of space, with so many `points` along each."""

    edges: tuple[np.ndarray, ...]
    points: int


class TensorSplines:
    """`splines[f][a]` are field f's along axis a. `earlier` ones lend those that are the same.

    A field's unknowns are an array of its own shape among `shapes`.
    """

    def __init__(
        self, layout: Layout, orders: np.ndarray, mesh: GridMesh, earlier: TensorSplines | None
    ) -> None:
        self.layout, self.edges, self.points = layout, mesh.edges, mesh.points
        made: dict[tuple[int, int], Splines] = {}
        for own in earlier.splines if earlier and earlier.points == self.points else ():
            for a, each in enumerate(own):
                if np.array_equal(each.edges, self.edges[a]):
                    made[a, each.order] = each
        spatial = orders[:, layout.space].tolist()
        for a, order in {pair for own in spatial for pair in enumerate(own)} - set(made):
            made[a, order] = Splines(self.edges[a], self.points, order, layout.periodic[a])
        self.splines: list[list[Splines]] = [[made[p] for p in enumerate(own)] for own in spatial]
        self.shapes = [tuple(each.size for each in own) for own in self.splines]
        self.counts = [int(np.prod(shape)) for shape in self.shapes]
        self.size = sum(self.counts)
        self.shares = [np.diff(each) / np.ptp(each) for each in self.edges]
        self.volumes = reduce(np.multiply.outer, self.shares)
        self.notes: dict[Any, Any] = {}  # For what others work out about this mesh.

    def joined(self, fields: list[np.ndarray]) -> np.ndarray:
        """Return the unknowns of all fields as vectors."""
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
