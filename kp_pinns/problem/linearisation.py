"""A formula at fixed points, linearised in the fields and the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.estimates import Estimates, curve_arguments, curve_points
from kp_pinns.problem.formulas import constants, evaluate
from kp_pinns.problem.names import Derivative, Formula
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

    This is the one place where a formula is differentiated, for either solver.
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
        coordinates = geometry.columns(formula, points, normals, materials)
        self._fixed = fixed_arguments(formula, coordinates, parameters)
        self._unknowns = [name for name in formula.parameters if name not in self._fixed]

    def __call__(
        self,
        jet: Callable[[Derivative], np.ndarray],
        estimates: Estimates,
        slopes: bool = True,
        integrals: Mapping[str, tuple[Quadrature, Linearisation]] | None = None,
    ) -> Linearisation:
        """Evaluate where each derivative of a field has the values `jet(derivative)`, (N,).

        Each of the `integrals` is a sum with its integrand. Without them this only probes.
        """
        formula, sums = self.formula, integrals or {}
        arrays = {name: jet(derivative) for name, derivative in formula.derivatives.items()}
        arrays |= {n: np.full(self._count, estimates.constants[n][0]) for n in self._unknowns}
        arrays |= {name: total(inner.values[0]) for name, (total, inner) in sums.items()}
        leaves = {n: torch.from_numpy(a).requires_grad_(slopes) for n, a in arrays.items()}
        values = self._fixed | leaves
        functions, more = curve_arguments(formula, estimates.curves, values)
        results = Evaluation(formula, values | functions, leaves | more, self._count)
        if not slopes:
            return Linearisation(results.values, {})

        named = results.partials()
        by_field: dict[Derivative, np.ndarray] = {}
        for name, derivative in formula.derivatives.items():
            by_field[derivative] = by_field.get(derivative, 0) + named[name]

        def by_unknown() -> np.ndarray:
            matrix = np.zeros((*results.values.shape, estimates.size))
            for name in self._unknowns:
                matrix[..., estimates.places[name].start] = (
                    named[name] * estimates.constants[name][1]
                )
            for name, (stem, index) in formula.functions.items():
                curve = estimates.curves[stem]
                cardinal = curve.slopes(curve_points(curve, values), index)
                matrix[..., estimates.places[stem]] += named[name][..., None] * cardinal
            for name, (total, inner) in sums.items():
                assert inner.by_unknown is not None
                matrix += named[name][..., None] * total(inner.by_unknown()[0])
            return matrix

        by_integral = {name: (named[name], inner) for name, (_, inner) in sums.items()}
        return Linearisation(results.values, by_field, by_unknown, by_integral)
