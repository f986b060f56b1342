"""Where the equation, the conditions and the seams between cells are imposed.

Every row belongs to one cell. At a seam, each side's values are tied to a shared unknown, a link,
so that cells of any size and degree can meet, and only the links join their systems.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kp_pinns.discretisation.cells import chebyshev
from kp_pinns.discretisation.cells.cell import Cell, Locator, corners, neighbours
from kp_pinns.discretisation.cells.rules import deciding, inside, section, walls
from kp_pinns.discretisation.cells.task import Task
from kp_pinns.discretisation.grids import Site
from kp_pinns.problem import ANY_MATERIAL, Derivative, Join


@dataclass
class Rows:
    """Rows of one kind, at points that are sorted by their cells, the `owners`.

    They hold a `site`'s formula, or else plain `traces` of the fields. The points of a seam or an
    interface come in `pairs` that share a number. `chosen` numbers the observations among their
    site's.
    """

    kind: str
    points: np.ndarray
    owners: np.ndarray
    measures: np.ndarray
    normals: np.ndarray
    site: Site | None = None
    traces: list[Derivative] = field(default_factory=list)
    pairs: np.ndarray | None = None
    chosen: np.ndarray | None = None


class _Part(NamedTuple):
    """Points with their cells, their share of the domain or of its boundary, and their normals."""

    owners: Any
    points: np.ndarray
    measure: float
    normals: Any = 0.0


def _collect(kind: str, parts: list[_Part], **more: Any) -> Rows:
    """Return the rows of some parts. Those of a seam come two by two."""
    points = np.vstack([part.points for part in parts])
    owners = np.concatenate([np.broadcast_to(p.owners, len(p.points)) for p in parts])
    measures = np.concatenate([np.full(len(p.points), p.measure) for p in parts])
    normals = np.vstack([np.broadcast_to(p.normals, p.points.shape) for p in parts])
    order = np.argsort(owners, kind="stable")
    rows = Rows(kind, points[order], owners[order], measures[order], normals[order], **more)
    if kind == "seam":
        starts = np.cumsum([0, *(len(part.points) for part in parts[::2])])
        numbers = [np.arange(starts[k // 2], starts[k // 2 + 1]) for k in range(len(parts))]
        rows.pairs = np.concatenate(numbers)[order]
    rows.chosen = order if kind == "observations" else None
    return rows


class Placement:
    """Finds the rows of a piece's `cells`."""

    def __init__(self, task: Task, cells: Sequence[Cell]) -> None:
        self._task, self._cells, self._geometry = task, cells, task.model.geometry
        self._lows, self._highs = corners(cells)
        self._low, self._high = self._lows.min(0), self._highs.max(0)
        self._width = np.diff(task.box, axis=0)[0]
        time = task.structure.time
        self._forward = time is None or self._low[time[0]] >= time[1]
        self.locator = Locator(cells)

    def _measure(self, low: np.ndarray, high: np.ndarray) -> float:
        return math.prod(share for share in (high - low) / self._width if share)

    def _part(self, k: int, low: np.ndarray, high: np.ndarray, counts: Sequence[int]) -> _Part:
        points = inside(self._geometry, self._cells[k], low, high, counts)[0]
        return _Part(k, points, self._measure(low, high))

    def _face(self, k: int, fixed: dict[int, float]) -> _Part:
        low, high = self._lows[k].copy(), self._highs[k].copy()
        low[list(fixed)] = high[list(fixed)] = list(fixed.values())
        if len(fixed) == len(low):
            return _Part(k, low[None], 1.0)
        return self._part(k, low, high, self._cells[k].counts)

    def _equation(self) -> Rows:
        structure, parts = self._task.structure, []
        for k, cell in enumerate(self._cells):
            counts = np.array(cell.counts) - structure.square * structure.orders.max(0)
            parts.append(self._part(k, cell.low, cell.high, counts))
            if structure.square and structure.time:
                step = 2 * cell.half * chebyshev.radau(int(counts[0]))[:, None] * (1 - 1e-13)
                points = cell.low + step if self._forward else cell.high - step
                parts[-1] = parts[-1]._replace(points=points)
        return _collect("equation", parts, site=self._task.sites[0])

    def _on_face(self, site: Site) -> list[_Part]:
        at, axes, time = site.points[0], list(site.fixed), self._task.structure.time
        if time and time[0] in axes and at[time[0]] != self._entry():
            return []
        if len(axes) == len(at):
            holding = self.locator(*self._geometry.settle(at[None]))
        else:
            below = (at < self._highs) | ((at == self._highs) & (at == self._high))
            holding = np.flatnonzero(((self._lows <= at) & below)[:, axes].all(1))
        parts = [self._face(k, {a: at[a] for a in axes}) for k in holding.tolist()]
        return [
            part._replace(normals=0.0 if site.normals is None else site.normals) for part in parts
        ]

    def _on_walls(self, k: int, site: Site | None) -> _Part:
        points, normals = walls(self._geometry, self._cells[k], site.part if site else None)
        shares = 2 * self._cells[k].half / self._width
        across = np.abs(normals).sum(0)
        measure = shares.prod() / np.prod(shares ** (across / (across.sum() or 1)))
        return _Part(k, points, measure, normals)

    def _condition(self, site: Site) -> Iterator[Rows]:
        parts = [] if site.part else self._on_face(site)
        for k in range(len(self._cells) if site.part else 0):
            part = self._on_walls(k, site)
            if len(self._geometry.regions) > 1:
                outer = self._geometry.beyond(part.points, part.normals)[1] == ANY_MATERIAL
                part = part._replace(points=part.points[outer], normals=part.normals[outer])
            parts.append(part)
        if any(len(part.points) for part in parts):
            yield _collect("condition", parts, site=site)

    def _interfaces(self, joins: Sequence[Join]) -> Iterator[Rows]:
        """Yield the rows between materials. Each side brings the points that it needs."""
        every = [self._on_walls(k, None) for k in range(len(self._cells))]
        found = [(part, *self._geometry.beyond(part.points, part.normals)) for part in every]
        for join in joins:
            parts = []
            for cell, (part, moved, beyond) in zip(self._cells, found, strict=True):
                other = {join.inner: join.outer, join.outer: join.inner}.get(cell.material)
                if other is not None and len(own := np.flatnonzero(beyond == other)):
                    own = own[deciding(part.points[own], cell.counts)]
                    normals = part.normals[own] * (1 if other == join.outer else -1)
                    near = part._replace(points=part.points[own], normals=normals)
                    parts += [near, near._replace(owners=self.locator(moved[own], beyond[own]))]
            if parts:
                site = Site(join.formula.label, "conditions", join.formula, np.empty(0), None)
                yield _collect("seam", parts, site=site)

    def _entry(self) -> float:
        """Return the time at which this slab begins."""
        axis = (self._task.structure.time or (0,))[0]
        return float((self._low if self._forward else self._high)[axis])

    def _traces(self, axis: int, least: int = 0) -> list[Derivative]:
        step = np.eye(len(self._low), dtype=int)[axis]
        orders = np.maximum(self._task.structure.orders[:, axis], least)
        return [(f, tuple((n * step).tolist())) for f, m in enumerate(orders) for n in range(m)]

    def _seams(self, axis: int, periodic: bool) -> Iterator[Rows]:
        across = (self._low[axis], self._high[axis]) if periodic else None
        parts = []
        for i, j in neighbours(self._lows, self._highs, axis, across):
            below, above = self._cells[i], self._cells[j]
            if below.material != above.material and not periodic:
                continue
            low, high = np.maximum(below.low, above.low), np.minimum(below.high, above.high)
            low[axis] = high[axis] = above.low[axis]
            ends, counts = (
                (below.high[axis], above.low[axis]),
                np.maximum(below.counts, above.counts),
            )
            cell = above if above.cut or periodic else below
            points = section(self._geometry, cell, axis, ends, (low, high), counts)
            for k, end in zip((i, j), ends, strict=True):
                own = np.where(np.arange(len(low)) == axis, end, points)
                parts.append(_Part(k, own, self._measure(low, high)))
        if any(len(part.points) for part in parts) and (traces := self._traces(axis, periodic)):
            yield _collect("seam", parts, traces=traces)

    def _observations(self, site: Site) -> Rows:
        owners = self.locator(*self._geometry.settle(site.points))
        return _collect("observations", [_Part(owners, site.points, 0.0)], site=site)

    def __iter__(self) -> Iterator[Rows]:
        task, time = self._task, self._task.structure.time
        yield self._equation()
        for site in task.sites[1:]:
            if site.tied is not None:
                yield from self._seams(site.tied, periodic=True)
            elif site.target is None:
                yield from self._condition(site)
            elif task.structure.free:
                yield self._observations(site)
        for axis in range(len(self._low) if len(self._cells) > 1 else 0):
            yield from self._seams(axis, periodic=False)
        if task.stated.joins:
            yield from self._interfaces(task.stated.joins)
        if time and self._entry() != time[1]:
            parts = [self._face(k, {time[0]: self._entry()}) for k in range(len(self._cells))]
            yield _collect("inflow", parts, traces=self._traces(time[0]))
