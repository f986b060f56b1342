"""The linearised problem on one slab's cells, L e = -r, as weighted least squares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kp_pinns.calculus import Index
from kp_pinns.control import keep_to_budget
from kp_pinns.problem import Derivative, Estimates, Linearisation, Lineariser
from kp_pinns.spectral.basis import Basis, polynomial_count, shell
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.gram import Gram
from kp_pinns.spectral.integrals import CellIntegral
from kp_pinns.spectral.linear.memory import FLOAT_BYTES, Kept, has_room, make_room
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.rows import Placement, Rows

Coefficients = Sequence[np.ndarray] | np.ndarray
"""Each cell's, (fields, polynomials)."""

_BYTES_PER_ENTRY = 8 * 4  # A cell's factors are about four squares of its unknowns, in float64.
_MOST_TABULATED = 4  # In more axes, a `Basis` also keeps every polynomial at every point.
_RATE = 2.0  # A resolved function's slope across half a cell, over its size.
RIDGE = 1e-11  # of each column's length. It keeps a singular system solvable.
# A field is never scaled below this share of the size at which it begins to matter in an equation.
NEGLIGIBLE_SHARE = 1e-4


@dataclass(frozen=True)
class Inputs:
    """What a slab's solve takes from outside it.

    Attributes:
        inflow: The traces that a slab takes over from the one before, (traces, N).
        targets: Where observations stand in for conditions: each term's values and their weights.
        prior_weight: If those are noisy, the weight of one standard deviation. A weak prior then
            keeps the polynomials from following the noise where the readings hardly see them.
        aim: The relative error that a pass is after. Refinement that changes less has done enough.
        may_be_rough: Whether the factors may lose digits that the goal does not need.
    """

    estimates: Estimates
    ridge: float = RIDGE
    targets: dict[str, tuple[np.ndarray, np.ndarray]] | None = None
    prior_weight: float = 0.0
    inflow: np.ndarray | None = None
    aim: float = 0.0
    may_be_rough: bool = True


@dataclass(frozen=True)
class State:
    """Coefficients, with the fields at the equation's points and every kind of row's residual."""

    coefficients: Coefficients
    fields: np.ndarray
    rows: list[Linearisation]

    @property
    def finite(self) -> bool:
        arrays = [a for each in self.rows for a in (each.values, *each.by_field.values())]
        return all(np.isfinite(array).all() for array in arrays)


def least_bytes(context: Context, cell: Cell) -> float:
    """Return roughly what a cell's factors need, before its rows or its neighbours are known."""
    return _BYTES_PER_ENTRY * float(context.field_count * polynomial_count(cell)) ** 2


