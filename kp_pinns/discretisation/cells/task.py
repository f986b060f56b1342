"""A problem as the correction sees it, with a count of the work spent on it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kp_pinns.discretisation.cells.cell import Cell
from kp_pinns.discretisation.cells.chebyshev import sampled
from kp_pinns.discretisation.cells.gram import Gram
from kp_pinns.discretisation.cells.patchwork import Patchwork, Piece
from kp_pinns.discretisation.cells.rules import inside
from kp_pinns.discretisation.grids import Site
from kp_pinns.discretisation.model import Model
from kp_pinns.discretisation.scanning import Features
from kp_pinns.discretisation.structure import Structure
from kp_pinns.networks import Index
from kp_pinns.problem import Statement

WORK_PER_SECOND = 1e10  # multiply-adds, roughly, on one core of a laptop
_PER_CALL = 1e6  # what Python adds to each piece of linear algebra
MOST_MEMORY = 3e9  # bytes, of one piece's factors
_REMEMBERED = 400  # cells

Built = TypeVar("Built")


class OutOfBudget(Exception):
    """A solve had to be given up. The argument says what ran out: "work" or "seconds"."""


@dataclass
class Meter:
    """Counts work, so that a run with no budget of time ends where the seed alone decides."""

    limit: float = math.inf
    deadline: float = math.inf
    spent: float = 0.0
    _begun: float = field(default_factory=lambda: time.perf_counter())

    @property
    def _by_time(self) -> float:
        """The work that fits before the deadline, at the pace that this machine has shown."""
        now = time.perf_counter()
        return (self.deadline - now) * (self.spent + WORK_PER_SECOND) / (now - self._begun + 1)

    @property
    def left(self) -> float:
        """The work that can still be done."""
        return max(min(self.limit - self.spent, self._by_time), 1.0)

    @property
    def scarcer(self) -> str:
        """What will run out first."""
        return "seconds" if self._by_time < self.limit - self.spent else "work"

    def spend(self, work: float) -> None:
        """Count a step that is about to be taken, or refuse it."""
        if self.spent + work > self.limit:
            raise OutOfBudget("work")
        if time.perf_counter() > self.deadline:
            raise OutOfBudget("seconds")
        self.spent += work + _PER_CALL


@dataclass(frozen=True, eq=False)
class Task:
    """The terms of a problem, what is known of their structure, the network to correct, and
    the relative error to aim for.
    """

    sites: list[Site]
    structure: Structure
    features: Features
    model: Model
    weights: np.ndarray
    stated: Statement
    meter: Meter
    goal: float
    _built: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    @property
    def box(self) -> np.ndarray:
        """The domain's low and high corners."""
        return self.model.geometry.box

    @property
    def network_leads(self) -> bool:
        """Whether the axes are so many that polynomials have too few degrees to replace it."""
        return len(self.model.domain) > 3

    @property
    def observed(self) -> list[Site]:
        return [site for site in self.sites if site.target is not None]

    def corrected(self, pieces: Sequence[Piece] | None) -> Model:
        """Return the model with these pieces, or with none."""
        return replace(self.model, patchwork=None if pieces is None else self.patchwork(pieces))

    def patchwork(self, pieces: Sequence[Piece]) -> Patchwork:
        return Patchwork(pieces, self.model.geometry)

    def sampled(
        self, function: Callable[[np.ndarray], np.ndarray], cells: Sequence[Cell]
    ) -> list[np.ndarray]:
        """Return each cell's coefficients of a function, from its values in the domain alone."""
        whole = [cell for cell in cells if not cell.cut or len(cell.counts) > 4]
        found = dict(zip(whole, sampled(function, whole) if whole else [], strict=True))
        cut = [cell for cell in cells if cell not in found]
        points = [inside(self.model.geometry, c, c.low, c.high, c.counts)[0] for c in cut]
        ends = np.cumsum([len(own) for own in points])[:-1]
        values = np.split(function(np.vstack(points)), ends, axis=1) if cut else []
        for cell, own, known in zip(cut, points, values, strict=True):
            found[cell] = Gram(cell, own).fit(known)
            self.meter.spend(len(own) * found[cell].shape[1] ** 2)
        return [found[cell] for cell in cells]

    def jets(
        self, pieces: Sequence[Piece] | None, points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        """Return derivatives of the fields as `pieces` correct them, (fields, indices, N)."""
        return self.corrected(pieces).jets(self.weights, points, indices)

    def values(
        self, pieces: Sequence[Piece] | None, points: np.ndarray, network: bool = True
    ) -> np.ndarray:
        """Return those fields, (fields, N), or without the `network` their polynomials alone."""
        zero = [(0,) * points.shape[1]]
        if network or pieces is None:
            return self.jets(pieces, points, zero)[:, 0]
        return self.patchwork(pieces).jets(points, zero)[0][:, 0]

    def remembered(
        self, piece: Piece, build: Callable[[Task, Sequence[Cell], bool], Built]
    ) -> Built:
        """Return what `build` makes of a piece's cells. A fit asks for the same again and again."""
        key = *piece.cells, piece.on_network
        if key not in self._built:
            if sum(map(len, self._built)) > _REMEMBERED:
                self._built.clear()
            self._built[key] = build(self, piece.cells, piece.on_network)
        return self._built[key]


def folded(task: Task, piece: Piece) -> Piece:
    """Return polynomials alone that follow a piece's fields as well as its cells allow."""
    if not piece.on_network:
        return piece
    network = task.sampled(lambda points: task.values(None, points), piece.cells)
    sums = [a + b for a, b in zip(network, piece.coefficients, strict=True)]
    return Piece(piece.cells, sums, on_network=False)
