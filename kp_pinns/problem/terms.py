"""A problem's terms: each formula with the points at which it must hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kp_pinns.geometry import Part
from kp_pinns.observations import Observations
from kp_pinns.problem.constraints import Constraint
from kp_pinns.problem.names import Formula
from kp_pinns.problem.statement import Problem

MAX_POINTS = 2_000_000

Axes = list[np.ndarray]


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the points of a tensor grid, (N, d), with the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def check_size(counts: Sequence[int]) -> None:
    """Refuse a grid with too many points, before it is formed."""
    if math.prod(counts) > MAX_POINTS:
        raise ValueError(
            f"a grid of {' x '.join(map(str, counts))} points is over the limit of "
            f"{MAX_POINTS:,} points. A single number for `points` counts per axis."
        )


@dataclass(frozen=True)
class Term:
    """A term of the loss before any scale, weight or norm: a formula, and where it must hold.

    `axes` is None for scattered points. `fixed` lists the axes that a face fixes, and `tied` is
    the one whose two ends a periodic condition subtracts. `target` is NaN where data is missing,
    and `data` is what it came from. `part`, `normals` and `summed` are as in `Constraint`.
    Points off a grid may have an `unseen` twin at other points. `probed` is the prober's memory.
    """

    name: str
    kind: str
    formula: Formula
    points: np.ndarray
    axes: Axes | None
    fixed: tuple[int, ...] = ()
    tied: int | None = None
    target: np.ndarray | None = None
    data: Observations | None = None
    part: Part | None = None
    normals: np.ndarray | None = None
    summed: tuple[int, ...] = ()
    unseen: Term | None = None
    probed: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def shape(self) -> list[int]:
        """How its points are laid out. Scattered ones that are tied come as two halves."""
        if self.axes:
            return [len(axis) for axis in self.axes]
        return [len(self.points)] if self.tied is None else [2, len(self.points) // 2]

    @property
    def ends(self) -> int | None:
        """The axis of that layout whose two ends are subtracted."""
        return self.tied if self.axes or self.tied is None else 0

    def on(self, axes: Axes) -> Term:
        """Return the same term on other axes, but on its own face."""
        axes = [self.axes[a] if self.axes and a in self.fixed else x for a, x in enumerate(axes)]
        check_size([len(axis) for axis in axes])
        return replace(self, axes=axes, points=grid_points(axes))


def _observed(problem: Problem, data: Observations, name: str, gridded: bool) -> Term:
    formula = problem.stated.names.quantities(tuple(data.values), name)
    target = np.stack(list(data.values.values()))
    if not gridded:
        return Term(name, "observations", formula, data.points, None, target=target, data=data)
    axes = [np.unique(column) for column in data.points.T]
    order = np.lexsort(data.points.T[::-1])
    full = math.prod(map(len, axes)) == len(order) and not np.isnan(target).any()
    if not full or not np.array_equal(data.points[order], grid_points(axes)):
        raise ValueError(
            f"a kernel norm needs the {name} to fill a tensor grid, once each and with no value "
            "missing. Leave observation_norm at 'l2' for scattered data."
        )
    return Term(name, "observations", formula, data.points[order], axes, target=target[:, order])


def sample_of(term: Term, most: int) -> Term:
    """Return an observed term with a seeded sample of its readings, about `most` in all."""
    assert term.target is not None
    present, random = ~np.isnan(term.target), np.random.default_rng(0)
    if present.sum() <= most:
        return term
    each = [random.permutation(np.flatnonzero(row))[: 1 + most // len(present)] for row in present]
    chosen = np.unique(np.concatenate(each))
    return replace(term, points=term.points[chosen], target=term.target[:, chosen])


def bare_term(problem: Problem, condition: Constraint, earlier: Sequence[Term]) -> Term:
    """Return a condition's term with no points yet, under a name that no `earlier` one has."""
    names, formula, face = list(problem.domain), condition.formula, condition.face
    twins = sum(term.formula.label == formula.label for term in earlier)
    return Term(
        formula.label + (f" ({twins + 1})" if twins else ""),
        "conditions",
        formula,
        np.empty(0),
        None,
        fixed=tuple(map(names.index, face)),
        tied=next((names.index(name) for name, ends in face.items() if len(ends) > 1), None),
        part=condition.part,
        normals=condition.normal,
        summed=tuple(map(names.index, condition.summed)),
    )


def observed_terms(problem: Problem, gridded: bool) -> list[Term]:
    """Return a term for each source of observations."""
    sources = problem.stated.observations
    return [
        _observed(problem, data, "observations" + f" {number}" * (len(sources) > 1), gridded)
        for number, data in enumerate(sources, start=1)
    ]
