"""The unknowns as one vector of weights, each of order one and zero at the guess."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.special import expit, logit

from kp_pinns.calculus import Index, chebyshev
from kp_pinns.problem.names import Formula
from kp_pinns.problem.unknowns import Unknown, UnknownFunction

# How near a value comes to its bound: this share of the guess's distance, or so many roundings.
_NEAREST, _ULPS_INSIDE = 1e-30, 4


def unknown_value(unknown: Unknown, p: Any, scaled: bool = True) -> tuple[Any, Any]:
    """Return the value that the weight p stands for, and its derivative. Zero is the guess."""
    guess, lower, upper = unknown.guess, unknown.lower, unknown.upper
    if lower is not None and upper is not None:
        odds = p + logit((guess - lower) / (upper - lower))
        share = expit(odds)
        return lower + (upper - lower) * share, (upper - lower) * share * expit(-odds)
    bound = upper if lower is None else lower
    if bound is not None:
        gap = (guess - bound) * np.exp(p)
        return bound + gap, gap
    unit = (abs(guess) or 1.0) if scaled else 1.0
    return guess + unit * p, unit


def unknown_weight(unknown: Unknown, value: np.ndarray, scaled: bool = True) -> np.ndarray:
    """Undo `unknown_value`. A value at or past a bound counts as just inside it."""
    guess, lower, upper = unknown.guess, unknown.lower, unknown.upper

    def nearness(bound: float) -> np.ndarray:
        least = max(_NEAREST, _ULPS_INSIDE * np.spacing(abs(bound)) / abs(guess - bound))
        return np.log(np.maximum((value - bound) / (guess - bound), least))

    if lower is not None and upper is not None:
        return nearness(lower) - nearness(upper)
    bound = upper if lower is None else lower
    if bound is not None:
        return nearness(bound)
    return (value - guess) / ((abs(guess) or 1.0) if scaled else 1.0)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """An unknown function, as the polynomial through its values on a grid of Chebyshev's points.

    `weights` has the grid's shape, and each stands for a value as an unknown constant's does.
    Beyond `ranges`, (arguments, 2), the function keeps its value at the end.
    """

    stated: UnknownFunction
    ranges: np.ndarray
    weights: np.ndarray

    @property
    def axes(self) -> list[np.ndarray]:
        """The grid's points along each argument."""
        return [
            low + (high - low) * (chebyshev.nodes(count)[0] + 1) / 2
            for (low, high), count in zip(self.ranges, self.weights.shape, strict=True)
        ]

    def _cardinals(self, points: np.ndarray, index: Index) -> list[np.ndarray]:
        factors = []
        for x, (low, high), count, n in zip(
            points.T, self.ranges, self.weights.shape, index, strict=True
        ):
            s = 2 * (x - low) / (high - low) - 1
            values = chebyshev.table(s, count, n)[n].T @ chebyshev.nodes(count)[1]
            factors.append(
                values * (2 / (high - low)) ** n * ((abs(s) < 1 + 1e-9) | (not n))[:, None]
            )
        return factors

    def _interpolate(self, nodal: np.ndarray, points: np.ndarray, index: Index) -> np.ndarray:
        if not np.ptp(nodal):  # As a guess mostly is, which is scanned at a million points.
            return np.full(len(points), 0.0 if any(index) else nodal.flat[0])
        first, *others = self._cardinals(points, index)
        values = np.tensordot(first, nodal, 1)
        for factor in others:
            values = np.einsum("nk,nk...->n...", factor, values)
        return values

    def __call__(self, points: np.ndarray, index: Index) -> np.ndarray:
        """Return the function, or a derivative, at `points`, (N, arguments)."""
        return self._interpolate(unknown_value(self.stated.start, self.weights)[0], points, index)

    def slopes(self, points: np.ndarray, index: Index) -> np.ndarray:
        """Return the derivative of that by the weights, (N, weights)."""
        matrix, *others = self._cardinals(points, index)
        for factor in others:
            matrix = (matrix[:, :, None] * factor[:, None, :]).reshape(len(points), -1)
        return matrix * np.ravel(unknown_value(self.stated.start, self.weights)[1])


def curve_arguments(
    formula: Formula, curves: Mapping[str, Interpolant], values: Mapping[str, Any]
) -> dict[str, torch.Tensor]:
    """Return the unknown functions that a formula asks for, from its other arguments."""
    arguments = {}
    for name, (stem, index) in formula.functions.items():
        own = [values[each].detach().numpy() for each in curves[stem].stated.arguments]
        arguments[name] = torch.from_numpy(curves[stem](np.column_stack(own), index))
    return arguments


@dataclass(frozen=True, eq=False)
class Estimates:
    """Where a fit stands. Its vector holds the constants' `weights`, then each curve's."""

    unknowns: Mapping[str, Unknown]
    weights: np.ndarray
    curves: Mapping[str, Interpolant]
    scaled: bool = True

    @cached_property
    def places(self) -> dict[str, slice]:
        """Each name's part of the vector."""
        sizes = dict.fromkeys(self.unknowns, 1) | {
            n: c.weights.size for n, c in self.curves.items()
        }
        ends = np.cumsum(list(sizes.values()), dtype=int)
        return {n: slice(end - sizes[n], end) for n, end in zip(sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        return len(self.weights) + sum(math.prod(c.weights.shape) for c in self.curves.values())

    @cached_property
    def constants(self) -> dict[str, tuple[float, float]]:
        """Each constant's value, and its derivative by its weight."""
        pairs = zip(self.unknowns.items(), self.weights, strict=True)
        return {name: unknown_value(unknown, p, self.scaled) for (name, unknown), p in pairs}

    @property
    def values(self) -> np.ndarray:
        """The constants' values."""
        return np.array([value for value, _ in self.constants.values()])

    @property
    def slopes(self) -> np.ndarray:
        """Their derivatives by their weights."""
        return np.array([slope for _, slope in self.constants.values()])

    @property
    def bounds(self) -> np.ndarray:
        """Their lower and their upper bounds, (2, constants), infinite where there is none."""
        lower = [-np.inf if u.lower is None else u.lower for u in self.unknowns.values()]
        upper = [np.inf if u.upper is None else u.upper for u in self.unknowns.values()]
        return np.array([lower, upper])

    def with_values(self, values: np.ndarray) -> Estimates:
        """Return the estimates with these values of the constants."""
        pairs = zip(self.unknowns.values(), values, strict=True)
        return replace(
            self, weights=np.array([unknown_weight(*pair, self.scaled) for pair in pairs])
        )

    def moved(self, step: np.ndarray) -> Estimates:
        """Return the estimates one `step` of the vector further."""
        curves = {
            name: replace(c, weights=c.weights + step[self.places[name]].reshape(c.weights.shape))
            for name, c in self.curves.items()
        }
        return replace(self, weights=self.weights + step[: len(self.weights)], curves=curves)
