"""The network's training loop: its steps, its best weights, and its checkpoints."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kp_pinns.control import Controller, Stop
from kp_pinns.files import check_writable, pack, read_arrays, unpack, write_arrays
from kp_pinns.pinn.adaptation import Adaptation
from kp_pinns.pinn.checks import worst_residual
from kp_pinns.pinn.discretisation import Discretisation, TrainingState
from kp_pinns.pinn.norms import Norm
from kp_pinns.pinn.optimizers.adam import Adam, AdamDescent
from kp_pinns.pinn.optimizers.base import Descent
from kp_pinns.pinn.optimizers.gauss_newton import GaussNewton, GaussNewtonDescent
from kp_pinns.pinn.optimizers.lbfgs import LBFGS, LBFGSDescent
from kp_pinns.spectral import PiecewisePolynomial, Slab, restore_cells, store_cells

Optimizer = GaussNewton | LBFGS | Adam

CHECKPOINT_FORMAT = 4
CHECKPOINT_SECONDS = 30.0
_SETBACK = 3.0  # An earlier loss's weights are kept if their residual was this much smaller.
_DESCENTS: dict[type, Any] = {
    GaussNewton: GaussNewtonDescent,
    LBFGS: LBFGSDescent,
    Adam: AdamDescent,
}


def _section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}


class Training:
    """A network in training. `best` has the lowest loss since the loss last changed.

    Its checkpoint also holds the finished slabs of a march, which it gives back as `resumed`.
    `mishap` says why the checkpoint could not be written, if that happened.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        optimizer: Optimizer,
        weights: np.ndarray,
        adaptation: Adaptation | None,
        controller: Controller,
        checkpoint: Path | None = None,
        problem: int = 0,
    ) -> None:
        self._optimizer, self.adaptation = optimizer, adaptation
        self._controller, self.checkpoint, self._problem = controller, checkpoint, problem
        self._earlier: list[TrainingState] = []
        self.resumed: PiecewisePolynomial | None = None
        self.mishap, self._saved = "", controller.seconds
        self._restart(discretisation, weights)
        self.record(self.best)
        if checkpoint:
            check_writable(checkpoint, "the checkpoint")
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)
            self._saved = controller.seconds

    def record(self, state: TrainingState) -> None:
        """Count a state as an iteration of this problem."""
        estimates = state.discretisation.model.estimates(state.weights).constants
        unknowns = (value for value, _ in estimates.values())
        self._controller.record(state.loss, unknowns, self._problem)

    def _restart(self, discretisation: Discretisation, weights: np.ndarray) -> None:
        descent = _DESCENTS[type(self._optimizer)]
        self._descent: Descent = descent(self._optimizer, discretisation.objective(), weights)
        # One assignment, so that Ctrl-C cannot part the weights from their model.
        self.best = TrainingState(self._descent.loss, weights, discretisation)

    def _iterate(self) -> Stop | None:
        descent, discretisation = self._descent, self.best.discretisation
        stop = descent.step()
        now = TrainingState(descent.loss, descent.weights, discretisation)
        self.best = now if now.loss < self.best.loss else self.best
        self.record(now)
        if self.adaptation and not (stop and stop.status == "diverged"):
            change, stop = self.adaptation.review(now, stop)
            if change is not None:  # The loss is a new one, so the old best says nothing of it.
                self._earlier.append(self.best)
                self._restart(*change)
                if isinstance(self._descent, GaussNewtonDescent):
                    self._descent.take_over(descent)
        return stop

    def run(self, enough: Callable[[], Stop | None]) -> Stop:
        """Train until the budget, the optimiser, the callback or `enough` says stop."""
        controller = self._controller
        step_seconds = 0.0
        while not (stop := controller.over(step_seconds, self._problem)):
            before = controller.seconds
            stop = self._iterate()
            step_seconds = controller.seconds - before
            asked = controller.report(self.best, f"loss {self.best.loss:.1e}", self._problem)
            if stop := asked or stop or enough():
                break
            if self.checkpoint_is_due:
                self.save()
        return stop

    def kept(self) -> TrainingState:
        """Return the best state of the whole run: a change of the loss may have set it back."""
        if not self._earlier or any(s.target is not None for s in self.best.discretisation.terms):
            return self.best
        last, states = self.best.discretisation, [self.best, *self._earlier]
        residuals = [
            worst_residual(replace(last, model=each.discretisation.model), each.weights)
            * (1 if each is self.best else _SETBACK)
            for each in states
        ]
        return states[int(np.argmin(residuals))]

    @property
    def checkpoint_is_due(self) -> bool:
        return (
            bool(self.checkpoint) and self._controller.seconds - self._saved >= CHECKPOINT_SECONDS
        )

    def save(self, slabs: Sequence[Slab] = ()) -> None:
        """Write the checkpoint, if there is one. If that fails, the run goes on without it."""
        if self.checkpoint is None:
            return
        arrays = {"history": np.array(self._controller.histories[0]), "best": self.best.weights}
        arrays |= {f"descent.{n}": a for n, a in self._descent.state().items()}
        if self.adaptation:
            state = self.adaptation.state(self.best.discretisation)
            arrays |= {f"adaptation.{n}": a for n, a in state.items()}
        header = {"optimizer": repr(self._optimizer), "best_loss": self.best.loss}
        if slabs:
            geometry = self.best.discretisation.model.geometry
            arrays |= store_cells(PiecewisePolynomial(slabs, geometry), "cells")
        arrays = pack("checkpoint", CHECKPOINT_FORMAT, header, arrays)
        try:
            write_arrays(self.checkpoint, arrays, compress=False)
        except OSError as error:
            self.mishap = f"The checkpoint could not be written, and the run went on: {error}."
        self._saved = self._controller.seconds

    def remove_checkpoint(self) -> None:
        if self.checkpoint:
            with suppress(OSError):  # Its folder may be gone, or closed.
                self.checkpoint.unlink()

    def _first_losses(self, version: int) -> list[float]:
        """Return what this run's first loss may have been when a checkpoint was written."""
        loss, weights, discretisation = self.best
        if version > 1:
            return [loss]
        # In format 1, a norm's bare name stood for `Norm` with its defaults.
        norms = [
            Norm(**vars(norm)) for norm in (discretisation.norm, discretisation.observation_norm)
        ]
        return [
            loss,
            replace(discretisation, norm=norms[0], observation_norm=norms[1]).loss(weights),
        ]

    def _resume(self, path: Path) -> None:
        arrays = read_arrays(path, "checkpoint")
        header = unpack(arrays, "checkpoint", CHECKPOINT_FORMAT, str(path))
        history, adapted = arrays["history"], _section(arrays, "adaptation.")
        # The first loss depends on the problem, the seed and every setting, so it identifies a run.
        firsts = self._first_losses(header["format"])
        same_start = any(math.isclose(history[0, 2], loss, rel_tol=1e-9) for loss in firsts)
        discretisation = self.best.discretisation
        # Before format 3 a kernel norm off the grid was another, whose loss cannot be checked.
        off_grid = any(term.axes is None and term.target is None for term in discretisation.terms)
        outdated = (
            header["format"] < 3 and off_grid and discretisation.norm.method in ("kp", "rkhs")
        )
        if outdated:  # A network that may have been widened has its sizes in the file.
            same_start = bool(adapted) or arrays["best"].shape == self.best.weights.shape
        same_way = header["optimizer"] == repr(self._optimizer)
        if not (same_start and same_way and bool(adapted) == bool(self.adaptation)):
            raise ValueError(
                f"the checkpoint {path} belongs to another problem, seed or setting. Delete it, "
                "or name another."
            )
        discretisation = (
            self.adaptation.restore(discretisation, adapted) if self.adaptation else discretisation
        )
        if header["format"] == 1 or outdated:  # Its loss was another, so only its weights serve.
            self._restart(discretisation, arrays["best"])
        else:
            self._restart(discretisation, arrays["descent.weights"])
            self._descent.restore(_section(arrays, "descent."))
            self.best = TrainingState(header["best_loss"], arrays["best"], discretisation)
        self.resumed = restore_cells(arrays, "cells", discretisation.model.geometry)
        self._controller.resume(history, afresh=self.resumed is not None)
