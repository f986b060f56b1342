"""Newton's method on a window of cells in a row, all of them at once.

The matrix is block bidiagonal. Each cell's block is solved for its traces as well as for its
residual, and one pass from the first cell to the last then carries the traces along. The
sensitivities are further right-hand sides.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kp_pinns.problem import Derivative, Estimates, Linearisation, Lineariser
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.ordinary.element import Element
from kp_pinns.spectral.step_control import PEAK_FLOOR, short_of_breaks
from kp_pinns.spectral.system import NEGLIGIBLE_SHARE

_MOST_ITERATIONS, _FORGIVEN = 12, 3  # The first steps may grow: a guess can be far off.
_BELOW_TOLERANCE = 0.03  # The steps that are still to come must add up to this share of it.
_SMALL_STEP = 1e-4  # The sensitivities are those of the last step's start, so it must be small.
_ROUNDING, _STUCK = 1e-7, 0.25  # A step this small that keeps this share of the last is rounding.
_CANCELLED = 1e-13  # A field that a step has brought below this share of the step is rounding.
_SPARSE_FROM, _SPARSE_BELOW = 300, 0.2  # Rows of a block, and the share of it that is not zero.
_MOST_ENTRIES = 2_000_000  # Of a window's blocks together.
_WORK_PER_STEP, _WORK_PER_ENTRY = 2e6, 150  # What Python adds, and what assembly costs.
_RATE = 4.0  # A resolved function's slope across a cell, over its size.


class Inflow(NamedTuple):
    """The traces at some time, with their sensitivities, (traces, unknowns)."""

    traces: np.ndarray
    sensitivities: np.ndarray


@dataclass(frozen=True)
class SolvedWindow:
    """The cells between `edges`, in the order of the march.

    Attributes:
        unknowns: The element's, (cells, fields, size).
        sensitivities: Their derivatives, (cells, B, fields, size).
        sizes: Each field's largest value in each cell, (cells, fields).
        scales: The same, but no less than a size that would matter.
    """

    element: Element
    edges: np.ndarray
    unknowns: np.ndarray
    sensitivities: np.ndarray
    sizes: np.ndarray
    scales: np.ndarray

    @property
    def tails(self) -> np.ndarray:
        """The error indicators, (cells, fields)."""
        return self.element.tails(self.unknowns) / self.scales

    def first(self, count: int) -> SolvedWindow:
        """Return the first cells alone."""
        arrays = self.unknowns, self.sensitivities, self.sizes, self.scales
        return SolvedWindow(self.element, self.edges[: count + 1], *(a[:count] for a in arrays))

    def jets(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Return all derivatives, (fields, top + 1), and their sensitivities, at end 0 or -1."""
        length = np.diff(self.edges)[end]
        maps = self.element.jets[:, :, end] / length ** np.arange(self.element.top + 1)[:, None]
        values = np.einsum("fkl,fl->fk", maps, self.unknowns[end])
        return values, np.einsum("fkl,bfl->fkb", maps, self.sensitivities[end])

    def traces(self, end: int = -1) -> Inflow:
        """Return the traces at that end."""
        return Inflow(*(each[self.element.traces] for each in self.jets(end)))


