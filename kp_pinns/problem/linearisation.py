"""A formula at fixed points, linearised in the fields and the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.estimates import Estimates, Interpolant
from kp_pinns.problem.formulas import constants, evaluate
from kp_pinns.problem.names import Derivative, Formula
from kp_pinns.problem.tracing import Traced, traced
from kp_pinns.problem.unknowns import Unknown

Quadrature = Callable[[np.ndarray], np.ndarray]
"""From an integrand's values to its integral at each point that asks for it."""


def fixed_arguments(
    formula: Formula, coordinates: Mapping[str, Any], parameters: Mapping[str, float | Unknown]
) -> dict[str, Any]:
    """Return the arguments that no solve changes: coordinates, known numbers and source terms."""
    fixed, unknown = dict(coordinates), set()
    for name, value in parameters.items():
        if isinstance(value, Unknown):
            unknown.add(name)
        else:
            fixed[name] = torch.tensor(value, dtype=torch.float64)
    return fixed | constants(formula, fixed, unknown)


class Evaluation:
    """A formula's `values`, (rows, N), as a function of those arguments that are `variables`.

    Autograd differentiates it, for a network's gradient or where the formula has no tape.
    """

    def __init__(
        self,
        formula: Formula,
        arguments: Mapping[str, Any],
        variables: Mapping[str, torch.Tensor],
        count: int,
    ) -> None:
        self._results, self._variables = evaluate(formula, arguments, count), variables
        self.values = self._results.detach().numpy()

    def pull_back(self, cotangent: np.ndarray) -> dict[str, np.ndarray]:
        """Return the gradient of sum(cotangent * values) by each variable."""
        if not self._results.requires_grad:
            return {name: np.zeros(each.shape) for name, each in self._variables.items()}
        gradients = torch.autograd.grad(
            self._results,
            list(self._variables.values()),
            torch.from_numpy(cotangent),
            retain_graph=True,
            materialize_grads=True,
        )
        return {name: each.numpy() for name, each in zip(self._variables, gradients, strict=True)}

    def partials(self) -> dict[str, np.ndarray]:
        """Return each value's slope by each variable at its own point, (rows, N)."""
        partials = {name: np.empty(self.values.shape) for name in self._variables}
        for row in range(len(self.values)):
            cotangent = np.zeros(self.values.shape)
            cotangent[row] = 1
            for name, slope in self.pull_back(cotangent).items():
                partials[name][row] = slope
        return partials


