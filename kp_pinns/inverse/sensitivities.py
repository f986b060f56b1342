"""How changes of the fields move a formula of them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kp_pinns.problem import Estimates, Formula, Linearisation, Lineariser, Unknown
from kp_pinns.spectral import Jets, PiecewisePolynomial, Sum


def linearised(
    formula: Formula,
    fields: Jets,
    parameters: Mapping[str, float | Unknown],
    estimates: Estimates,
    sensitivities: PiecewisePolynomial,
    points: np.ndarray,
    normals: np.ndarray | None = None,
) -> tuple[Linearisation, np.ndarray]:
    """Return a formula of the `fields`, and how B `sensitivities` of them move it, (rows, N, B)."""
    geometry = sensitivities.geometry
    indices = list({(0,) * points.shape[1], *(index for _, index in formula.derivatives.values())})
    jets, integrals, inner_moves = fields(points, indices), {}, {}
    for name, (integrand, axes) in formula.integrals.items():
        total = Sum(geometry, sensitivities.cells, axes, points)
        inner, moved = linearised(
            integrand, fields, parameters, estimates, sensitivities, total.points
        )
        integrals[name], inner_moves[name] = (total, inner), total(moved[0])
    lineariser = Lineariser(formula, geometry, parameters, points, normals)
    linear = lineariser(lambda d: jets[d[0], indices.index(d[1])], estimates, True, integrals)
    changes = sensitivities.jets(points, indices)[0].reshape(-1, *jets.shape)
    moves = np.zeros((*linear.values.shape, len(changes)))
    for (number, index), slope in linear.by_field.items():
        moves += slope[..., None] * changes[:, number, indices.index(index)].T
    for name, (slope, _) in linear.by_integral.items():
        moves += slope[..., None] * inner_moves[name]
    return linear, moves
