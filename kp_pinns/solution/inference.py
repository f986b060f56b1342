"""What a fit on the exactly solved equation says of its unknowns, its noise and itself."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from kp_pinns.inverse import LEAST_FREEDOM, FitAnswer, averaged_factor, rank_test
from kp_pinns.inverse.likelihood import statistics
from kp_pinns.inverse.outliers import Outliers, find_outliers
from kp_pinns.pinn import Model
from kp_pinns.solution.bands import Bands
from kp_pinns.spectral import PiecewisePolynomial, Slab

_DISTINCT = (
    1e-7  # An unknown is undetermined if others can imitate all but this share of its effect.
)
_IDLE = 1e-10  # or if doubling it changes every prediction by less than this share
_MOST_SHAPES = 64  # independent changes of the fields that a band keeps
_POOR_FIT = 0.25
_MOST_NAMED = 5  # Outliers in one warning.


@dataclass(frozen=True)
class Misfit:
    """One quantity's readings at `points`, (N, d), and by how much they exceed the solution.

    If `log`, the `excess` is that of the logarithms.
    """

    quantity: str
    points: np.ndarray
    values: np.ndarray
    excess: np.ndarray
    log: bool


@dataclass(frozen=True)
class Inference:
    """The statistics of one problem's fit. `noise` describes each set of readings in words."""

    standard_errors: dict[str, float] = field(default_factory=dict)
    correlations: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    noise: dict[str, dict[str, float]] = field(default_factory=dict)
    kernels: dict[str, dict[str, float]] = field(default_factory=dict)
    bands: Bands | None = None
    misfits: tuple[Misfit, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)


