"""Observations as points of a problem's domain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kp_pinns.observations import Observations, read_observations
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.names import Vocabulary


def _of_integrals(
    names: Vocabulary,
    geometry: Geometry,
    quantities: Sequence[str],
    inputs: Sequence[str],
    source: Any,
) -> Observations | None:
    """Read a source that lacks the coordinates which its quantities are integrated over."""
    anywhere = replace(names, normal=names.coordinates)
    formulas = {name: anywhere.quantities((name,), name) for name in quantities}
    for axes in sorted({f.varies for f in formulas.values() if f.integrals}, key=len, reverse=True):
        kept = {c: ends for a, (c, ends) in enumerate(geometry.bounds.items()) if a in axes}
        own = [name for name, formula in formulas.items() if formula.varies <= axes]
        try:
            data = read_observations(source, kept, own, inputs=inputs)
        except ValueError:
            continue
        points = np.tile(geometry.anchor, (len(data.points), 1))
        points[:, sorted(axes)] = data.points
        return replace(data, points=points)
    return None


def observed(
    names: Vocabulary,
    geometry: Geometry,
    quantities: Sequence[str],
    inputs: Sequence[str],
    source: Any,
) -> Observations:
    """Return what a source has of `quantities`. `inputs` are the names of the problem's tables."""
    try:
        data = read_observations(source, geometry.bounds, quantities, inputs=inputs)
    except ValueError:
        if summed := _of_integrals(names, geometry, quantities, inputs, source):
            return summed
        raise
    outside = ~geometry.contains(data.points)
    if outside.any():
        first = zip(geometry.bounds, data.points[outside][0], strict=True)
        raise ValueError(
            f"{outside.sum()} of {len(outside)} observations lie in a hole or outside the domain, "
            f"the first at {', '.join(f'{name}={x:g}' for name, x in first)}."
        )
    return data