class System:
    """The rows of a slab, as a function of its coefficients."""

    def __init__(self, context: Context, cells: Sequence[Cell]) -> None:
        self.context, self.cells = context, tuple(cells)
        self.sizes = np.array([polynomial_count(cell) for cell in cells])
        make_room(context.meter, sum(least_bytes(context, cell) for cell in cells))
        placement = Placement(context, cells)
        self.tree, self.rows = placement.locator.tree, list(placement)
        self.halves = np.array([cell.half for cell in cells])
        self.integrals = [
            {
                name: CellIntegral(context, self.cells, *stated, rows.points)
                for name, stated in (rows.term.formula.integrals if rows.term else {}).items()
            }
            for rows in self.rows
        ]
        self._grams: Kept[dict[int, Gram]] = Kept()
        asked = {(0,) * self.halves.shape[1]}
        for rows in self.rows:
            derivatives = rows.term.formula.derivatives.values() if rows.term else rows.traces
            asked |= {index for _, index in derivatives}
        self._indices = sorted(asked)

        # A cell's points are those of each kind of row in turn.
        self.starts = [np.searchsorted(r.owners, np.arange(len(cells) + 1)) for r in self.rows]
        order = np.argsort(np.concatenate([rows.owners for rows in self.rows]), kind="stable")
        points = np.vstack([rows.points for rows in self.rows])[order]
        self.where = np.split(np.argsort(order), np.cumsum([len(r.owners) for r in self.rows])[:-1])
        self._points = np.split(points, np.sum(self.starts, 0)[1:-1])
        self._bases: Kept[list[Basis]] = Kept()
        self._background = context.background(points, self._indices) if context.background else 0.0
        self._work = 2e6 * len(self.rows) + 20 * len(self._indices) * sum(
            len(part) * size for part, size in zip(self._points, self.sizes, strict=True)
        )
        context.meter.spend(
            4e6 * len(cells) + 3e3 * bool(context.background) * len(points) * len(self._indices)
        )

    @cached_property
    def _formulas(self) -> list[Lineariser | None]:
        geometry, constants = self.context.geometry, self.context.stated.constants
        materials = np.array([cell.material for cell in self.cells])
        return [
            Lineariser(
                r.term.formula, geometry, constants, r.points, r.normals, materials[r.owners]
            )
            if r.term
            else None
            for r in self.rows
        ]

    @property
    def bases(self) -> list[Basis]:
        """Each cell's polynomials at its points. A system that is not in use may lose them."""
        bases = self._bases.value
        if bases is None:
            bases, top = [], np.max(self._indices, axis=0)
            self.context.meter.reserve(self.basis_bytes)
            for cell, points in zip(self.cells, self._points, strict=True):
                keep_to_budget()
                bases.append(Basis(cell, points, top))
            self._bases.keep(bases, self.basis_bytes)
        return bases

    @cached_property
    def basis_bytes(self) -> float:
        """What `bases` take."""
        each = np.array([cell.counts for cell in self.cells]) @ (np.max(self._indices, axis=0) + 1)
        if self.context.dimension > _MOST_TABULATED:
            each = each + self.sizes
        return FLOAT_BYTES * float(each @ [len(points) for points in self._points])

    @property
    def inflow(self) -> Rows | None:
        """The rows that tie a slab to the one before it."""
        return self.rows[-1] if self.rows[-1].kind == "inflow" else None

    def used(self, k: int) -> np.ndarray:
        """Return which of cell k's polynomials each field has, (fields, polynomials).

        In a square system, a field of a lower order has that many fewer.
        """
        orders = self.context.structure.orders[:, :1]
        return np.arange(self.sizes[k]) < self.sizes[k] - self.context.structure.square * (
            orders.max() - orders
        )

    def admissible(self, coefficients: Coefficients) -> Coefficients:
        """Return coefficients without those of polynomials that are not used."""
        return [c * self.used(k) for k, c in enumerate(coefficients)]

    def polynomials(self, coefficients: Coefficients) -> np.ndarray:
        """Return the polynomials' values at the equation's points, (fields, N)."""
        counts, zero = np.diff(self.starts[0]), self._indices[:1]
        pairs = zip(self._values(coefficients, zero), counts, strict=True)
        return np.hstack([values[:, 0, :count] for values, count in pairs])

    def _gram(self, k: int) -> Gram:
        """Return a cut cell's products, which are kept while there is room."""
        grams = self._grams.value or {}
        if k in grams:
            return grams[k]
        gram = Gram(self.cells[k], self.rows[0].points[slice(*self.starts[0][k : k + 2])])
        if has_room(gram.size):
            grams[k] = gram
            self._grams.keep(grams, self._grams.size + gram.size)
        return gram

    def _values(self, coefficients: Coefficients, indices: Sequence[Index]) -> Iterator[np.ndarray]:
        """Yield each cell's derivatives at its points, (fields, indices, N)."""
        for basis, own in zip(self.bases, coefficients, strict=True):
            keep_to_budget()
            yield basis.values(own, indices)

    def jets(self, coefficients: Coefficients, indices: Sequence[Index]) -> np.ndarray:
        """Return derivatives at all points, (fields, indices, N). `where` parts them by rows."""
        share = len(indices) / len(self._indices)
        self.context.meter.spend(share * self._work + 1e6 * len(self.cells))
        return np.concatenate(list(self._values(coefficients, indices)), 2)

    def amplitudes(self, coefficients: Coefficients, start: int, stop: int) -> np.ndarray:
        """Return the size of the degrees `start` to `stop` below the top, (cells, fields, d)."""
        found, shaped = [], list(self.context.geometry.shaped)
        for k, (cell, own) in enumerate(zip(self.cells, coefficients, strict=True)):
            if not cell.cut:
                found.append(np.sqrt(own**2 @ shell(cell.counts, start, stop)))
                continue
            self.context.meter.spend(5e6 + 2 * self.sizes[k] ** 3)
            found.append(self._gram(k).amplitudes(own, stop, shaped))
            # They cannot be told apart, so the longer one is to blame.
            lengths = cell.half[shaped] / self.context.geometry.lengths[shaped]
            found[-1][:, shaped] *= (lengths / lengths.max()) ** 3
        return np.array(found)

    def evaluate(self, coefficients: Coefficients, inputs: Inputs, slopes: bool) -> State:
        """Return the residuals, and with `slopes` their linearisation."""
        jets = self._background + self.jets(coefficients, self._indices)
        found = []
        every = zip(self.rows, self._formulas, self.where, self.integrals, strict=True)
        for rows, formula, where, integrals in every:

            def jet(derivative: Derivative, where: np.ndarray = where) -> np.ndarray:
                return jets[derivative[0], self._indices.index(derivative[1]), where]

            if formula is None:
                found.append(_traces(rows, np.array([jet(each) for each in rows.traces]), inputs))
                continue
            sums = {
                n: each(list(coefficients), inputs.estimates, slopes)
                for n, each in integrals.items()
            }
            linear = formula(jet, inputs.estimates, slopes, sums)
            if rows.pairs is not None:
                linear = replace(linear, values=unlike(rows.pairs, linear.values))
            if rows.term and rows.chosen is not None and inputs.targets:
                target = inputs.targets[rows.term.name][0][:, rows.chosen]
                misfit = np.where(np.isnan(target), 0, linear.values - target)
                linear = replace(linear, values=misfit)
            found.append(linear)
        return State(coefficients, jets[:, 0, self.where[0]], found)

    def row_sizes(
        self, number: int, linear: Linearisation, scales: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """Return how far each field can move some rows, (fields, rows, N).

        A field varies by its scale over `lengths`, which has each cell's, (cells, d).
        """
        sizes, owners = np.zeros((len(scales), *linear.values.shape)), self.rows[number].owners
        for (field, index), slope in linear.by_field.items():
            rates = np.prod((_RATE / lengths) ** index, axis=1)
            sizes[field] += np.abs(slope) * (scales[field] * rates)[owners]
        for name, (slope, inner) in linear.by_integral.items():
            integral = self.integrals[number][name]
            sizes += np.abs(slope) * integral.sizes(inner, scales)[:, None, integral.sum.sections]
        return sizes

    def scales(self, state: State, floors: np.ndarray) -> np.ndarray:
        """Return the fields' sizes. One that is all but zero gets a size that would matter."""
        sizes, equation = np.abs(state.fields).max(1), state.rows[0]
        if len(sizes) > 1 or not sizes.all():
            reach = self.row_sizes(0, equation, np.ones(len(sizes)), self.halves).mean(2)
            summands = sizes[:, None] * reach
            others = summands.sum(0) - summands + np.abs(equation.values).mean(1)
            natural = np.where((reach > 0) & (others > 0), others / reach, np.inf).min(1)
            sizes = np.maximum(sizes, NEGLIGIBLE_SHARE * np.nan_to_num(natural, posinf=0))
        sizes = np.maximum(sizes, floors)
        return np.where(sizes > 1e-250, sizes, self.context.scales)


def unlike(pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how far each value, (rows, N), lies from the mean of its pair."""
    return values - np.array([np.bincount(pairs, row) / 2 for row in values])[:, pairs]


def _traces(rows: Rows, values: np.ndarray, inputs: Inputs) -> Linearisation:
    values = values - inputs.inflow if rows.pairs is None else unlike(rows.pairs, values)
    ones = np.broadcast_to(np.eye(len(values))[:, :, None], (len(values), *values.shape))
    return Linearisation(values, dict(zip(rows.traces, ones, strict=True)))