class Analysis:
    """The statistics of a fit that one or more problems share."""

    def __init__(self, answer: FitAnswer) -> None:
        self._answer, self._fit = answer, answer.fit
        self._iterate, self._posterior = answer.iterate, answer.posterior
        self._factor = averaged_factor(self._posterior)
        free, blocks = self._posterior.freedom(), self._posterior.blocks
        self._free = {name: free[name] for name in self._fit.readings}
        estimated = [f for name, f in self._free.items() if blocks[name].least is not None]
        self._freedom = sum(estimated) if estimated else math.inf
        self._open = self._undetermined()

    def _undetermined(self) -> np.ndarray:
        """Return which entries of the vector the readings and conditions leave open."""
        matrix = self._posterior.matrix[:, :-1]
        lengths = np.linalg.norm(matrix, axis=0)
        idle = lengths == 0
        if self._fit.readings and not any(
            context.structure.surplus for context in self._fit.contexts
        ):
            estimates = self._answer.estimates
            guesses = [abs(each.guess) or 1.0 for each in estimates.unknowns.values()]
            doublings = np.maximum(np.abs(estimates.values), guesses) / estimates.slopes
            constants = doublings[:, None] * np.eye(len(lengths))[: len(doublings)]
            effects = np.array([self._fit.effect(self._iterate, e) for e in constants])
            idle[: len(constants)] |= effects < _IDLE
        return rank_test(matrix / np.where(idle, np.inf, lengths), _DISTINCT).undetermined

    def _bands(self, k: int, model: Model) -> Bands:
        estimates, done, columns = (
            self._answer.estimates,
            self._iterate.sweeps[k],
            self._iterate.columns[k],
        )
        factor = columns @ self._factor
        perturbations = len(columns) - estimates.size
        if (
            perturbations and not columns[estimates.size :].any()
        ):  # Noise moves the fields directly too.
            direct = np.eye(len(columns))[:, estimates.size :] / math.sqrt(perturbations)
            factor = np.hstack([factor, direct])
        fields = len(model.fields)
        moves = [
            [
                np.tensordot(factor, c.reshape(len(factor), fields, -1), (0, 0))
                for c in p.coefficients
            ]
            for p in done.sensitivities
        ]
        gram = sum(
            np.einsum("bfk,cfk->bc", scaled := c / done.scales[:, None], scaled, optimize=True)
            for each in moves
            for c in each
        )
        sizes, turn = (each[..., ::-1] for each in np.linalg.eigh(gram))
        kept = int(np.clip(np.sum(sizes > 1e-14 * sizes[0]), 1, _MOST_SHAPES))
        slabs = [
            Slab(
                p.cells,
                [np.tensordot(turn[:, :kept], c, (0, 0)).reshape(kept * fields, -1) for c in each],
            )
            for p, each in zip(done.sensitivities, moves, strict=True)
        ]
        rows = [
            np.arange(len(factor))[estimates.places[n]] for n in (*model.unknowns, *model.curves)
        ]
        return Bands(
            (factor @ turn)[np.concatenate([np.empty(0, int), *rows])],
            PiecewisePolynomial(slabs, model.geometry),
            self._freedom,
        )

    def _misfit(self, name: str) -> Misfit:
        r = self._fit.readings[name]
        excess = -self._fit.misfits(self._iterate, r)
        return Misfit(r.quantity, r.term.points[r.present], r.values, excess, r.log)

    def _noise(self, name: str) -> dict[str, float]:
        r, covariance = self._fit.readings[name], self._posterior.covariances[name]
        unit = float(np.sqrt(np.mean(r.sigma**2)))
        found = {"sigma": unit * covariance.level, "known": r.known}
        found |= {"relative": r.relative, "log": r.log}
        found["fitted"] = (
            unit * math.sqrt(self._squares(name) / self._free[name])
            if self._free[name] > LEAST_FREEDOM
            else math.nan
        )
        if covariance.ratio:
            found |= {"drift": found["sigma"] * math.sqrt(covariance.ratio)}
            found |= {"length_scale": covariance.lengths[0], "nu": covariance.nu or 0.5}
        return found

    def _squares(self, name: str) -> float:
        block, covariance = self._posterior.blocks[name], self._posterior.covariances[name]
        return float(np.sum(block.whiten(covariance, block.matrix[:, -1:])[0] ** 2))

    def _label(self, name: str) -> str:
        r = self._fit.readings[name]
        return r.quantity if len(r.context.observed) == 1 else f"{r.quantity} in {r.term.name}"

    def _own(self, k: int) -> list[str]:
        return [
            name for name, r in self._fit.readings.items() if r.context is self._fit.contexts[k]
        ]

    def inference(self, k: int, model: Model) -> Inference:
        """Return the statistics as problem k, with this model, sees them."""
        estimates, errors = self._answer.estimates, {}
        rows = [estimates.places[name].start for name in model.unknowns]
        effects = self._factor[rows] * np.reshape(
            [estimates.constants[n][1] for n in model.unknowns], (-1, 1)
        )
        lengths = np.linalg.norm(effects, axis=1)
        for name, row, length in zip(model.unknowns, rows, lengths, strict=True):
            error = float(length) if self._freedom > LEAST_FREEDOM else math.nan
            errors[name] = math.inf if self._open[row] else error if self._fit.readings else 0.0
        if not self._fit.readings:
            return Inference(errors)
        units = effects / np.maximum(lengths, 1e-300)[:, None]
        misfits = {name: self._misfit(name) for name in self._own(k)}
        kernels = {}
        for name, curve in model.curves.items():
            covariance, start = self._posterior.covariances[name], curve.stated.start
            unit = 1.0 if start.bounded else abs(start.guess) or 1.0
            kernels[name] = {"nu": covariance.nu or 0.5, "amplitude": covariance.level * unit}
            kernels[name] |= {
                f"length_scale {a}": x
                for a, x in zip(curve.stated.arguments, covariance.lengths, strict=True)
            }
        return Inference(
            errors,
            units @ units.T,
            {self._label(name): self._noise(name) for name in misfits},
            kernels,
            self._bands(k, model) if self._freedom > LEAST_FREEDOM else None,
            tuple(misfits.values()),
            statistics(self._fit, self._iterate, self._posterior),
        )

    def _outliers(self, name: str, misfit: Misfit) -> Outliers:
        if not self._answer.settled:  # Its misfits say more of the descent than of the readings.
            squares = self._squares(name) / self._posterior.covariances[name].level ** 2
            return Outliers([], squares, self._free[name])
        readings = self._fit.readings
        numerical = ~(np.abs(misfit.excess) > readings[name].numerical_misfit(self._answer.error))
        tests = sum(len(each.values) for each in readings.values())
        return find_outliers(self._posterior, name, self._free[name], numerical, tests)

    def _outlier_warning(self, name: str, indices: list[int]) -> str:
        r = self._fit.readings[name]
        fitted = self._fit.predicted(self._iterate, r)[:, -1]
        listed = [
            f"{r.values[i]:.6g} at {r.place(i)}, where the fit has {fitted[i]:.4g}"
            for i in indices[:_MOST_NAMED]
        ]
        if len(indices) > _MOST_NAMED:
            listed.append(f"and {len(indices) - _MOST_NAMED} more")
        label = self._label(name)
        subject = f"A reading of {label} lies"
        if len(indices) > 1:
            subject = f"{len(indices)} readings of {label} lie"
        warning = (
            f"{subject} far outside the noise: {'; '.join(listed)}. The fit includes every "
            "reading. Check for a mistake, and empty the cell to leave one out."
        )
        if r.relative or r.known:
            return warning
        return f"{warning} If the noise grows with the value, say so with Measurements(log=True)."

    def _misfit_doubts(self, name: str) -> list[str]:
        """Return the doubts about some readings whose misfit shows no pattern."""
        r, misfit, label = self._fit.readings[name], self._misfit(name), self._label(name)
        outliers = self._outliers(name, misfit)
        found = [self._outlier_warning(name, outliers.indices)] if outliers.indices else []
        share = np.std(misfit.excess) / (np.ptp(r.compared) / 2 or np.inf)
        if r.known and outliers.others_exceed_sigma:
            ratio = math.sqrt(outliers.squares / outliers.freedom)
            found.append(
                f"The misfit of {label} is {ratio:.2g} times its stated "
                "sigma, so the standard errors are too small. Leave it out to have it fitted."
            )
        elif not r.known and not found and share > _POOR_FIT:
            found.append(
                f"The fit is poor: the misfit of {label} is {share:.0%} of its variation. "
                "Unless the data is that noisy, check the equation, the units and the guesses."
            )
        return found

    def doubts(self, k: int, model: Model) -> list[str]:
        """Return what the misfits of problem k say against the fit."""
        found, patterned = [], self._fit.patterns(self._iterate, self._answer.error)
        if not self._answer.settled:
            found.append("The fit did not settle. Give guesses nearer to the unknowns' values.")
        for name in self._own(k):
            if self._fit.readings[name] in patterned:
                found.append(
                    f"The misfit of {self._label(name)} shows a pattern, so it is not noise, and "
                    "the standard errors do not hold. Check the equation and the conditions, and "
                    "try other guesses. If the sensor drifts, say so with "
                    "Measurements(correlated=...)."
                )
            else:
                found += self._misfit_doubts(name)
        fixed = self._posterior.freedom()
        for name, curve in model.curves.items():
            if fixed[name] < 0.3:
                found.append(f"The data hardly determines {name!r}: its band is that of its prior.")
            elif fixed[name] > 0.7 * curve.weights.size:
                found.append(
                    f"The data shows finer detail in {name!r} than its {curve.weights.size} values "
                    "can hold, as a jump would be. Its band is too narrow there."
                )
        return found
