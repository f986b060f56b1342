"""A linearised fit, with the noise and the priors that its marginal likelihood prefers.

Each block is a set of readings, or an unknown function's weights, and is taken to be Gaussian. The
cost of block b is |W r|^2 / level^2, where W'W is the inverse of its correlation matrix. Kernel
packets give W and the determinant in O(n), for a Matérn prior and for correlated noise alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, optimize

from kp_core import GridNorm

SMOOTHNESSES = (0.5, 1.5, 2.5)
_RIDGE = 1e-9  # of each column's length, so that what the data leaves open takes no step
_BLOCK = 24  # Columns that LAPACK's QR takes at a time.
LEAST_FREEDOM = 0.5  # With fewer degrees of freedom left, readings say nothing of their own noise.
_LEVEL_TOLERANCE = 1e-3  # A level is known to a few per cent at best.
_ROUNDS, _SCAN_ROUNDS = 6, 8  # For the levels of a trial kernel, which start near or far off.
_RATIOS = (1e-3, 1e6)  # Of the variances of correlated and white noise: from none to all.
# The search for a kernel ends far inside what data can tell: at these changes of its logarithms
# and of the log-likelihood, or after so many evaluations for each number.
_LOG_TOLERANCE, _LIKELIHOOD_TOLERANCE, _EVALUATIONS = 0.15, 0.05, 25
# The Metropolis walk: its length, its first stride in the logarithms, how often it proposes
# another smoothness, and factors on its stride that make it accept about a third of its steps.
_DRAWS, _FIRST_STRIDE, _NEW_SMOOTHNESS, _LENGTHEN, _SHORTEN = 120, 0.7, 0.3, 1.2, 1.1
_SCAN = (3.0, 1.0, 0.35, 0.12)  # length scales, over the range


@dataclass(frozen=True)
class Covariance:
    """A block's covariance: level^2 times I, K, or I + `ratio` K, for a Matérn kernel K."""

    level: float
    nu: float | None = None
    lengths: tuple[float, ...] = ()
    ratio: float | None = None


