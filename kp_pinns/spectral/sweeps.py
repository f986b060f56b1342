"""Solving again on meshes that exist: for a check, or for a fit's sensitivities."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kp_pinns.spectral.context import Context
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.lines import trajectory as lines
from kp_pinns.spectral.lines.choice import meshing_of
from kp_pinns.spectral.marching import with_inflow
from kp_pinns.spectral.newton import newton
from kp_pinns.spectral.ordinary.trajectory import Trajectory, element_of
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.step_control import PEAK_FLOOR
from kp_pinns.spectral.system import Inputs, System

_BYTES_PER_SIDE = 32  # Of an entry of the right-hand sides, with the copies that a solve makes.


@dataclass
class Sweep:
    """Slabs solved again on their own cells.

    Attributes:
        worst: The largest error that a cell seems to add.
        unmet: The size of what the rows' residuals alone say of the relative error.
        scales: Each field's largest scale.
        undetermined: Whether the rows leave each field open, if that was asked.
        sensitivities: The slabs' derivatives, as (B * fields) functions: by each unknown, then by
            each perturbation of the observations that stand in for conditions.
        left: What no fields could meet of the rows, with its derivatives, (rows, B + 1).
        regularised: Whether a prior held the fields near the background.
    """

    slabs: list[Slab]
    worst: float
    unmet: float
    scales: np.ndarray
    undetermined: np.ndarray
    sensitivities: list[Slab]
    left: list[np.ndarray]
    regularised: bool = False

    def moved(self, step: np.ndarray) -> list[Slab]:
        """Return the slabs, as far as their sensitivities foresee them after a step."""
        moved = []
        for slab, sensitivity in zip(self.slabs, self.sensitivities, strict=True):
            values: Any = _moved(slab.coefficients, sensitivity.coefficients, step)
            moved.append(Slab(slab.cells, values))
        return moved


def _moved(coefficients: Any, sensitivities: Any, step: np.ndarray) -> Any:
    """Move the coefficients of one cell, of a list of cells, or of an array of like ones."""
    if not isinstance(coefficients, np.ndarray):
        return [_moved(*pair, step) for pair in zip(coefficients, sensitivities, strict=True)]
    changes = np.reshape(
        sensitivities, (*coefficients.shape[:-2], -1, np.prod(coefficients.shape[-2:]))
    )
    return coefficients + (step @ changes[..., : len(step), :]).reshape(coefficients.shape)


def _along_lines(
    context: Context,
    slabs: Sequence[Slab],
    inputs: Inputs,
    tolerance: float,
    batch: int,
    done: Sweep,
) -> None:
    meshing = meshing_of(context, inputs.estimates, slabs[0])
    assert context.structure.time is not None
    time, origin = context.structure.time
    for _, run in itertools.groupby(slabs, key=lambda slab: slab.box[0][time] >= origin):
        own = list(run)
        stages = lines.stages_of(meshing, own[0])
        trajectory = lines.Trajectory(
            meshing, inputs.estimates, tolerance, stages, batch, context.guess
        )
        for slab in own:
            trajectory.follow(slab)
        fields = trajectory.slabs()
        done.slabs += fields
        done.sensitivities += trajectory.sensitivities()
        done.worst = max(done.worst, *(slab.worst for slab in fields))
        done.scales = np.maximum(done.scales, trajectory.scales)


def _along_time(
    context: Context,
    slabs: Sequence[Slab],
    inputs: Inputs,
    tolerance: float,
    batch: int,
    done: Sweep,
) -> None:
    for slab in slabs:
        element = element_of(context, slab.cells[0].counts[0])
        trajectory = Trajectory(context, element, inputs.estimates, tolerance, batch)
        trajectory.follow(slab)
        done.slabs.append(trajectory.slab(slab.cells))
        done.sensitivities += [trajectory.sensitivities(tuple(slab.cells))] if batch else []
        done.worst = max(done.worst, done.slabs[-1].worst)
        done.scales = np.max([done.scales, *(w.scales.max(0) for w in trajectory.windows)], 0)


def _add_sensitivities(
    solved: Solved, inputs: Inputs, perturbations: dict[str, np.ndarray], done: Sweep
) -> None:
    """Add a slab's sensitivities, which follow from those of the one before."""
    system, unknowns = solved.system, inputs.estimates.size
    batch = unknowns + next((each.shape[-1] for each in perturbations.values()), 0)
    count = sum(each.values.size for each in solved.state.rows)
    system.context.meter.reserve(_BYTES_PER_SIDE * count * batch)
    state, sides = system.evaluate(solved.slab.coefficients, inputs, True), []
    for rows, linear in zip(system.rows, state.rows, strict=True):
        side = np.zeros((*linear.values.shape, batch + 1))
        side[..., -1] = linear.values
        if linear.by_unknown:
            side[..., :unknowns] = linear.by_unknown()
        if rows.term and rows.chosen is not None:
            side[..., unknowns:-1] = -perturbations[rows.term.name][:, rows.chosen]
        if rows is system.inflow:
            fields, indices = zip(*rows.traces, strict=True)
            jets = system.context.polynomials(done.sensitivities[-1:]).jets(rows.points, indices)[0]
            jets = jets.reshape(batch, -1, *jets.shape[1:])[:, fields, range(len(fields))]
            side[..., :-1] = -np.moveaxis(jets, 0, -1)
        sides.append(side)
    changes, left = solved.factors.solve(sides)
    done.sensitivities.append(Slab(system.cells, [c[: -len(solved.scales)] for c in changes]))
    if system.context.structure.surplus:
        done.left.append(np.asarray(np.linalg.qr(left, mode="r")))


def sweep(
    context: Context,
    slabs: Sequence[Slab],
    inputs: Inputs,
    tolerance: float,
    perturbations: dict[str, np.ndarray] | None = None,
    probe: bool = False,
) -> Sweep:
    """Solve each slab in turn. With `perturbations`, even empty ones, find the sensitivities."""
    none = np.zeros(context.field_count)
    done = Sweep([], 0.0, 0.0, none, none > 0, [], [])
    if context.is_ordinary_march or slabs[0].cells[0].full:
        batch = 0 if perturbations is None else inputs.estimates.size
        follow = _along_time if context.is_ordinary_march else _along_lines
        follow(context, slabs, inputs, tolerance, batch, done)
        return done
    peaks = none
    for slab in slabs:
        system = context.remembered(slab, System)
        peaks = peaks if system.inflow else none
        own = with_inflow(system, done.slabs[-1] if done.slabs else None, inputs)
        solved = newton(system, slab.coefficients, own, tolerance, PEAK_FLOOR * peaks)
        if perturbations is not None:
            _add_sensitivities(solved, own, perturbations, done)
        if probe and not system.inflow:
            done.undetermined |= solved.factors.undetermined()
        peaks = np.maximum(peaks, np.abs(solved.state.fields).max(1))
        done.slabs.append(solved.slab)
        done.regularised |= solved.factors.regularised
        done.worst = max(done.worst, solved.errors.max())
        done.unmet = float(np.hypot(done.unmet, solved.unmet))
        done.scales = np.maximum(done.scales, solved.scales)
    return done
