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
        self._fixed = geometry.columns(formula, points, normals, materials)
        for name, value in parameters.items():
            if not isinstance(value, Unknown):
                self._fixed[name] = torch.tensor(value, dtype=torch.float64)
        unknowns = [name for name, value in parameters.items() if isinstance(value, Unknown)]
        self._fixed |= constants(formula, self._fixed, set(unknowns))
        self._unknowns = [name for name in unknowns if name in formula.parameters]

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
        results = evaluate(formula, values | functions, self._count)
        if not slopes:
            return Linearisation(results.detach().numpy(), {})

        leaves |= more
        partials = np.zeros((len(leaves), *results.shape))
        for row in range(len(results) if results.requires_grad else 0):
            found = torch.autograd.grad(
                results[row].sum(), list(leaves.values()), retain_graph=True, allow_unused=True
            )
            for place, partial in zip(partials, found, strict=True):
                place[row] = 0 if partial is None else partial.numpy()
        named = dict(zip(leaves, partials, strict=True))
        by_field: dict[Derivative, np.ndarray] = {}
        for name, derivative in formula.derivatives.items():
            by_field[derivative] = by_field.get(derivative, 0) + named[name]

        def by_unknown() -> np.ndarray:
            matrix = np.zeros((*partials.shape[1:], estimates.size))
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
        return Linearisation(results.detach().numpy(), by_field, by_unknown, by_integral)
