"""Newton's method on one piece's cells, and what its result says of each cell's error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kp_pinns.discretisation import (
    NOT_MET,
    Coefficients,
    Factors,
    Given,
    Piece,
    State,
    System,
    folded,
)

_FAST = 0.25  # While steps shrink by this factor, the old factors serve.
_ROUNDING = 1e-7  # A step this small that does not shrink is rounding.
_TRUSTED = 0.1  # A network that needs a larger correction than this is only in the way.
_HELP = 3.0
_BULK, _RESOLVED = 0.9, 100.0  # of the volume; and a residual over the tails that cannot cause it


class Unsolved(Exception):
    """Newton's method did not converge. The argument says so to a user."""


@dataclass(frozen=True)
class Solved:
    """A piece that meets its rows as well as its cells allow."""

    piece: Piece
    system: System
    factors: Factors
    state: State
    scales: np.ndarray

    def _amplitudes(self, start: int, stop: int, piece: Piece | None = None) -> np.ndarray:
        found = self.system.amplitudes((piece or self.piece).coefficients, start, stop)
        return found / self.scales[:, None]

    @cached_property
    def field_tails(self) -> np.ndarray:
        """The relative size of the highest degrees, (cells, fields, d)."""
        structure = self.system.task.structure
        return self._amplitudes(0, 2 + structure.square * int(np.ptp(structure.orders)))

    @cached_property
    def tails(self) -> np.ndarray:
        """The same for the worst field, (cells, d)."""
        return self.field_tails.max(1)

    @cached_property
    def decay(self) -> np.ndarray:
        """How much smaller the tails are than the degrees four below them, (cells, d)."""
        return self.tails / np.maximum(self._amplitudes(4, 6).max(1), 1e-300)

    @cached_property
    def misfits(self) -> np.ndarray:
        """Each cell's weighted residual."""
        return self.factors.misfits(self.state)

    @cached_property
    def errors(self) -> np.ndarray:
        """What each cell seems to add to the relative error, by its tails or by its residual."""
        by_tails = (self.tails * self.factors.importance).max(1)
        if self.system.task.structure.surplus:  # Its residual may be that of a wrong eigenvalue.
            return by_tails
        return np.maximum(by_tails, 0.1 * self.misfits * self.factors.reach)

    @property
    def unmet(self) -> float:
        """The size of what the rows' residuals alone say of the relative error.

        Terms that contradict each other leave a residual in cells that are resolved, which finer
        cells only share out. So there the shares are added up, in the bulk of the domain: the
        smallest cells lie at singular points, where some residual must stay.
        """
        volumes = self.factors.volumes
        order = np.argsort(-volumes)
        before = np.cumsum(volumes[order] ** 2) - volumes[order] ** 2
        bulk = order[before < _BULK * np.sum(volumes**2)]
        clash = self.misfits[bulk] @ (self.misfits > _RESOLVED * self.tails.max(1))[bulk]
        if clash > NOT_MET and not self.system.task.structure.free:
            return float(clash)
        return 0.1 * float(np.linalg.norm(self.misfits * volumes))

    @property
    def network_helps(self) -> bool:
        """Whether the network is nearly right, and leaves the polynomials less to resolve."""
        task = self.system.task
        if self.factors.firm:  # It follows the noise less than the polynomials would.
            return True
        share = np.abs(self.system.polynomials(self.piece.coefficients)).max(1) / self.scales
        if share.max() > _TRUSTED or (task.model.scales > 1e3 * self.scales).any():
            return False
        if task.network_leads:
            return True
        if task.model.unknowns:  # The cells must resolve the responses, which are as sharp as it.
            return False
        alone = self._amplitudes(0, 2, folded(task, self.piece))
        return bool(alone.max() > _HELP * self._amplitudes(0, 2).max())


def _moved(coefficients: Coefficients, step: Coefficients, share: float = 1.0) -> list[np.ndarray]:
    return [c + share * change for c, change in zip(coefficients, step, strict=True)]


def newton(
    system: System,
    guess: Coefficients,
    given: Given,
    tolerance: float,
    floors: np.ndarray,
    patient: bool = True,
) -> Solved:
    """Solve from `guess`, until a step is well below `tolerance` of the fields' sizes.

    A step is judged by the length of the next one from the same factors (Deuflhard's test), which
    does not depend on the rows' weights. An impatient solve takes only full steps, and few: a slab
    is more cheaply shortened. No field's scale is taken below its entry in `floors`.
    """
    state, owners = system.evaluate(system.admissible(guess), given, True), system.rows[0].owners
    if not state.finite:
        raise Unsolved("the residual or its derivative is not finite")
    floors = np.maximum(floors, 1e-6 * np.abs(state.fields).max(1))
    for attempt in range(30 if patient else 7):
        factors = Factors(system, state, system.scales(state, floors), given)

        def length(step: Coefficients, factors: Factors = factors) -> np.ndarray:
            return np.abs(system.polynomials(step) * factors.reach[owners]).max(1)

        step, share, fresh = factors.step(state), 1.0, True
        lengths, misfit = length(step), math.hypot(*factors.misfits(state))
        while True:
            trial = system.evaluate(_moved(state.coefficients, step, share), given, False)
            size = after = left = np.inf
            if trial.finite:
                following = factors.step(trial)
                scales = np.maximum(floors, np.abs(trial.fields).max(1))
                scales = np.maximum(
                    scales, system.scales(State(step, trial.fields, state.rows), floors)
                )
                next_lengths, left = length(following), math.hypot(*factors.misfits(trial))
                size, after = (lengths / scales).max(), (next_lengths / scales).max()
                enough = max(
                    0.03 * tolerance, 1e-3 * (factors.misfits(trial) * factors.reach).max()
                )
                steady = np.all(np.abs(np.log(scales / factors.scales)) < 3)
                # Least squares may creep on in directions that its residual hardly feels.
                stuck = size < max(_ROUNDING, min(misfit, 0.01)) and left > 0.9 * misfit
                stuck |= size < 1e-3 and abs(left - misfit) < 1e-3 * misfit
                stuck = fresh and after > _FAST * size and (stuck or size < _ROUNDING)
                if share == 1 and (after <= min(enough, 1e-3) or stuck):
                    if not steady and not system.task.structure.square and attempt < 3:
                        state = trial  # The rows' weights were made for other sizes.
                        break
                    final = tuple(_moved(trial.coefficients, following))
                    piece = Piece(system.cells, final, system.on_network)
                    return Solved(piece, system, factors, trial, scales)
            better = np.isfinite(after) and (after <= (1 - share / 4) * size or left < misfit)
            if better and share == 1 and after <= _FAST * size:
                state, fresh = State(trial.coefficients, trial.fields, state.rows), False
                step, lengths, misfit = following, next_lengths, left
            elif better or (fresh and not patient and attempt < 2 and np.isfinite(after)):
                state = trial
                break
            elif not fresh:
                break
            elif patient and share > 1e-3:
                share /= 3
            else:
                raise Unsolved("Newton's method did not converge")
        state = system.evaluate(state.coefficients, given, True)
        if not state.finite:
            break
    raise Unsolved("Newton's method did not converge")
