"""A problem at one instant: the steady one whose cells and rows the steps use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kp_pinns.calculus import Index
from kp_pinns.problem import Formula, Geometry, Term
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.features import Features


def section_of(context: Context) -> Section | None:
    """Return a problem's section, if every instant has the same domain and conditions.

    Every field must diffuse, or else only react. What least squares leaves of the finest modes has
    to be damped, and grows in a wave or a transport.
    """
    assert context.structure.time is not None
    time, geometry, orders = context.structure.time[0], context.geometry, context.structure.orders
    if (orders[:, time] != 1).any() or (np.delete(orders, time, axis=1) % 2).any():
        return None
    for term in context.terms[1:]:
        if time in geometry.axes_of(term.part) or (time in term.fixed and len(term.fixed) > 1):
            return None
    in_space = geometry.without(list(geometry.bounds)[time])
    return Section(context, in_space) if in_space and not context.structure.overdetermined else None


class Section:
    """Drops the time from a problem.

    Attributes:
        context: The problem in space alone. Its formulas only tell which derivatives are needed.
        originals: Each of those formulas as it was stated.
    """

    def __init__(self, whole: Context, geometry: Geometry) -> None:
        assert whole.structure.time is not None
        self.time, stated, structure = whole.structure.time[0], whole.stated, whole.structure
        self.originals: dict[Formula, Formula] = {}
        terms = [t for t in whole.terms if t.target is None and self.time not in t.fixed]
        self.context = Context(
            stated=replace(
                stated,
                geometry=geometry,
                joins=[replace(j, formula=self._formula(j.formula)) for j in stated.joins],
            ),
            terms=[self._term(term) for term in terms],
            structure=replace(structure, orders=self._dropped(structure.orders), time=None),
            features=self._features(whole.features),
            offsets=whole.offsets,
            scales=whole.scales,
            curves=whole.curves,
            background=None,
            meter=whole.meter,
            goal=whole.goal,
            by_quadrature=True,
        )

    def spatial(self, index: Index) -> Index:
        """Return a derivative's orders in space."""
        return index[: self.time] + index[self.time + 1 :]

    def with_time(self, array: np.ndarray, value: float | np.ndarray) -> np.ndarray:
        """Return points or normals, (..., d - 1), with a value for the time."""
        return np.insert(array, self.time, value, axis=-1)

    def _dropped(self, array: np.ndarray) -> np.ndarray:
        return np.delete(array, self.time, axis=-1)

    def _formula(self, formula: Formula) -> Formula:
        derivatives = {n: (f, self.spatial(index)) for n, (f, index) in formula.derivatives.items()}
        spatial = replace(formula, derivatives=derivatives)
        self.originals[spatial] = formula
        return spatial

    def _term(self, term: Term) -> Term:
        return replace(
            term,
            formula=self._formula(term.formula),
            points=self._dropped(term.points),
            axes=None,
            fixed=tuple(axis - (axis > self.time) for axis in term.fixed),
            tied=None if term.tied is None else term.tied - (term.tied > self.time),
            normals=None if term.normals is None else self._dropped(term.normals),
            unseen=None,
        )

    def _singular(self, points: np.ndarray) -> np.ndarray:
        points = self._dropped(points)
        return points[~np.isnan(points).all(1)]

    def _features(self, features: Features) -> Features:
        """Return what a mesh must respect at any time."""
        return Features(
            breaks=[each for axis, each in enumerate(features.breaks) if axis != self.time],
            lows=self._dropped(features.lows),
            highs=self._dropped(features.highs),
            widths=self._dropped(features.widths),
            pivots=(self._singular(features.pivots[0]), self._singular(features.pivots[1])),
            corners=self._singular(features.corners),
            lengths=self._dropped(features.lengths),
        )
