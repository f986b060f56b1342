"""Where the equation, the conditions and the interfaces between cells are imposed.

Every row belongs to one cell. Where two cells meet, each side's values are tied to a shared
interface unknown. So cells of any size and degree can meet, and only those unknowns join them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kp_pinns.control import keep_to_budget
from kp_pinns.problem import ANY_MATERIAL, Derivative, Join, Term
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.mesh import Cell, Locator, corners, neighbours
from kp_pinns.spectral.quadrature import deciding, inside, section, walls


@dataclass
class Rows:
    """Rows of one kind, at points that are sorted by their cells, the `owners`.

    They hold a `term`'s formula, or else plain `traces` of the fields. An interface's points come
    in `pairs` that share a number. `chosen` numbers the observations among their
    term's. A quadrature's points have their `shares` of their cells.
    """

    kind: str
    points: np.ndarray
    owners: np.ndarray
    measures: np.ndarray
    normals: np.ndarray
    term: Term | None = None
    traces: list[Derivative] = field(default_factory=list)
    pairs: np.ndarray | None = None
    chosen: np.ndarray | None = None
    shares: np.ndarray | None = None


class _Part(NamedTuple):
    """Points with their cells, their share of the domain or of its boundary, and their normals."""

    owners: Any
    points: np.ndarray
    measure: float
    normals: Any = 0.0


def _collect(kind: str, parts: list[_Part], **more: Any) -> Rows:
    """Return the rows of some parts. Those of an interface come two by two."""
    points = np.vstack([part.points for part in parts])
    owners = np.concatenate([np.broadcast_to(p.owners, len(p.points)) for p in parts])
    measures = np.concatenate([np.full(len(p.points), p.measure) for p in parts])
    normals = np.vstack([np.broadcast_to(p.normals, p.points.shape) for p in parts])
    order = np.argsort(owners, kind="stable")
    rows = Rows(kind, points[order], owners[order], measures[order], normals[order], **more)
    if kind == "interface":
        starts = np.cumsum([0, *(len(part.points) for part in parts[::2])])
        numbers = [np.arange(starts[k // 2], starts[k // 2 + 1]) for k in range(len(parts))]
        rows.pairs = np.concatenate(numbers)[order]
    rows.chosen = order if kind == "observations" else None
    return rows


class Placement:
    """Finds the rows of a slab's `cells`."""

    def __init__(self, context: Context, cells: Sequence[Cell]) -> None:
        self._context, self._cells, self._geometry = context, cells, context.geometry
        self._lows, self._highs = corners(cells)
        self._low, self._high = self._lows.min(0), self._highs.max(0)
        self._width = np.diff(context.box, axis=0)[0]
        time = context.structure.time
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

    def _integrated_equation(self) -> Rows:
        parts, shares = [], []
        for k, cell in enumerate(self._cells):
            points, weights = inside(self._geometry, cell, cell.low, cell.high, cell.counts, True)
            parts.append(_Part(k, points, self._measure(cell.low, cell.high)))
            shares.append(weights / weights.sum())
        term = self._context.terms[0]
        return _collect("equation", parts, term=term, shares=np.concatenate(shares))

    def _equation(self) -> Rows:
        structure, parts = self._context.structure, []
        for k, cell in enumerate(self._cells):
            counts = np.array(cell.counts) - structure.square * structure.orders.max(0)
            parts.append(self._part(k, cell.low, cell.high, counts))
        return _collect("equation", parts, term=self._context.terms[0])

    def _on_face(self, term: Term) -> list[_Part]:
        at, axes, time = term.points[0], list(term.fixed), self._context.structure.time
        if time and time[0] in axes and at[time[0]] != self._entry():
            return []
        if len(axes) == len(at):
            holding = self.locator(*self._geometry.settle(at[None]))
        else:
            below = (at < self._highs) | ((at == self._highs) & (at == self._high))
            holding = np.flatnonzero(((self._lows <= at) & below)[:, axes].all(1))
        parts = [self._face(k, {a: at[a] for a in axes}) for k in holding.tolist()]
        return [
            part._replace(normals=0.0 if term.normals is None else term.normals) for part in parts
        ]

    def _on_walls(self, k: int, term: Term | None) -> _Part:
        points, normals = walls(self._geometry, self._cells[k], term.part if term else None)
        shares = 2 * self._cells[k].half / self._width
        across = np.abs(normals).sum(0)
        measure = shares.prod() / np.prod(shares ** (across / (across.sum() or 1)))
        return _Part(k, points, measure, normals)

    def _condition(self, term: Term) -> Iterator[Rows]:
        parts = [] if term.part else self._on_face(term)
        for k in range(len(self._cells) if term.part else 0):
            part = self._on_walls(k, term)
            if len(self._geometry.regions) > 1:
                outer = self._geometry.beyond(part.points, part.normals)[1] == ANY_MATERIAL
                part = part._replace(points=part.points[outer], normals=part.normals[outer])
            parts.append(part)
        if any(len(part.points) for part in parts):
            yield _collect("condition", parts, term=term)

    def _material_interfaces(self, joins: Sequence[Join]) -> Iterator[Rows]:
        """Yield the rows between materials. Each side brings the points that it needs."""
        every = [self._on_walls(k, None) for k in range(len(self._cells))]
        found = []
        for part in every:
            keep_to_budget()
            found.append((part, *self._geometry.beyond(part.points, part.normals)))
        for join in joins:
            parts = []
            for cell, (part, moved, beyond) in zip(self._cells, found, strict=True):
                keep_to_budget()
                other = {join.inner: join.outer, join.outer: join.inner}.get(cell.material)
                if other is not None and len(own := np.flatnonzero(beyond == other)):
                    own = own[deciding(part.points[own], cell.counts)]
                    normals = part.normals[own] * (1 if other == join.outer else -1)
                    near = part._replace(points=part.points[own], normals=normals)
                    parts += [near, near._replace(owners=self.locator(moved[own], beyond[own]))]
            if parts:
                term = Term(join.formula.label, "conditions", join.formula, np.empty(0), None)
                yield _collect("interface", parts, term=term)

    def _entry(self) -> float:
        """Return the time at which this slab begins."""
        axis = (self._context.structure.time or (0,))[0]
        return float((self._low if self._forward else self._high)[axis])

    def _traces(self, axis: int, least: int = 0) -> list[Derivative]:
        step = np.eye(len(self._low), dtype=int)[axis]
        orders = np.maximum(self._context.structure.orders[:, axis], least)
        return [(f, tuple((n * step).tolist())) for f, m in enumerate(orders) for n in range(m)]

    def _cell_interfaces(self, axis: int, periodic: bool) -> Iterator[Rows]:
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
            yield _collect("interface", parts, traces=traces)

    def _observations(self, term: Term) -> Rows:
        owners = self.locator(*self._geometry.settle(term.points))
        return _collect("observations", [_Part(owners, term.points, 0.0)], term=term)

    def __iter__(self) -> Iterator[Rows]:
        context, time = self._context, self._context.structure.time
        yield self._integrated_equation() if context.by_quadrature else self._equation()
        for term in context.terms[1:]:
            if term.tied is not None:
                yield from self._cell_interfaces(term.tied, periodic=True)
            elif term.target is None:
                yield from self._condition(term)
            elif context.structure.free:
                yield self._observations(term)
        for axis in range(len(self._low) if len(self._cells) > 1 else 0):
            yield from self._cell_interfaces(axis, periodic=False)
        if context.stated.joins:
            yield from self._material_interfaces(context.stated.joins)
        if time and self._entry() != time[1]:
            parts = [self._face(k, {time[0]: self._entry()}) for k in range(len(self._cells))]
            yield _collect("inflow", parts, traces=self._traces(time[0]))
