"""The linearised problem on one slab's cells, L e = -r, as weighted least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Linearisation, Lineariser
from kp_pinns.spectral.basis import Basis, polynomial_count, shell
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.gram import Gram
from kp_pinns.spectral.integrals import CellIntegral
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.rows import Placement, Rows

Coefficients = Sequence[np.ndarray]
"""Each cell's, (fields, polynomials)."""

_BYTES_PER_ENTRY = 8 * 4  # A cell's factors are about four squares of its unknowns, in float64.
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
    """

    estimates: Estimates
    ridge: float = RIDGE
    targets: dict[str, tuple[np.ndarray, np.ndarray]] | None = None
    prior_weight: float = 0.0
    inflow: np.ndarray | None = None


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


class System:
    """The rows of a slab, as a function of its coefficients."""

    def __init__(self, context: Context, cells: Sequence[Cell]) -> None:
        self.context, self.cells = context, tuple(cells)
        self.sizes = np.array([polynomial_count(cell) for cell in cells])
        context.meter.reserve(_BYTES_PER_ENTRY * np.sum((context.field_count * self.sizes) ** 2))
        placement = Placement(context, cells)
        self.tree, self.rows = placement.locator.tree, list(placement)
        self.halves = np.array([cell.half for cell in cells])
        materials = np.array([cell.material for cell in cells])
        self._formulas = [
            Lineariser(
                rows.term.formula,
                context.geometry,
                context.stated.constants,
                rows.points,
                rows.normals,
                materials[rows.owners],
            )
            if rows.term
            else None
            for rows in self.rows
        ]
        self.integrals = [
            {
                name: CellIntegral(context, self.cells, *stated, rows.points)
                for name, stated in (rows.term.formula.integrals if rows.term else {}).items()
            }
            for rows in self.rows
        ]
        self._grams: dict[int, Gram] = {}
        asked = {(0,) * self.halves.shape[1]}
        for rows in self.rows:
            derivatives = rows.term.formula.derivatives.values() if rows.term else rows.traces
            asked |= {index for _, index in derivatives}
        self._indices = sorted(asked)

        # A cell's points are those of each kind of row in turn.
        self.starts = [np.searchsorted(r.owners, np.arange(len(cells) + 1)) for r in self.rows]
        order = np.argsort(np.concatenate([rows.owners for rows in self.rows]), kind="stable")
        points = np.vstack([rows.points for rows in self.rows])[order]
        self._where = np.split(
            np.argsort(order), np.cumsum([len(r.owners) for r in self.rows])[:-1]
        )
        top, parts = np.max(self._indices, axis=0), np.split(points, np.sum(self.starts, 0)[1:-1])
        self.bases = [Basis(c, part, top) for c, part in zip(cells, parts, strict=True)]
        self._background = context.background(points, self._indices) if context.background else 0.0
        self._work = 2e6 * len(self.rows) + 20 * len(self._indices) * sum(
            len(part) * size for part, size in zip(parts, self.sizes, strict=True)
        )
        context.meter.spend(
            4e6 * len(cells) + 3e3 * bool(context.background) * len(points) * len(self._indices)
        )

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
        triples = zip(self.bases, coefficients, counts, strict=True)
        return np.hstack([basis.values(c, zero)[:, 0, :count] for basis, c, count in triples])

    def amplitudes(self, coefficients: Coefficients, start: int, stop: int) -> np.ndarray:
        """Return the size of the degrees `start` to `stop` below the top, (cells, fields, d)."""
        found, shaped = [], list(self.context.geometry.shaped)
        for k, (cell, own) in enumerate(zip(self.cells, coefficients, strict=True)):
            if not cell.cut:
                found.append(np.sqrt(own**2 @ shell(cell.counts, start, stop)))
                continue
            if k not in self._grams:
                self._grams[k] = Gram(cell, self.rows[0].points[slice(*self.starts[0][k : k + 2])])
            self.context.meter.spend(5e6 + 2 * self.sizes[k] ** 3)
            found.append(self._grams[k].amplitudes(own, stop, shaped))
            # They cannot be told apart, so the longer one is to blame.
            lengths = cell.half[shaped] / self.context.geometry.lengths[shaped]
            found[-1][:, shaped] *= (lengths / lengths.max()) ** 3
        return np.array(found)

    def evaluate(self, coefficients: Coefficients, inputs: Inputs, slopes: bool) -> State:
        """Return the residuals, and with `slopes` their linearisation."""
        self.context.meter.spend(self._work + 1e6 * len(self.cells))
        pairs = zip(self.bases, coefficients, strict=True)
        jets = self._background + np.concatenate([b.values(c, self._indices) for b, c in pairs], 2)
        found = []
        every = zip(self.rows, self._formulas, self._where, self.integrals, strict=True)
        for rows, formula, where, integrals in every:

            def jet(derivative: Derivative, where: np.ndarray = where) -> np.ndarray:
                return jets[derivative[0], self._indices.index(derivative[1]), where]

            if formula is None:
                found.append(_traces(rows, np.array([jet(each) for each in rows.traces]), inputs))
                continue
            sums = {
                n: each(coefficients, inputs.estimates, slopes) for n, each in integrals.items()
            }
            linear = formula(jet, inputs.estimates, slopes, sums)
            if rows.pairs is not None:
                linear = replace(linear, values=_unlike(rows.pairs, linear.values))
            if rows.term and rows.chosen is not None and inputs.targets:
                target = inputs.targets[rows.term.name][0][:, rows.chosen]
                misfit = np.where(np.isnan(target), 0, linear.values - target)
                linear = replace(linear, values=misfit)
            found.append(linear)
        return State(coefficients, jets[:, 0, self._where[0]], found)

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


def _unlike(pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how far each value, (rows, N), lies from the mean of its pair."""
    return values - np.array([np.bincount(pairs, row) / 2 for row in values])[:, pairs]


def _traces(rows: Rows, values: np.ndarray, inputs: Inputs) -> Linearisation:
    values = values - inputs.inflow if rows.pairs is None else _unlike(rows.pairs, values)
    ones = np.broadcast_to(np.eye(len(values))[:, :, None], (len(values), *values.shape))
    return Linearisation(values, dict(zip(rows.traces, ones, strict=True)))
