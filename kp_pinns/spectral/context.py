"""All that the spectral solver is given: a problem, a background, a goal and a budget."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from kp_pinns.calculus import Index
from kp_pinns.control import WorkMeter
from kp_pinns.problem import Geometry, Interpolant, Lineariser, Statement, Structure, Term
from kp_pinns.spectral.basis import sampled
from kp_pinns.spectral.features import Features
from kp_pinns.spectral.gram import Gram
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import Jets, PiecewisePolynomial, Slab
from kp_pinns.spectral.quadrature import inside
from kp_pinns.spectral.settings import DimensionSettings, settings_for

_REMEMBERED_CELLS = 400  # Their systems are kept for a fit, which asks for the same ones again.

Built = TypeVar("Built")


@dataclass(frozen=True, eq=False)
class Context:
    """One problem, as the spectral solver sees it.

    Attributes:
        offsets, scales: Each field's likely middle and half-range.
        curves: The unknown functions, whose grids a mesh must resolve.
        background: A fixed function, such as a network, to which the polynomials are added.
        goal: The relative error to aim for.
        guess: The user's own guess of the fields, which picks a branch.
        by_quadrature: Whether the equation's rows are weighed as an exact quadrature's points.
        marches: Each of those that are under way gives the slabs that it has finished.
        notes: What has been worked out about the problem, and need not be again.
    """

    stated: Statement
    terms: list[Term]
    structure: Structure
    features: Features
    offsets: np.ndarray
    scales: np.ndarray
    curves: Mapping[str, Interpolant]
    background: Jets | None
    meter: WorkMeter
    goal: float
    guess: Jets | None = None
    by_quadrature: bool = False
    marches: list[Callable[[], Sequence[Slab]]] = field(default_factory=list)
    notes: dict[Any, Any] = field(default_factory=dict)
    _built: dict[Sequence[Cell], Any] = field(default_factory=dict)

    @property
    def geometry(self) -> Geometry:
        return self.stated.geometry

    @property
    def box(self) -> np.ndarray:
        """The domain's low and high corners."""
        return self.geometry.box

    @property
    def dimension(self) -> int:
        return len(self.geometry.bounds)

    @property
    def field_count(self) -> int:
        return len(self.scales)

    @property
    def settings(self) -> DimensionSettings:
        return settings_for(self.dimension)

    @property
    def observed(self) -> list[Term]:
        return [term for term in self.terms if term.target is not None]

    @property
    def is_ordinary_march(self) -> bool:
        """Whether it is an initial-value problem that `ordinary/` can solve."""
        return bool(self.structure.square and self.structure.time and not self.background)

    @cached_property
    def initial_conditions(self) -> list[Lineariser]:
        """The conditions of such a problem."""
        stated = self.stated
        return [
            Lineariser(
                term.formula, stated.geometry, stated.constants, term.points[:1], term.normals
            )
            for term in self.terms[1:]
            if term.target is None
        ]

    def finished_slabs(self) -> list[Slab]:
        """Return what the latest marches have solved."""
        return [slab for finished in self.marches for slab in finished()]

    def polynomials(self, slabs: Sequence[Slab]) -> PiecewisePolynomial:
        return PiecewisePolynomial(slabs, self.geometry)

    def sampled(
        self, function: Callable[[np.ndarray], np.ndarray], cells: Sequence[Cell]
    ) -> list[np.ndarray]:
        """Return each cell's coefficients of a function, from its values in the domain alone."""
        whole = [cell for cell in cells if not cell.cut or not self.settings.splits_cells]
        found = dict(zip(whole, sampled(function, whole) if whole else [], strict=True))
        cut = [cell for cell in cells if cell not in found]
        points = [inside(self.geometry, c, c.low, c.high, c.counts)[0] for c in cut]
        ends = np.cumsum([len(own) for own in points])[:-1]
        values = np.split(function(np.vstack(points)), ends, axis=1) if cut else []
        for cell, own, known in zip(cut, points, values, strict=True):
            found[cell] = Gram(cell, own).fit(known)
            self.meter.spend(len(own) * found[cell].shape[1] ** 2)
        return [found[cell] for cell in cells]

    def jets(
        self, slabs: Sequence[Slab], points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        """Return derivatives of the fields, background included, (fields, indices, N)."""
        jets = self.polynomials(slabs).jets(points, indices)[0]
        return jets + self.background(points, indices) if self.background else jets

    def once(self, build: Callable[[Context], Built]) -> Built:
        """Return what `build` makes of this problem, which it makes only once."""
        if build not in self.notes:
            self.notes[build] = build(self)
        return self.notes[build]

    def remembered(self, slab: Slab, build: Callable[[Context, Sequence[Cell]], Built]) -> Built:
        """Return what `build` makes of a slab's cells."""
        if slab.cells not in self._built:
            if sum(map(len, self._built)) > _REMEMBERED_CELLS:
                self._built.clear()
            self._built[slab.cells] = build(self, slab.cells)
        return self._built[slab.cells]
