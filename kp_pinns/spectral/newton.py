"""Damped Newton on one mesh, with factors that are reused while the steps shrink fast.

A step is judged by the length of the next one from the same factors. This is Deuflhard's natural
monotonicity test, which does not depend on how the rows are weighted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.system import Coefficients, Inputs, State, System

_REUSE_BELOW = 0.25  # While each step is at most this share of the last, the factors serve on.
_MONOTONICITY = 0.25  # A step damped to a share s must shorten the next by this times s.
_DAMPING_DIVISOR, _LEAST_DAMPING = 3, 1e-3
# Newton is done when its next step is far below the tolerance, or far below the error that the
# mesh leaves anyway. A step that is not small is never the last, however loose those are.
_BELOW_TOLERANCE, _BELOW_MESH_ERROR, _SMALL_STEP = 0.03, 1e-3, 1e-3
_ROUNDING = 1e-7  # A step this small that does not shrink is rounding.
# Least squares may creep on in directions that its residual hardly feels. It does so when a step
# is shorter than the residual and than this, and leaves more than this share of the residual,
_CREEPING_STEP, _CREEPING_RESIDUAL = 0.01, 0.9
_UNCHANGED = 1e-3  # or when a small step changes the residual by less than this share.
_LEAST_SCALE = 1e-6  # Of a field's size in the guess: one that vanishes keeps a scale.
# The rows' weights are made for the fields' sizes. If the logarithm of one has moved by this much,
# they are made again, in the first few factorisations.
_RESCALE_BEYOND, _RESCALINGS = 3, 3


class Unsolved(Exception):
    """No solution was found. The argument says why, to a user, and so does a `remedy`.

    A failure is `final` if no other first guess could help.
    """

    def __init__(self, cause: str, remedy: str = "", final: bool = False) -> None:
        super().__init__(cause)
        self.remedy, self.final = remedy, final

    @classmethod
    def beyond(cls, context: Context, now: float, why: str = "it may blow up or end") -> Unsolved:
        """Return the failure of a march that has reached `now`."""
        assert context.structure.time is not None
        axis, origin = context.structure.time
        place = f"{list(context.geometry.bounds)[axis]} = {now:.6g}"
        return cls(f"no solution was found beyond {place}, where {why}", final=now != origin)


class Effort(NamedTuple):
    """How hard to try: so many factorisations, of which the first `forgiving` take any step."""

    factorisations: int
    damps: bool
    forgiving: int


PERSISTENT = Effort(factorisations=30, damps=True, forgiving=0)
BRIEF = Effort(factorisations=7, damps=False, forgiving=2)  # A slab is more cheaply shortened.


class Progress(NamedTuple):
    """One trial step. Lengths are relative to the fields, and infinite if it left their range.

    Attributes:
        fresh: Whether the factors were made where the step began.
        mesh_error: What the residual after the step says of the error.
    """

    damping: float
    fresh: bool
    residual_before: float
    residual: float = math.inf
    step: float = math.inf
    next_step: float = math.inf
    mesh_error: float = 0.0


class Move(Enum):
    """What follows a trial step."""

    ACCEPT_AND_REUSE = auto()
    ACCEPT_AND_FACTORISE = auto()
    REJECT_AND_FACTORISE = auto()
    DAMP = auto()
    GIVE_UP = auto()


def _is_stuck(progress: Progress) -> bool:
    """Say whether exact Newton steps have stopped shrinking, with nothing left to gain."""
    step, before, after = progress.step, progress.residual_before, progress.residual
    if not progress.fresh or not progress.next_step > _REUSE_BELOW * step:
        return False
    creeping = step < min(before, _CREEPING_STEP) and after > _CREEPING_RESIDUAL * before
    unchanged = step < _SMALL_STEP and abs(after - before) < _UNCHANGED * before
    return step < _ROUNDING or creeping or unchanged


def has_converged(progress: Progress, tolerance: float) -> bool:
    """Say whether a step was the last that is needed."""
    enough = max(_BELOW_TOLERANCE * tolerance, _BELOW_MESH_ERROR * progress.mesh_error)
    small = progress.next_step <= min(enough, _SMALL_STEP)
    return progress.damping == 1 and (small or _is_stuck(progress))


def next_move(progress: Progress, effort: Effort, factorisation: int) -> Move:
    """Decide what to do after a step that was not the last."""
    finite = math.isfinite(progress.next_step)
    shorter = progress.next_step <= (1 - _MONOTONICITY * progress.damping) * progress.step
    if finite and (shorter or progress.residual < progress.residual_before):
        fast = progress.damping == 1 and progress.next_step <= _REUSE_BELOW * progress.step
        return Move.ACCEPT_AND_REUSE if fast else Move.ACCEPT_AND_FACTORISE
    if not progress.fresh:
        return Move.REJECT_AND_FACTORISE
    if finite and factorisation < effort.forgiving:
        return Move.ACCEPT_AND_FACTORISE
    return Move.DAMP if effort.damps and progress.damping > _LEAST_DAMPING else Move.GIVE_UP


class _Point(NamedTuple):
    """A state, with Newton's step from it, each field's length of that, and its residual."""

    state: State
    step: Coefficients
    lengths: np.ndarray
    misfits: np.ndarray

    def moved(self, damping: float = 1.0) -> list[np.ndarray]:
        pairs = zip(self.state.coefficients, self.step, strict=True)
        return [coefficients + damping * change for coefficients, change in pairs]


@dataclass(frozen=True)
class _Newton:
    system: System
    inputs: Inputs
    tolerance: float
    floors: np.ndarray
    effort: Effort

    def _at(self, state: State, factors: Factors) -> _Point:
        step, reach = factors.step(state), factors.reach[self.system.rows[0].owners]
        lengths = np.abs(self.system.polynomials(step) * reach).max(1)
        return _Point(state, step, lengths, factors.misfits(state))

    def _scales(self, here: _Point, trial: State) -> np.ndarray:
        mixed = State(here.step, trial.fields, here.state.rows)
        return np.maximum(np.abs(trial.fields).max(1), self.system.scales(mixed, self.floors))

    def _needs_new_weights(self, scales: np.ndarray, factors: Factors, factorisation: int) -> bool:
        """Say whether the fields' sizes have moved apart. A common factor changes no solution."""
        if self.system.context.structure.square or factorisation >= _RESCALINGS:
            return False
        moves = np.log(scales / factors.scales)
        if np.all(np.abs(moves) < _RESCALE_BEYOND):
            return False
        if self.inputs.targets or factors.has_integrals or not np.ptp(moves) < _RESCALE_BEYOND:
            return True
        factors.rescale(math.exp(moves.mean()))
        return False

    def with_one_factorisation(self, state: State, factorisation: int) -> Solved | State:
        """Return the solution, or else the state at which to factorise next."""
        system = self.system
        factors = Factors(system, state, system.scales(state, self.floors), self.inputs)
        here, damping, fresh = self._at(state, factors), 1.0, True
        while True:
            trial = system.evaluate(here.moved(damping), self.inputs, slopes=False)
            progress = Progress(damping, fresh, residual_before=math.hypot(*here.misfits))
            if trial.finite:
                there, scales = self._at(trial, factors), self._scales(here, trial)
                progress = progress._replace(
                    residual=math.hypot(*there.misfits),
                    step=(here.lengths / scales).max(),
                    next_step=(there.lengths / scales).max(),
                    mesh_error=(there.misfits * factors.reach).max(),
                )
                if has_converged(progress, self.tolerance):
                    if self._needs_new_weights(scales, factors, factorisation):
                        return trial
                    slab = Slab(system.cells, tuple(there.moved()))
                    return Solved(slab, system, factors, trial, scales)
            match next_move(progress, self.effort, factorisation):
                case Move.ACCEPT_AND_REUSE:
                    # The rows keep the linearisation that the factors were made from.
                    here, fresh = there._replace(state=replace(trial, rows=state.rows)), False
                case Move.ACCEPT_AND_FACTORISE:
                    return trial
                case Move.REJECT_AND_FACTORISE:
                    return here.state
                case Move.DAMP:
                    damping /= _DAMPING_DIVISOR
                case Move.GIVE_UP:
                    raise Unsolved("Newton's method did not converge")


def newton(
    system: System,
    guess: Coefficients,
    inputs: Inputs,
    tolerance: float,
    floors: np.ndarray,
    effort: Effort = PERSISTENT,
) -> Solved:
    """Solve from `guess`, until a step is well below `tolerance` of the fields' sizes.

    No field's size is taken below its entry in `floors`.
    """
    state = system.evaluate(system.admissible(guess), inputs, slopes=True)
    if not state.finite:
        raise Unsolved("the residual or its derivative is not finite")
    floors = np.maximum(floors, _LEAST_SCALE * np.abs(state.fields).max(1))
    method = _Newton(system, inputs, tolerance, floors, effort)
    for factorisation in range(effort.factorisations):
        reached = method.with_one_factorisation(state, factorisation)
        if isinstance(reached, Solved):
            return reached
        state = system.evaluate(reached.coefficients, inputs, slopes=True)
        if not state.finite:
            break
    raise Unsolved("Newton's method did not converge")
