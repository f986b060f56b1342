"""The fields for given values of the unknowns: on a new mesh, or again on one that exists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kp_pinns.discretisation import (
    Cell,
    Factors,
    Given,
    Piece,
    System,
    Task,
)
from kp_pinns.training.correction.meshing import first_cells, resolve, respecting
from kp_pinns.training.correction.newton import Solved, Unsolved, newton
from kp_pinns.training.correction.slabs import FLOOR, march, with_inflow


def _plain(task: Task, cells: Sequence[Cell], on_network: bool) -> Piece:
    """Return the network with no correction, or else fields that are all but constant."""
    model, (low, high) = task.model, task.box

    def start(points: np.ndarray) -> np.ndarray:
        values = np.outer(model.offsets, np.ones(len(points)))
        if task.structure.surplus or task.structure.summed:
            # No eigenfunction is orthogonal to this, and the square's integral has a slope at it.
            shares = (points - low) / (high - low)
            values += np.outer(model.scales, np.exp(-shares @ (2 + np.arange(len(low)) ** 0.5)))
        return values * (not on_network)

    values = task.sampled(start, cells)
    return Piece(tuple(cells), values, on_network)


def _opening(task: Task) -> list[Cell]:
    cells = first_cells(task)
    if task.structure.time:
        axis, origin = task.structure.time
        end = max(task.box[:, axis], key=lambda at: abs(at - origin))
        cells = [
            cell.along(axis, *sorted((origin, origin + (end - origin) / 64))) for cell in cells
        ]
        return respecting(task, cells, axis)
    return respecting(task, cells)


def is_singular(task: Task, given: Given, on_network: bool) -> bool:
    """Return whether the rows seem to leave a field undetermined, as a pressure's constant is."""
    if task.structure.square and task.structure.time:
        return False
    cells = _opening(task)
    if len(task.model.domain) in (3, 4):  # What is left open there has low degrees too.
        counts = (int(task.structure.orders.max()) + 3,) * len(task.model.domain)
        cells = [replace(cell, counts=counts) for cell in cells]
    piece = _plain(task, cells, on_network)
    system = System(task, piece.cells, on_network)
    state = system.evaluate(piece.coefficients, given, True)
    scales = np.maximum(system.scales(state, np.zeros(1)), task.model.scales)
    return state.finite and bool(Factors(system, state, scales, given).undetermined().any())


def forward(
    task: Task, given: Given, tolerance: float, trusted: bool, earlier: Sequence[Piece] = ()
) -> Sequence[Piece]:
    """Return pieces that meet `tolerance`, from `earlier` ones or from the network if `trusted`."""
    if task.structure.time:
        return march(task, given, tolerance, earlier[0].on_network if earlier else trusted, earlier)
    if earlier:
        return resolve(task, earlier[0], given, tolerance)
    if not trusted:
        return resolve(task, _plain(task, _opening(task), False), given, tolerance)
    try:
        return resolve(task, _plain(task, _opening(task), True), given, tolerance)
    except Unsolved:
        return forward(task, given, tolerance, False)


@dataclass
class Sweep:
    """Pieces solved again on their own cells.

    Attributes:
        worst: The largest error that a cell seems to add.
        unmet: The size of what the rows' residuals alone say of the relative error.
        scales: Each field's largest scale.
        undetermined: Whether the rows leave each field open, if that was asked.
        responses: The pieces' derivatives by B things, as (B * fields) functions: by each unknown,
            then by each set of `shakes` to the observations that stand in for conditions.
        left: What no fields could meet of the rows, with its derivatives, (rows, B + 1).
        firm: Whether a prior held the correction near the network.
    """

    pieces: list[Piece]
    worst: float
    unmet: float
    scales: np.ndarray
    undetermined: np.ndarray
    responses: list[Piece]
    left: list[np.ndarray]
    firm: bool = False

    def moved(self, step: np.ndarray) -> list[Piece]:
        """Return the pieces, as far as their responses foresee them after a step."""
        moved = []
        for piece, response in zip(self.pieces, self.responses, strict=True):
            changes = (r.reshape(-1, *c.shape)[: len(step)] for c, r in _paired(piece, response))
            values = [
                c + np.tensordot(step, r, 1)
                for c, r in zip(piece.coefficients, changes, strict=True)
            ]
            moved.append(Piece(piece.cells, values, piece.on_network))
        return moved


def _paired(piece: Piece, response: Piece) -> zip[tuple[np.ndarray, np.ndarray]]:
    return zip(piece.coefficients, response.coefficients, strict=True)


def _respond(solved: Solved, given: Given, shakes: dict[str, np.ndarray], done: Sweep) -> None:
    """Add a piece's responses, which in a slab follow from those of the one before."""
    system, unknowns = solved.system, given.estimates.size
    batch = unknowns + next((each.shape[-1] for each in shakes.values()), 0)
    state, sides = system.evaluate(solved.piece.coefficients, given, True), []
    for rows, linear in zip(system.rows, state.rows, strict=True):
        side = np.zeros((*linear.values.shape, batch + 1))
        side[..., -1] = linear.values
        if linear.by_unknown:
            side[..., :unknowns] = linear.by_unknown()
        if rows.site and rows.chosen is not None:
            side[..., unknowns:-1] = -shakes[rows.site.name][:, rows.chosen]
        if rows is system.inflow:
            fields, indices = zip(*rows.traces, strict=True)
            jets = system.task.patchwork(done.responses[-1:]).jets(rows.points, indices)[0]
            jets = jets.reshape(batch, -1, *jets.shape[1:])[:, fields, range(len(fields))]
            side[..., :-1] = -np.moveaxis(jets, 0, -1)
        sides.append(side)
    changes, left = solved.factors.solve(sides)
    done.responses.append(Piece(system.cells, [c[: -len(solved.scales)] for c in changes], False))
    if system.task.structure.surplus:
        done.left.append(np.asarray(np.linalg.qr(left, mode="r")))


def sweep(
    task: Task,
    pieces: Sequence[Piece],
    given: Given,
    tolerance: float,
    shakes: dict[str, np.ndarray] | None = None,
    probe: bool = False,
) -> Sweep:
    """Solve each piece again in turn. With `shakes`, which may be empty, find the responses too."""
    none = np.zeros(len(task.model.fields))
    done = Sweep([], 0.0, 0.0, none, none > 0, [], [])
    peaks = none
    for piece in pieces:
        system = task.remembered(piece, System)
        peaks = peaks if system.inflow else none
        own = with_inflow(system, done.pieces[-1] if done.pieces else None, given)
        solved = newton(system, piece.coefficients, own, tolerance, FLOOR * peaks)
        if shakes is not None:
            _respond(solved, own, shakes, done)
        if probe and not system.inflow:
            done.undetermined |= solved.factors.undetermined()
        peaks = np.maximum(peaks, np.abs(solved.state.fields).max(1))
        done.pieces.append(solved.piece)
        done.firm |= solved.factors.firm
        done.worst = max(done.worst, solved.errors.max())
        done.unmet = float(np.hypot(done.unmet, solved.unmet))
        done.scales = np.maximum(done.scales, solved.scales)
    return done
