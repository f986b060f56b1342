"""The network's training loop: its steps, its best weights, and its checkpoints."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kp_pinns.discretisation import Discretisation, Norm, worst_residual
from kp_pinns.files import pack, read_arrays, unpack, write_arrays
from kp_pinns.training.adaptation import Adaptation
from kp_pinns.training.monitor import Best, Monitor
from kp_pinns.training.optimizers.adam import Adam, AdamDescent
from kp_pinns.training.optimizers.base import Descent, Stop
from kp_pinns.training.optimizers.gauss_newton import GaussNewton, GaussNewtonDescent
from kp_pinns.training.optimizers.lbfgs import LBFGS, LBFGSDescent

Optimizer = GaussNewton | LBFGS | Adam

CHECKPOINT_FORMAT = 3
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
    """A network in training. `best` has the lowest loss since the loss last changed."""

    def __init__(
        self,
        discretisation: Discretisation,
        optimizer: Optimizer,
        weights: np.ndarray,
        adaptation: Adaptation | None,
        monitor: Monitor,
        checkpoint: Path | None,
    ) -> None:
        self._optimizer, self.adaptation = optimizer, adaptation
        self.monitor, self.checkpoint = monitor, checkpoint
        self._earlier: list[Best] = []
        self._restart(discretisation, weights)
        monitor.record(self.best)
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)

    def _restart(self, made: Discretisation, weights: np.ndarray) -> None:
        descent = _DESCENTS[type(self._optimizer)]
        self._descent: Descent = descent(self._optimizer, made.objective(), weights)
        # One assignment, so that Ctrl-C cannot part the weights from their model.
        self.best = Best(self._descent.loss, weights, made)

    def _iterate(self) -> Stop | None:
        descent, made = self._descent, self.best.discretisation
        stop = descent.step()
        now = Best(descent.loss, descent.weights, made)
        self.best = now if now.loss < self.best.loss else self.best
        self.monitor.record(now)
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
        monitor = self.monitor
        saved, step_seconds = monitor.seconds, 0.0
        while not (stop := monitor.over(step_seconds)):
            before = monitor.seconds
            stop = self._iterate()
            step_seconds = monitor.seconds - before
            if stop := monitor.report(self.best, f"loss {self.best.loss:.1e}") or stop or enough():
                break
            if self.checkpoint and monitor.seconds - saved >= CHECKPOINT_SECONDS:
                self._save(self.checkpoint)
                saved = monitor.seconds
        return stop

    def kept(self) -> Best:
        """Return the best state of the whole run: a change of the loss may have set it back."""
        if not self._earlier or any(s.target is not None for s in self.best.discretisation.sites):
            return self.best
        last, states = self.best.discretisation, [self.best, *self._earlier]
        residuals = [
            worst_residual(replace(last, model=each.discretisation.model), each.weights)
            * (1 if each is self.best else _SETBACK)
            for each in states
        ]
        return states[int(np.argmin(residuals))]

    def _save(self, path: Path) -> None:
        arrays = {"history": np.array(self.monitor.history), "best": self.best.weights}
        arrays |= {f"descent.{n}": a for n, a in self._descent.state().items()}
        if self.adaptation:
            state = self.adaptation.state(self.best.discretisation)
            arrays |= {f"adaptation.{n}": a for n, a in state.items()}
        header = {"optimizer": repr(self._optimizer), "best_loss": self.best.loss}
        write_arrays(path, pack("checkpoint", CHECKPOINT_FORMAT, header, arrays), compress=False)

    def _first_losses(self, version: int) -> list[float]:
        """Return what this run's first loss may have been when a checkpoint was written."""
        loss, weights, made = self.best
        if version > 1:
            return [loss]
        # In format 1, a norm's bare name stood for `Norm` with its defaults.
        norms = [Norm(**vars(norm)) for norm in (made.norm, made.observation_norm)]
        return [loss, replace(made, norm=norms[0], observation_norm=norms[1]).loss(weights)]

    def _resume(self, path: Path) -> None:
        arrays = read_arrays(path, "checkpoint")
        header = unpack(arrays, "checkpoint", CHECKPOINT_FORMAT, str(path))
        history, adapted = arrays["history"], _section(arrays, "adaptation.")
        # The first loss depends on the problem, the seed and every setting, so it identifies a run.
        firsts = self._first_losses(header["format"])
        same_start = any(math.isclose(history[0, 2], loss, rel_tol=1e-9) for loss in firsts)
        made = self.best.discretisation
        # Before format 3 a kernel norm off the grid was another, whose loss cannot be checked.
        off_grid = any(site.axes is None and site.target is None for site in made.sites)
        outdated = header["format"] < 3 and off_grid and made.norm.method in ("kp", "rkhs")
        if outdated:  # A network that may have been widened has its sizes in the file.
            same_start = bool(adapted) or arrays["best"].shape == self.best.weights.shape
        same_way = header["optimizer"] == repr(self._optimizer)
        if not (same_start and same_way and bool(adapted) == bool(self.adaptation)):
            raise ValueError(
                f"the checkpoint {path} belongs to another problem, seed or setting. Delete it, "
                "or name another."
            )
        made = self.adaptation.restore(made, adapted) if self.adaptation else made
        if header["format"] == 1 or outdated:  # Its loss was another, so only its weights serve.
            self._restart(made, arrays["best"])
        else:
            self._restart(made, arrays["descent.weights"])
            self._descent.restore(_section(arrays, "descent."))
            self.best = Best(header["best_loss"], arrays["best"], made)
        self.monitor.history = [tuple(row) for row in history]
        self.monitor.started -= history[-1, 1]
