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

_MOST_ITERATIONS = 12  # A window that needs more is solved sooner by shortening it.
_FORGIVEN = 3  # So many first steps may grow: a guess can be far off.
_BELOW_TOLERANCE = 0.03  # The steps that are still to come must add up to this share of it.
_SMALL_STEP = 1e-4  # The sensitivities are those of the last step's start, so it must be small.
# A step below the first of these, which keeps the second as its share of the last, is rounding.
_ROUNDING = 1e-7
_STUCK = 0.25
_CANCELLED = 1e-13  # A field that a step has brought below this share of the step is rounding.
# Sparse factors pay for a block of so many rows, of which at most this share is not zero.
_SPARSE_FROM = 300
_SPARSE_BELOW = 0.2
_MOST_ENTRIES = 2_000_000  # Of a window's blocks together: 16 MB for each copy.
_WORK_PER_STEP = 2e6  # What Python adds, in multiply-adds.
_WORK_PER_ENTRY = 150  # What assembly costs, for each entry of a block.
_LEAST_SCALE = 1e-250  # A field below this has no size of its own: its weights would overflow.
_TINY = 1e-300  # Keeps a row of zeros from being divided by zero.
_RATE = 4.0  # A resolved function's slope across a cell, over its size.


class Inflow(NamedTuple):
    """The traces at some time, with their sensitivities, (traces, unknowns)."""

    traces: np.ndarray
    sensitivities: np.ndarray


class _Linearised(NamedTuple):
    """The equation at a window's collocation points.

    Attributes:
        slopes: By the derivatives in s, (fields, top + 1, rows, cells, points).
        residuals: (rows, cells, points).
        by_unknown: Their derivatives by the unknowns, (rows, cells, points, batch), if any.
        reach: How far each field moves each row, (cells, rows, fields).
        misfits: Each row's largest residual, (cells, rows).
    """

    slopes: np.ndarray
    residuals: np.ndarray
    by_unknown: np.ndarray | None
    reach: np.ndarray
    misfits: np.ndarray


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
        return SolvedWindow(
            element=self.element,
            edges=self.edges[: count + 1],
            unknowns=self.unknowns[:count],
            sensitivities=self.sensitivities[:count],
            sizes=self.sizes[:count],
            scales=self.scales[:count],
        )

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


