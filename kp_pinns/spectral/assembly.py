"""The linearised rows of a slab, weighed and factorised."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kp_pinns.calculus import Index
from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.basis import modes
from kp_pinns.spectral.integrals import with_unknowns
from kp_pinns.spectral.linear.cholesky import SparseCholesky
from kp_pinns.spectral.linear.condensation import LENIENT, ROUGH, STRICT
from kp_pinns.spectral.linear.dissection import Dissection, Entries
from kp_pinns.spectral.linear.memory import FLOAT_BYTES, Kept, make_room, share_of_limit
from kp_pinns.spectral.linear.qr import SparseQR
from kp_pinns.spectral.system import Coefficients, Inputs, State, System

_MEAN_SHARE = 0.1  # Of its cell's mean size, added to a row's, so that no weight is infinite.
# The rank test: a random change of the fields with this decay by degree, and the share of it that
# survives the rows if they do not notice it.
_PROBE_DECAY, _UNNOTICED = 0.3, 1e-3
_LOOSE_GOAL = 1e-5  # A goal from here up leaves digits to spare.
_PRIOR_SIZE, _PRIOR_DECAY = 1.0, 0.5  # A polynomial's likely size over its field's, by degree.
# A solve holds about so many copies of its right-hand sides. It takes as many at once as fit in
# this share of the memory's limit.
_SIDE_COPIES, _SIDES_SHARE = 6, 0.1


class Factors:
    """A system's matrix at one state, factorised.

    A row's weight is the larger of two: what makes it an error of the field within its cell, and
    what makes it one across the domain, as a small cell's mistaken flux would be.

    Attributes:
        importance: How much an error along each axis of each cell matters, (cells, d).
        reach: The part of that which comes from the cell's size alone, (cells,).
    """

    def __init__(self, system: System, state: State, scales: np.ndarray, inputs: Inputs) -> None:
        self._system, self._state, self._inputs, self.scales = system, state, inputs, scales
        self._growth = 1.0
        self.regularised = bool(system.context.background) and inputs.prior_weight > 0
        whole = np.broadcast_to(np.diff(system.context.box, axis=0) / 2, system.halves.shape)
        self.weights = [self._weigh(n, whole, inputs) for n in range(len(system.rows))]

        shares, time = system.halves / whole, system.context.structure.time
        self.volumes = self.reach = np.sqrt(shares.prod(1))
        if time:  # What a slab gets wrong is handed on, however short it is.
            self.reach = np.maximum(self.reach, np.delete(shares, time[0], 1).prod(1))
        across = self._means(0, system.row_sizes(0, state.rows[0], scales, whole).sum(0))
        self.importance = np.empty(shares.shape)
        for a, own in enumerate(np.eye(shares.shape[1], dtype=bool)):
            lengths = np.where(own, system.halves, whole)
            along = self._means(0, system.row_sizes(0, state.rows[0], scales, lengths).sum(0))
            ratio = (along / np.maximum(across, 1e-300)).max(0)
            self.importance[:, a] = np.maximum(self.reach, shares.prod(1) * ratio)

        self._interface, first = [], 0
        for rows, weights in zip(system.rows, self.weights, strict=True):
            count = len(rows.owners) // 2
            starts = first + count * np.arange(len(weights))[:, None]
            self._interface.append(None if rows.pairs is None else starts + rows.pairs)
            first += 0 if rows.pairs is None else count * len(weights)
        owners = np.concatenate(
            [np.tile(r.owners, len(w)) for r, w in zip(system.rows, self.weights, strict=True)]
        )
        self._order = np.argsort(owners, kind="stable")
        self._owners = owners
        self._cuts = np.searchsorted(owners[self._order], np.arange(1, len(system.cells)))
        self._integrals = list(with_unknowns(system.integrals, state.rows, scales, first))
        self._entries = [self._coupling(k) for k in range(len(system.cells))]
        self._entries += [each.closing() for each in self._integrals]
        self._own_interface = [np.unique(interface) for _, interface, _ in self._entries]
        self._dissection = Dissection(system.tree, self._own_interface)
        self._kept: Kept[SparseQR | SparseCholesky] = Kept()
        self._solver()

    def _solver(self) -> SparseQR | SparseCholesky:
        """Return the factors. They are made again if later ones have needed their room."""
        context, order = self._system.context, self._dissection
        if self._kept.value:
            return self._kept.value
        has_digits_to_spare = context.goal >= context.settings.normal_equations_from
        if has_digits_to_spare and order.count and not context.structure.surplus:
            with suppress(np.linalg.LinAlgError):
                precision = STRICT
                if self._inputs.may_be_rough and context.goal >= _LOOSE_GOAL:
                    precision = ROUGH if context.settings.rough_cells else LENIENT
                return self._factorised(SparseCholesky, precision=precision)
        return self._factorised(SparseQR)

    def _factorised(
        self, kind: type[SparseQR | SparseCholesky], **options: Any
    ) -> SparseQR | SparseCholesky:
        meter = self._system.context.meter
        footprint = kind.footprint(self._dissection, self._shapes())
        make_room(meter, footprint.peak + self._system.basis_bytes)
        solver = kind(self._dissection, self._block, meter.spend, **options)
        self._kept.keep(solver, footprint.held)
        return solver

    def _shapes(self) -> list[tuple[int, int]]:
        """Return how many own columns and how many rows each block has."""
        rows = np.bincount(self._owners, minlength=len(self._system.cells))
        for each in self._integrals:
            rows += [len(crossed) for crossed in each.integral.crossed]
        cells = zip((len(self.scales) * self._system.sizes).tolist(), rows.tolist(), strict=True)
        return [*cells, *((0, len(each.weights)) for each in self._integrals)]

    def _means(self, number: int, values: np.ndarray) -> np.ndarray:
        """Return the mean of each row of `values`, (rows, N), in each cell."""
        owners, cells = self._system.rows[number].owners, len(self._system.cells)
        counts = np.maximum(np.diff(self._system.starts[number]), 1)
        return np.array([np.bincount(owners, row, cells) for row in values]) / counts

    def _weigh(self, number: int, whole: np.ndarray, inputs: Inputs) -> np.ndarray:
        keep_to_budget()
        system, rows, linear = self._system, self._system.rows[number], self._state.rows[number]
        sizes = []
        for lengths in (system.halves, whole):
            size = system.row_sizes(number, linear, self.scales, lengths).sum(0)
            size += _MEAN_SHARE * self._means(number, size)[:, rows.owners]
            sizes.append(np.where(size > 0, size, 1.0))
        if rows.term and rows.chosen is not None and inputs.targets:
            return inputs.targets[rows.term.name][1][:, rows.chosen]
        counts = np.diff(system.starts[number])[rows.owners]
        counts = counts if rows.shares is None else 1 / rows.shares
        weights = np.maximum(1 / sizes[0], rows.measures / sizes[1]) / np.sqrt(counts)
        if rows.kind == "equation":
            return weights
        return weights * system.context.settings.boundary_weight

    def _coupling(self, k: int) -> Entries:
        """Return a cell's entries in the interface unknowns' columns: row, column and value."""
        keep_to_budget()
        found, row = [(np.empty(0, int), np.empty(0, int), np.empty(0))], 0
        for number, (interface, weights) in enumerate(
            zip(self._interface, self.weights, strict=True)
        ):
            own = slice(*self._system.starts[number][k : k + 2])
            rows = row + np.arange(weights[:, own].size)
            if interface is not None:
                found.append((rows, interface[:, own].ravel(), -weights[:, own].ravel()))
            for each in self._integrals:
                if each.number == number:
                    sections = np.tile(each.integral.sum.sections[own], len(weights))
                    values = (weights * each.slope)[:, own].ravel()
                    found.append((rows, each.first + sections, values))
            row += len(rows)
        for each in self._integrals:
            shares = each.shares(k)
            found.append(
                (row + np.arange(len(shares)), shares, -each.weights[each.integral.crossed[k]])
            )
            row += len(shares)
        rows, interface, values = map(np.concatenate, zip(*found, strict=True))
        return rows, interface, values

    def _block(self, k: int) -> tuple[np.ndarray, Entries, np.ndarray]:
        system, (rows, interface, values) = self._system, self._entries[k]
        coupling = rows, np.searchsorted(self._own_interface[k], interface), values
        if k >= len(system.cells):
            count = len(self._integrals[k - len(system.cells)].weights)
            return np.empty((0, count)), coupling, np.empty(0)
        shape = len(self.scales), system.sizes[k]
        counts = [starts[k + 1] - starts[k] for starts in system.starts]
        stated = sum(count * len(w) for count, w in zip(counts, self.weights, strict=True))
        summed = [
            each.integral.slopes(k, each.inner, shape) * each.weights[each.integral.crossed[k]]
            for each in self._integrals
        ]
        columns = np.zeros((*shape, stated))
        first, at = 0, 0  # among the cell's points, and among its rows
        for starts, count, linear, weights in zip(
            system.starts, counts, self._state.rows, self.weights, strict=True
        ):
            own = slice(starts[k], starts[k + 1])
            by_field_and_row: dict[tuple[int, int], dict[Index, np.ndarray]] = defaultdict(dict)
            for (field, index), slope in linear.by_field.items() if count else ():
                factors = slope[:, own] * weights[:, own]
                for row in np.flatnonzero(factors.any(1)).tolist():
                    by_field_and_row[field, row][index] = factors[row]
            for (field, row), parts in by_field_and_row.items():
                part = columns[field, :, at + row * count : at + (row + 1) * count]
                system.bases[k].combine(parts, slice(first, first + count), part)
            first, at = first + count, at + count * len(weights)
        columns = np.concatenate([columns, *summed], axis=2) if summed else columns
        columns[~system.used(k)] = 0
        columns = columns.reshape(-1, columns.shape[2])
        system.context.meter.spend(5e6 + 40 * columns.size)
        lengths = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        ridge = self._inputs.ridge * lengths
        if self.regularised:
            degrees = np.linalg.norm(modes(system.cells[k].counts), axis=1)
            prior = _PRIOR_SIZE * np.outer(self.scales, _PRIOR_DECAY**degrees)
            ridge = np.hypot(ridge, self._inputs.prior_weight / prior.ravel())
        return columns, coupling, np.where(lengths > 0, ridge, 1.0)

    def solve(
        self, residuals: Sequence[np.ndarray], centres: Coefficients | None = None
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the change of coefficients that undoes B sets of residuals, and what is left.

        Each kind of row's are (rows, N, B). A cell's change is (B * fields, polynomials).
        """
        batch, fields = residuals[0].shape[2], len(self.scales)
        column = FLOAT_BYTES * (len(self._owners) + fields * int(self._system.sizes.sum()))
        at_once = max(int(share_of_limit(_SIDES_SHARE) / (_SIDE_COPIES * column)), 1)
        if batch <= at_once:
            return self._solve(residuals, centres)
        # The results are there twice, in parts and joined.
        needed = column * (2 * batch + _SIDE_COPIES * at_once)
        self._solver()
        make_room(self._system.context.meter, needed, beside=self._kept)
        parts = []
        for first in range(0, batch, at_once):
            sides = [each[..., first : first + at_once] for each in residuals]
            own = slice(fields * first, fields * (first + at_once))
            parts.append(self._solve(sides, None if centres is None else [c[own] for c in centres]))
        changes, left = zip(*parts, strict=True)
        return [np.vstack(cell) for cell in zip(*changes, strict=True)], np.hstack(left)

    def _solve(
        self, residuals: Sequence[np.ndarray], centres: Coefficients | None
    ) -> tuple[list[np.ndarray], np.ndarray]:
        weighed = zip(self.weights, residuals, strict=True)
        sides = np.concatenate([(-w[..., None] * r).reshape(w.size, -1) for w, r in weighed])
        pulls = None if centres is None else [c.reshape(sides.shape[1], -1).T for c in centres]
        blocks = np.split(sides[self._order], self._cuts)
        for each in self._integrals:  # The rows that define an integral are always met.
            pairs = zip(blocks, each.integral.crossed, strict=False)
            blocks[: len(self._cuts) + 1] = [np.pad(b, [(0, len(c)), (0, 0)]) for b, c in pairs]
            blocks.append(np.zeros((len(each.weights), sides.shape[1])))
        found, left = self._solver().solve(blocks, pulls)
        return [x.T.reshape(-1, n) for x, n in zip(found, self._system.sizes, strict=False)], -left

    def step(self, state: State) -> list[np.ndarray]:
        """Return Newton's step from a state near the one that was factorised."""
        centres = [-c for c in state.coefficients] if self.regularised else None
        return self.solve([each.values[..., None] for each in state.rows], centres)[0]

    @property
    def has_integrals(self) -> bool:
        return bool(self._integrals)

    def rescale(self, factor: float) -> None:
        """Measure residuals as if the rows had been weighed for fields so many times larger."""
        self.scales, self._growth = factor * self.scales, factor * self._growth

    def misfits(self, state: State) -> np.ndarray:
        """Return the length of each cell's weighted residual, observations apart."""
        triples = zip(self._system.rows, self.weights, state.rows, strict=True)
        flat = [(w * each.values).ravel() * (r.kind != "observations") for r, w, each in triples]
        squares = np.bincount(self._owners, np.concatenate(flat) ** 2, len(self._cuts) + 1)
        return np.sqrt(squares) / self._growth

    def undetermined(self) -> np.ndarray:
        """Return whether each field can change, and leave every row as it is."""
        if self.regularised:
            loose = replace(self._inputs, prior_weight=0.0)
            return Factors(self._system, self._state, self.scales, loose).undetermined()
        random, fields = np.random.default_rng(0), len(self.scales)
        change: Coefficients = [
            random.normal(1, 0.5, (fields, size))
            * np.outer(self.scales, _PROBE_DECAY ** modes(cell.counts).sum(1))
            for cell, size in zip(self._system.cells, self._system.sizes, strict=True)
        ]
        for _ in range(2):  # The ridge lets through only what the rows do not notice.
            change = self.solve([np.zeros((*w.shape, 1)) for w in self.weights], change)[0]
        return np.abs(self._system.polynomials(change)).max(1) > _UNNOTICED * self.scales