class Differentiated:
    """A formula at `count` points with some arguments `fixed`, as a function of the others."""

    def __init__(self, formula: Formula, fixed: Mapping[str, Any], count: int) -> None:
        self._formula, self._count = formula, count
        asked = {*formula.names, *formula.derived}
        self._fixed = {name: x for name, x in fixed.items() if name in asked}
        self._names: tuple[str, ...] | None = None
        self._tape: Traced | None = None
        self._arrays: dict[str, np.ndarray] = {}

    def tape(self, variables: Mapping[str, Any]) -> Traced | None:
        """Return the formula's tape for these variables, if it has one."""
        if self._names != tuple(variables):
            self._names = tuple(variables)
            self._tape = traced(self._formula, self._fixed, variables)
            self._arrays = {n: x.detach().numpy() for n, x in self._fixed.items() if self._tape}
        return self._tape

    def __call__(
        self, variables: Mapping[str, Any], slopes: bool = True
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the results, (rows, N), and if asked their slopes by each variable.

        A variable is an array, (N,), or one number for all points.
        """
        if tape := self.tape(variables):
            return tape({**self._arrays, **variables}, self._count, slopes)
        leaves = {
            name: torch.from_numpy(np.full(self._count, x)).requires_grad_()
            for name, x in variables.items()
        }
        results = Evaluation(self._formula, self._fixed | leaves, leaves, self._count)
        return results.values, results.partials() if slopes else {}


@dataclass(frozen=True)
class Linearisation:
    """Results, (rows, N), with their slopes by each derivative of a field, of the same shape.

    `by_unknown` gives their slopes by the unknowns' vector, (rows, N, unknowns).
    `by_integral` has their slopes by each integral, with its integrand's own linearisation.
    """

    values: np.ndarray
    by_field: dict[Derivative, np.ndarray]
    by_unknown: Callable[[], np.ndarray] | None = None
    by_integral: dict[str, tuple[np.ndarray, Linearisation]] = field(default_factory=dict)


class Lineariser:
    """A formula at `points`, (N, d), in a `geometry` and with a problem's `parameters`."""

    def __init__(
        self,
        formula: Formula,
        geometry: Geometry,
        parameters: Mapping[str, float | Unknown],
        points: np.ndarray,
        normals: np.ndarray | None = None,
        materials: Any = None,
    ) -> None:
        self.formula, self._count = formula, len(points)
        self._coordinates = dict(zip(geometry.bounds, points.T, strict=True))
        coordinates = geometry.columns(formula, points, normals, materials)
        fixed = fixed_arguments(formula, coordinates, parameters)
        self._unknowns = sorted(name for name in formula.parameters if name not in fixed)
        self._function = Differentiated(formula, fixed, len(points))

    def _within_bounds(self, arrays: dict[str, Any]) -> dict[str, np.ndarray]:
        """Move fields among `arrays` into their ranges, and return by how much."""
        excess = {}
        for name, (lower, upper) in self.formula.bounds.items():
            held = arrays[name].clip(lower, upper)
            if (held != arrays[name]).any():
                arrays[name], excess[name] = held, arrays[name] - held
        return excess

    def _curve_points(self, curve: Interpolant, arrays: Mapping[str, Any]) -> np.ndarray:
        known = {**self._coordinates, **arrays}
        return np.column_stack([known[name] for name in curve.stated.arguments])

    def __call__(
        self,
        jet: Callable[[Derivative], np.ndarray],
        estimates: Estimates,
        slopes: bool = True,
        integrals: Mapping[str, tuple[Quadrature, Linearisation]] | None = None,
    ) -> Linearisation:
        """Evaluate where each derivative of a field has the values `jet(derivative)`, (N,).

        Each of the `integrals` is a sum with its integrand. Without them this only probes. Beyond
        a field's bounds the formula goes on along its tangent, so no pole or branch lies there.
        """
        formula, sums = self.formula, integrals or {}
        arrays: dict[str, Any] = {name: jet(each) for name, each in formula.derivatives.items()}
        excess = self._within_bounds(arrays)
        arrays |= {name: np.float64(estimates.constants[name][0]) for name in self._unknowns}
        arrays |= {name: total(inner.values[0]) for name, (total, inner) in sums.items()}
        for name, (stem, index) in formula.functions.items():
            curve = estimates.curves[stem]
            arrays[name] = curve(self._curve_points(curve, arrays), index)
        values, named = self._function(arrays, slopes or bool(excess))
        if not named:
            return Linearisation(values, {}, lambda: np.zeros((*values.shape, estimates.size)))

        for name, (stem, index) in formula.functions.items():
            curve = estimates.curves[stem]
            if (law := curve.stated.arguments[0]) in formula.derivatives:
                change = curve(self._curve_points(curve, arrays), (index[0] + 1,))
                named[law] = named[law] + named[name] * change
        for name in formula.bounds:  # A root has no tangent at zero, and goes on level.
            edge = np.isin(arrays[name], formula.bounds[name]) & ~np.isfinite(named[name])
            named[name] = np.where(edge, 0.0, named[name])
            values = values + named[name] * excess.get(name, 0.0)
        by_field: dict[Derivative, np.ndarray] = {}
        for name, each in formula.derivatives.items():
            by_field[each] = by_field[each] + named[name] if each in by_field else named[name]

        def by_unknown() -> np.ndarray:
            matrix = np.zeros((*values.shape, estimates.size))
            for name in self._unknowns:
                matrix[..., estimates.places[name].start] = (
                    named[name] * estimates.constants[name][1]
                )
            for name, (stem, index) in formula.functions.items():
                curve = estimates.curves[stem]
                cardinal = curve.slopes(self._curve_points(curve, arrays), index)
                matrix[..., estimates.places[stem]] += named[name][..., None] * cardinal
            for name, (total, inner) in sums.items():
                assert inner.by_unknown is not None
                matrix += named[name][..., None] * total(inner.by_unknown()[0])
            return matrix

        by_integral = {name: (named[name], inner) for name, (_, inner) in sums.items()}
        return Linearisation(values, by_field, by_unknown, by_integral)