def _has_converged(length: float, last: float, tolerance: float) -> bool:
    """Say whether Newton's method may end with a step of this `length`, which follows `last`."""
    rate = length / last
    to_come = length
    if last < np.inf and rate < 1:  # The sum of a geometric series.
        to_come = length * rate / (1 - rate)
    is_settled = to_come <= _BELOW_TOLERANCE * tolerance and length < _SMALL_STEP
    is_rounding = length < _ROUNDING and rate > _STUCK
    return is_settled or is_rounding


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
        return np.where(scales > _LEAST_SCALE, scales, self._context.scales)

    def _from_conditions(
        self, jets: np.ndarray, changes: np.ndarray, scales: np.ndarray, estimates: Estimates
    ) -> np.ndarray:
        """Return the first traces' Newton step and sensitivities, which the conditions decide."""
        element = self.element
        count = len(element.traces[0])
        parts = []
        for condition in self._context.initial_conditions:
            linear = condition(lambda each: jets[each[0], each[1][0], 0, :1], estimates)
            slopes = self._slopes(linear, slice(1))[..., 0, 0]
            by_cell = np.einsum("fkr,fkl->rfl", slopes, element.jets[:, :, 0])
            part = by_cell.reshape(-1, len(changes)) @ changes
            part[:, count] += linear.values[:, 0]
            if part.shape[1] > count + 1 and linear.by_unknown:
                part[:, count + 1 :] += linear.by_unknown()[:, 0]
            parts.append(part)

        rows = np.vstack(parts)
        units = scales[element.traces[0]]
        rows[:, :count] *= units
        rows /= np.abs(rows[:, :count]).max(1, keepdims=True).clip(min=_TINY)
        if not np.isfinite(rows).all():
            raise Unsolved("a condition or its derivative is not finite")
        if len(rows) > count:  # Some repeat others.
            return -units[:, None] * np.linalg.lstsq(rows[:, :count], rows[:, count:])[0]
        return -units[:, None] * _solve_blocks(rows[None, :, :count], rows[None, :, count:])[0]

    def _linearise(self, jets: np.ndarray, estimates: Estimates, batch: int) -> _Linearised:
        """Linearise the equation about the fields with these `jets`."""
        fields, _, cells, _ = jets.shape
        top = self.element.top
        points = self.element.size - top

        def jet(derivative: Derivative) -> np.ndarray:
            field, (order,) = derivative
            return jets[field, order, :, 1:].ravel()

        linear = self._equation(jet, estimates)
        slopes = self._slopes(linear, slice(None))
        residuals = linear.values.reshape(fields, cells, points)
        reach = np.einsum("fkrcp,k->crf", np.abs(slopes), _RATE ** np.arange(top + 1) / points)
        misfits = np.abs(residuals).max(2).T
        if not np.isfinite(reach.sum() + misfits.sum()):
            raise Unsolved("the residual or its derivative is not finite")
        by_unknown = None
        if batch and linear.by_unknown:
            by_unknown = linear.by_unknown().reshape(fields, cells, points, batch)
        return _Linearised(slopes, residuals, by_unknown, reach, misfits)

    def _jacobian(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each cell's block with weighted rows, (cells, rows, points, fields, size)."""
        fields, orders, _, cells, points = slopes.shape
        weighted = (slopes * weights.T[..., None]).transpose(0, 4, 3, 2, 1)
        maps = self.element.jets[:, :, 1:].swapaxes(1, 2)
        blocks = weighted.reshape(fields, points, -1, orders) @ maps
        return blocks.reshape(fields, points, cells, fields, -1).transpose(2, 3, 1, 0, 4)

    def _condense(self, linear: _Linearised, scales: np.ndarray, batch: int) -> np.ndarray:
        """Solve each cell in terms of its traces, which is static condensation.

        The result is (cells, fields * size, traces + 1 + batch). Its first columns say how a cell's
        unknowns follow each trace. The others are Newton's step and the sensitivities, were the
        traces to stay as they are.
        """
        top, size = self.element.top, self.element.size
        trace_fields, trace_orders = self.element.traces
        count = len(trace_fields)
        fields, cells, points = linear.residuals.shape
        # Rows of one size, for the pivoting.
        weights = 1 / (linear.reach @ scales[..., None])[..., 0].clip(min=_TINY)
        jacobian = self._jacobian(linear.slopes, weights)

        sides = np.zeros((cells, fields, points, count + 1 + batch))
        sides[..., :count] = jacobian[..., trace_fields, trace_orders]
        sides[..., count] = linear.residuals.swapaxes(0, 1)
        if linear.by_unknown is not None:
            sides[..., count + 1 :] = linear.by_unknown.swapaxes(0, 1)
        sides[..., count:] *= weights[..., None, None]
        rows = fields * points
        blocks = jacobian[..., top:].reshape(cells, rows, rows)
        found = _solve_blocks(blocks, sides.reshape(cells, rows, -1))

        changes = np.zeros((cells, fields, size, count + 1 + batch))
        changes[:, :, top:] = -found.reshape(sides.shape)
        changes[:, trace_fields, trace_orders, np.arange(count)] = 1
        return changes.reshape(cells, fields * size, -1)

    def _from_inflow(self, inflow: Inflow, unknowns: np.ndarray) -> np.ndarray:
        """Return the first traces' Newton step and sensitivities, which an inflow decides."""
        trace_fields, trace_orders = self.element.traces
        units = self._lengths[0] ** trace_orders
        first = np.empty((len(units), 1 + inflow.sensitivities.shape[1]))
        first[:, 0] = inflow.traces * units - unknowns[0, trace_fields, trace_orders]
        first[:, 1:] = inflow.sensitivities * units[:, None]
        return first

    def _carry(self, first: np.ndarray, changes: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """Return the step and the sensitivities of every cell's traces, from the `first` cell's.

        Each cell starts where the last one ends. The result is (cells, traces, 1 + batch).
        """
        cells, count = len(unknowns), len(first)
        traces = np.empty((cells, *first.shape))
        traces[0] = first
        if cells == 1:
            return traces
        outflow = self.element.outflow
        trace_fields, trace_orders = self.element.traces
        # A trace is a derivative by its own cell's time.
        ratios = (self._lengths[1:] / self._lengths[:-1])[:, None] ** trace_orders
        carried = ratios[..., None] * (outflow @ changes[:-1])
        ends = unknowns[:-1].reshape(cells - 1, -1) @ outflow.T
        carried[..., count] += ratios * ends - unknowns[1:, trace_fields, trace_orders]
        for k, each in enumerate(carried):
            traces[k + 1] = each[:, :count] @ traces[k] + each[:, count:]
        return traces

    def _step(
        self,
        unknowns: np.ndarray,
        inflow: Inflow | None,
        estimates: Estimates,
        peaks: np.ndarray,
        batch: int,
    ) -> tuple[np.ndarray, _Linearised]:
        """Return Newton's step and `batch` sensitivities, (cells, fields, size, 1 + batch).

        Return too the linearisation that they come from.
        """
        jets = self._jets(unknowns)
        linear = self._linearise(jets, estimates, batch)
        sizes = np.abs(jets[:, 0]).max(2).T
        scales = self._scales(sizes, linear.reach, linear.misfits, peaks)
        changes = self._condense(linear, scales, batch)
        if inflow is None:
            first = self._from_conditions(jets, changes[0], scales[0], estimates)
        else:
            first = self._from_inflow(inflow, unknowns)
        traces = self._carry(first, changes, unknowns)
        count = len(first)
        step = changes[..., :count] @ traces + changes[..., count:]
        return step.reshape(*unknowns.shape, -1), linear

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
        unknowns, last = guess, np.inf
        work = _WORK_PER_STEP + _WORK_PER_ENTRY * len(guess) * guess[0].size ** 2
        was_cancelled = np.zeros(guess.shape[:2], bool)
        for iteration in range(_MOST_ITERATIONS):
            self._context.meter.spend(work)
            step, linear = self._step(unknowns, inflow, estimates, peaks, batch)
            unknowns = unknowns + step[..., 0]

            values = self.element.jets[:, 0] @ np.stack([unknowns, step[..., 0]], axis=-1)
            sizes, moved = np.abs(values).max(2).transpose(2, 0, 1)
            cancelled = sizes < _CANCELLED * moved
            was_cancelled |= cancelled
            if was_cancelled.all():  # Coupled fields would hand their rounding to and fro for ever.
                cancelled, was_cancelled = was_cancelled, np.zeros_like(cancelled)
            unknowns[cancelled] = 0
            sizes[cancelled] = 0
            scales = self._scales(sizes, linear.reach, np.zeros(linear.misfits.shape), peaks)
            length = float((moved / scales).max())

            if _has_converged(length, last, tolerance):
                return SolvedWindow(
                    element=self.element,
                    edges=self.edges,
                    unknowns=unknowns,
                    sensitivities=step[..., 1:].transpose(0, 3, 1, 2),
                    sizes=sizes,
                    scales=scales,
                )
            is_forgiven = iteration < _FORGIVEN and np.isfinite(length)
            if not (length < last or is_forgiven):
                break
            last = length
        raise Unsolved("Newton's method did not converge")