@dataclass(frozen=True, eq=False)
class ResidualBlock:
    """Residuals, in the last column of `matrix`, after their derivatives by the unknowns.

    Attributes:
        axes: The points along which the rows are correlated, if they are.
        bounds: The least and the greatest length scale along each axis. Equal ones fix it.
        smoothnesses: Those that its kernel may have.
        least: The lowest level that it may have. None fixes the level.
        usual: For a prior, a level that counts as one observation of it.
        spent: Degrees of freedom that were used on these rows before they came here.
    """

    matrix: np.ndarray
    least: float | None = None
    axes: Sequence[np.ndarray] = ()
    bounds: Sequence[tuple[float, float]] = ()
    smoothnesses: Sequence[float] = SMOOTHNESSES
    usual: float | None = None
    spent: float = 0.0
    _triangles: dict = field(default_factory=dict)

    def whiten(self, covariance: Covariance, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """Return W times some columns, and the log-determinant of the correlation matrix."""
        if covariance.nu is None:
            return columns, 0.0
        ratio = covariance.ratio or 1.0
        norm = GridNorm(
            self.axes, covariance.nu, covariance.lengths, 1 / ratio if covariance.ratio else 0.0
        )
        white = norm.whiten(columns.reshape(*norm.shape, -1)).reshape(columns.shape)
        return white / math.sqrt(ratio), norm.log_determinant + len(columns) * math.log(ratio)

    def triangle(self, covariance: Covariance) -> tuple[np.ndarray, float]:
        """Return the triangular factor of the whitened matrix, and that log-determinant."""
        key = covariance.nu, covariance.lengths, covariance.ratio
        if key not in self._triangles:
            if len(self._triangles) > 8:
                self._triangles.clear()
            white, determinant = self.whiten(covariance, self.matrix)
            self._triangles[key] = np.linalg.qr(white, mode="r"), determinant
        return self._triangles[key]


Blocks = Mapping[str, ResidualBlock]
Covariances = dict[str, Covariance]


class Posterior:
    """The Gaussian that a linearised fit gives the unknowns.

    `triangle` is the triangular factor of all whitened rows, with the residuals in its last column.
    `step` is Gauss and Newton's.
    """

    def __init__(self, blocks: Blocks, covariances: Covariances) -> None:
        self.blocks, self.covariances = blocks, covariances
        self._parts = {
            n: b.triangle(covariances[n])[0] / covariances[n].level for n, b in blocks.items()
        }
        self.matrix = np.vstack(list(self._parts.values()))
        measured = [p[:, :-1] for n, p in self._parts.items() if blocks[n].usual is None]
        lengths = np.linalg.norm(np.vstack(measured), axis=0)
        n, self._lengths = len(lengths), np.where(lengths > 0, lengths, 1)
        ridge = np.diag(np.append(_RIDGE * self._lengths, 0.0))
        self.triangle = linalg.lapack.dtpqrt(0, min(n + 1, _BLOCK), ridge, self.matrix)[0]
        self._triangle = self.triangle[:n, :n]
        self.step = -linalg.lapack.dtrtrs(self._triangle, self.triangle[:n, n])[0]

    def step_within(self, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Return the best step between these bounds."""
        if np.all((least <= self.step) & (self.step <= most)):
            return self.step
        lengths = self._lengths
        bounds = least * lengths, most * lengths
        found = optimize.lsq_linear(
            self._triangle / lengths, -self.triangle[:-1, -1], bounds, "bvls"
        )
        return np.asarray(found.x / lengths)

    def fall(self, step: np.ndarray) -> float:
        """Return by how much the linear model expects a step to lower the cost."""
        change = self.matrix[:, :-1] @ step
        return float(-change @ (2 * self.matrix[:, -1] + change))

    @property
    def factor(self) -> np.ndarray:
        """L, where L L' is the covariance."""
        return linalg.lapack.dtrtri(self._triangle)[0]

    def _misfit(self, name: str) -> float:
        return float(np.sum((self._parts[name] @ np.append(self.step, 1)) ** 2))

    def freedom(self) -> dict[str, float]:
        """Return each block's rows, less the degrees of freedom that the fit spends on them."""
        factor = self.factor
        return {
            name: len(b.matrix) - b.spent - float(np.sum((self._parts[name][:, :-1] @ factor) ** 2))
            for name, b in self.blocks.items()
        }

    def with_levels(self, rounds: int, after_step: bool = True) -> Posterior:
        """Return the fit at the levels that are most likely, by MacKay's iteration."""
        covariances, changed = dict(self.covariances), False
        for name, free in self.freedom().items():
            block, level = self.blocks[name], covariances[name].level
            misfit = self._misfit(name)
            if not after_step and block.usual is None:
                misfit = float(np.sum(self._parts[name][:, -1] ** 2))
            squares = level**2 * misfit + (block.usual or 0) ** 2
            free = max(free, 0) + (block.usual is not None)
            if block.least is not None and free > LEAST_FREEDOM:
                covariances[name] = replace(
                    covariances[name], level=max(math.sqrt(squares / free), block.least)
                )
                changed |= abs(covariances[name].level / level - 1) > _LEVEL_TOLERANCE
        if not changed:
            return self
        better = Posterior(self.blocks, covariances)
        return better.with_levels(rounds - 1, after_step) if rounds > 1 else better

    @property
    def negative_log_marginal_likelihood(self) -> float:
        """Up to a constant. The unknowns are integrated out."""
        total = 2 * np.log(np.abs(np.diag(self._triangle))).sum()
        for name, block in self.blocks.items():
            covariance = self.covariances[name]
            count = len(block.matrix) - block.spent + (block.usual is not None)
            total += (
                self._misfit(name)
                + block.triangle(covariance)[1]
                + 2 * count * math.log(covariance.level)
            )
            total += ((block.usual or 0) / covariance.level) ** 2
        return float(total) / 2


def _reshaped(fit: Posterior, name: str, nu: float, logarithms: np.ndarray) -> Posterior:
    """Return the fit with another kernel for one block, and the levels that go with it."""
    old, values = fit.covariances[name], np.exp(logarithms)
    count = len(old.lengths)
    ratio = float(values[count]) if old.ratio else None
    covariance = Covariance(old.level, nu, tuple(values[:count].tolist()), ratio)
    return Posterior(fit.blocks, fit.covariances | {name: covariance}).with_levels(_ROUNDS)


def _shape(fit: Posterior, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of a kernel's numbers, and of their bounds."""
    covariance, bounds = fit.covariances[name], list(fit.blocks[name].bounds)
    if covariance.ratio:
        return np.log([*covariance.lengths, covariance.ratio]), np.log([*bounds, _RATIOS])
    return np.log(covariance.lengths), np.log(bounds)


def _scanned(fit: Posterior, name: str) -> Posterior:
    """Return the fit with the likeliest of a few priors that lie far apart.

    A kernel that is too long sees no signal and shrinks to nothing, and no small step leaves that.
    """
    block, found = fit.blocks[name], [fit]
    low, high = np.transpose(block.bounds)
    for share in _SCAN:
        lengths = tuple(
            np.clip(share * np.array([np.ptp(x) for x in block.axes]), low, high).tolist()
        )
        level = fit.covariances[name].level if block.least is None else block.usual or 1.0
        covariance = Covariance(level, max(block.smoothnesses), lengths)
        found.append(
            Posterior(fit.blocks, fit.covariances | {name: covariance}).with_levels(_SCAN_ROUNDS)
        )
    return min(found, key=lambda each: each.negative_log_marginal_likelihood)


def with_kernels(fit: Posterior) -> Posterior:
    """Return the fit with each block's most likely smoothness, length scales and ratio."""
    for name, block in fit.blocks.items():
        fit = _scanned(fit, name) if block.usual else fit
        for nu in block.smoothnesses if block.axes else ():
            start, bounds = _shape(fit, name)

            def objective(
                logarithms: np.ndarray,
                name: str = name,
                nu: float = nu,
                bounds: np.ndarray = bounds,
            ) -> float:
                nonlocal fit
                held = logarithms.clip(*bounds.T)
                iterate = _reshaped(fit, name, nu, held)
                fit = (
                    iterate
                    if iterate.negative_log_marginal_likelihood
                    < fit.negative_log_marginal_likelihood
                    else fit
                )
                return (
                    iterate.negative_log_marginal_likelihood
                    + float(np.sum((logarithms - held) ** 2)) / 2
                )

            simplex = start - np.vstack([np.zeros(len(start)), np.eye(len(start))])
            options = {
                "initial_simplex": simplex,
                "xatol": _LOG_TOLERANCE,
                "fatol": _LIKELIHOOD_TOLERANCE,
                "maxfev": _EVALUATIONS * len(start),
            }
            optimize.minimize(objective, start, method="Nelder-Mead", options=options)
    return fit


def averaged_factor(fit: Posterior) -> np.ndarray:
    """Return a factor of the covariance, averaged over the kernels that the noise may have.

    A few correlation lengths of data leave the kernel in doubt, and the likeliest one alone gives
    intervals that are too short. The average is over a seeded Metropolis walk.
    """
    names = [name for name, covariance in fit.covariances.items() if covariance.ratio]
    if not names:
        return fit.factor
    random, walker = np.random.default_rng(0), fit
    columns: list[np.ndarray] = []
    strides = dict.fromkeys(names, _FIRST_STRIDE)
    for draw in range(_DRAWS):
        name = names[draw % len(names)]
        here, bounds = _shape(walker, name)
        there = here + strides[name] * random.normal(size=len(here))
        nu = (
            random.choice(SMOOTHNESSES)
            if random.uniform() < _NEW_SMOOTHNESS
            else walker.covariances[name].nu
        )
        moves = bool(np.all(there == there.clip(*bounds.T)))
        if moves:
            iterate = _reshaped(walker, name, float(nu or 0.5), there)
            moves = (
                iterate.negative_log_marginal_likelihood - walker.negative_log_marginal_likelihood
                < random.exponential()
            )
        walker, strides[name] = (
            (iterate, strides[name] * _LENGTHEN) if moves else (walker, strides[name] / _SHORTEN)
        )
        columns += [walker.factor.T, (walker.step - fit.step)[None]]
    return np.asarray(np.linalg.qr(np.vstack(columns), mode="r")).T / math.sqrt(_DRAWS)