def most_cells(element: Element) -> int:
    """Return how many cells a window may have."""
    return max(_MOST_ENTRIES // (len(element.orders) * element.size) ** 2, 1)


def _solve_blocks(blocks: np.ndarray, sides: np.ndarray) -> np.ndarray:
    try:
        if blocks.shape[1] < _SPARSE_FROM or np.count_nonzero(blocks) > _SPARSE_BELOW * blocks.size:
            return np.linalg.solve(blocks, sides)
        pairs = zip(blocks, sides, strict=True)
        return np.array([splu(sparse.csc_array(block)).solve(side) for block, side in pairs])
    except (np.linalg.LinAlgError, RuntimeError):
        raise Unsolved("the linearised equation is singular") from None


class Window:
    """The equation on the cells between `edges`, which may run backwards."""

    def __init__(self, context: Context, element: Element, edges: np.ndarray) -> None:
        self._context, self.element, self.edges = context, element, edges
        self._lengths = lengths = np.diff(edges)
        self._rates = lengths ** -np.arange(element.top + 1.0)[:, None]
        times = edges[:-1, None] + lengths[:, None] * element.points[1:]
        times[:, -1] = short_of_breaks(context, edges)
        stated = context.stated
        self._equation = Lineariser(
            stated.equation, stated.geometry, stated.constants, times.reshape(-1, 1)
        )

    def held(self, values: np.ndarray) -> np.ndarray:
        """Return the unknowns of fields that keep these values."""
        element = self.element
        constant = element.unknowns(np.outer(values, np.arange(element.size) == 0))
        return np.tile(constant, (len(self._lengths), 1, 1))

    def _jets(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the derivatives in time, (fields, top + 1, cells, points)."""
        own = unknowns.swapaxes(0, 1)[:, None] @ self.element.jets.swapaxes(2, 3)
        return own * self._rates[..., None]

    def _slopes(self, linear: Linearisation, cells: slice) -> np.ndarray:
        """Return the slopes by the derivatives in s, (fields, top + 1, rows, cells, points)."""
        rates = self._rates[:, cells]
        slopes = np.zeros((len(self.element.orders), len(rates), *linear.values.shape))
        for (field, (order,)), slope in linear.by_field.items():
            slopes[field, order] = slope
        return slopes.reshape(*slopes.shape[:3], rates.shape[1], -1) * rates[:, None, :, None]

    def _scales(
        self, sizes: np.ndarray, reach: np.ndarray, residuals: np.ndarray, peaks: np.ndarray
    ) -> np.ndarray:
        """Return the fields' sizes, (cells, fields). One that is all but zero gets a larger.

        `reach` says how far each field moves each row, (cells, rows, fields).
        """
        peaks = np.maximum(np.maximum.accumulate(sizes), peaks)
        scales = np.maximum(sizes, PEAK_FLOOR * peaks)
        if sizes.shape[1] > 1 or not scales.all():
            summands = reach * sizes[:, None]
            others = (summands.sum(2) + residuals)[..., None] - summands
            natural = np.where((reach > 0) & (others > 0), others / reach, np.inf).min(1)
            scales = np.where(
                natural < np.inf, np.maximum(scales, NEGLIGIBLE_SHARE * natural), scales
            )
        return np.where(scales > 1e-250, scales, self._context.scales)

    def _from_conditions(
        self, jets: np.ndarray, changes: np.ndarray, scales: np.ndarray, estimates: Estimates
    ) -> np.ndarray:
        """Return the first traces' Newton step and sensitivities, which the conditions decide."""
        element, count, parts = self.element, len(self.element.traces[0]), []
        for condition in self._context.initial_conditions:
            linear = condition(lambda each: jets[each[0], each[1][0], 0, :1], estimates)
            slopes = self._slopes(linear, slice(1))[..., 0, 0]
            part = np.einsum("fkr,fkl->rfl", slopes, element.jets[:, :, 0]).reshape(
                -1, len(changes)
            )
            part = part @ changes
            part[:, count] += linear.values[:, 0]
            if part.shape[1] > count + 1 and linear.by_unknown:
                part[:, count + 1 :] += linear.by_unknown()[:, 0]
            parts.append(part)
        rows, units = np.vstack(parts), scales[element.traces[0]]
        rows[:, :count] *= units
        rows /= np.abs(rows[:, :count]).max(1, keepdims=True).clip(min=1e-300)
        if not np.isfinite(rows).all():
            raise Unsolved("a condition or its derivative is not finite")
        if len(rows) > count:  # Some repeat others.
            return -units[:, None] * np.linalg.lstsq(rows[:, :count], rows[:, count:])[0]
        return -units[:, None] * _solve_blocks(rows[None, :, :count], rows[None, :, count:])[0]

    def _step(
        self,
        unknowns: np.ndarray,
        inflow: Inflow | None,
        estimates: Estimates,
        peaks: np.ndarray,
        batch: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Newton's step and `batch` sensitivities, (cells, fields, size, 1 + batch).

        Return too what `_scales` needs of this linearisation.
        """
        element, (cells, fields, size) = self.element, unknowns.shape
        top, (trace_fields, trace_orders) = element.top, element.traces
        count, rows = len(trace_fields), fields * (size - top)
        jets = self._jets(unknowns)

        def jet(derivative: Derivative) -> np.ndarray:
            return jets[derivative[0], derivative[1][0], :, 1:].ravel()

        linear = self._equation(jet, estimates)
        slopes, residuals = (
            self._slopes(linear, slice(None)),
            linear.values.reshape(fields, cells, -1),
        )
        reach = np.einsum(
            "fkrcp,k->crf", np.abs(slopes), _RATE ** np.arange(top + 1) / (size - top)
        )
        misfits = np.abs(residuals).max(2).T
        if not np.isfinite(reach.sum() + misfits.sum()):
            raise Unsolved("the residual or its derivative is not finite")
        scales = self._scales(np.abs(jets[:, 0]).max(2).T, reach, misfits, peaks)
        weights = 1 / (reach @ scales[..., None])[..., 0].clip(min=1e-300)  # for the pivoting

        weighed = (slopes * weights.T[..., None]).transpose(0, 4, 3, 2, 1)
        matrix = weighed.reshape(fields, size - top, -1, top + 1) @ element.jets[:, :, 1:].swapaxes(
            1, 2
        )
        matrix = matrix.reshape(fields, size - top, cells, fields, size).transpose(2, 3, 1, 0, 4)
        sides = np.empty((cells, fields, size - top, count + 1 + batch))
        sides[..., :count] = matrix[..., trace_fields, trace_orders]
        sides[..., count] = residuals.swapaxes(0, 1)
        if batch and linear.by_unknown:
            sides[..., count + 1 :] = (
                linear.by_unknown().reshape(fields, cells, -1, batch).swapaxes(0, 1)
            )
        sides[..., count:] *= weights[..., None, None]
        found = _solve_blocks(
            matrix[..., top:].reshape(cells, rows, rows), sides.reshape(cells, rows, -1)
        )

        # Each cell's unknowns change by `changes` times (its traces' changes, 1, 1, ...).
        changes: np.ndarray = np.zeros((cells, fields, size, count + 1 + batch))
        changes[:, :, top:] = -found.reshape(sides.shape)
        changes[:, trace_fields, trace_orders, np.arange(count)] = 1
        changes = changes.reshape(cells, fields * size, -1)
        own, traces = unknowns[:, trace_fields, trace_orders], np.empty((cells, count, 1 + batch))
        if inflow is None:
            traces[0] = self._from_conditions(jets, changes[0], scales[0], estimates)
        else:
            units = self._lengths[0] ** trace_orders
            traces[0, :, 0] = inflow.traces * units - own[0]
            traces[0, :, 1:] = inflow.sensitivities * units[:, None]
        if cells > 1:
            ratios = (self._lengths[1:] / self._lengths[:-1])[:, None] ** trace_orders
            carried = ratios[..., None] * (element.outflow @ changes[:-1])
            ends = unknowns[:-1].reshape(cells - 1, -1) @ element.outflow.T
            carried[..., count] += ratios * ends - own[1:]
            for k, each in enumerate(carried):
                traces[k + 1] = each[:, :count] @ traces[k] + each[:, count:]
        step = changes[..., :count] @ traces + changes[..., count:]
        return step.reshape(cells, fields, size, -1), reach, misfits

    def solve(
        self,
        guess: np.ndarray,
        inflow: Inflow | None,
        estimates: Estimates,
        tolerance: float,
        peaks: np.ndarray,
        batch: int = 0,
    ) -> SolvedWindow:
        """Solve from an `inflow`, or else from the conditions. `batch` sensitivities are wanted.

        `peaks` are the fields' largest values before the window.
        """
        context, unknowns, last = self._context, guess, np.inf
        work = _WORK_PER_STEP + _WORK_PER_ENTRY * len(guess) * guess[0].size ** 2
        for iteration in range(_MOST_ITERATIONS):
            context.meter.spend(work)
            step, reach, misfits = self._step(unknowns, inflow, estimates, peaks, batch)
            unknowns = unknowns + step[..., 0]
            values = self.element.jets[:, 0] @ np.stack([unknowns, step[..., 0]], axis=-1)
            sizes, moved = np.abs(values).max(2).transpose(2, 0, 1)
            cancelled = sizes < _CANCELLED * moved
            unknowns[cancelled], sizes[cancelled] = 0, 0
            scales = self._scales(sizes, reach, 0 * misfits, peaks)
            length = float((moved / scales).max())
            rate = length / last
            to_come = length * rate / (1 - rate) if iteration and rate < 1 else length
            settled = to_come <= _BELOW_TOLERANCE * tolerance and length < _SMALL_STEP
            if settled or (length < _ROUNDING and rate > _STUCK):
                sensitivities = step[..., 1:].transpose(0, 3, 1, 2)
                return SolvedWindow(
                    self.element, self.edges, unknowns, sensitivities, sizes, scales
                )
            if not (rate < 1 or (iteration < _FORGIVEN and np.isfinite(length))):
                break
            last = length
        raise Unsolved("Newton's method did not converge")
