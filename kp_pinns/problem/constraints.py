"""Conditions with their names and places resolved."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kp_pinns.geometry import Box, Part
from kp_pinns.problem.conditions import Condition, Continuous, Periodic
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.names import Formula, Vocabulary


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition with its names resolved.

    Attributes:
        number: Its place among the problem's conditions.
        face: The values of the coordinates that it fixes: two for a periodic one.
        part: The part of the boundary that it lies on, if that is no face of a box.
        normal: The outward normal of a face at the end of a range.
        summed: The coordinates that are in `face` only because it integrates over them.
    """

    number: int
    formula: Formula
    face: dict[str, list[float]]
    part: Part | None = None
    normal: np.ndarray | None = None
    summed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Join:
    """What is continuous where the material `inner` meets `outer`. The normal leaves `inner`."""

    inner: int
    outer: int
    formula: Formula
    stated: bool


class Resolver:
    """Resolves the conditions of a problem that has these names, geometry and equation."""

    def __init__(self, names: Vocabulary, geometry: Geometry, equation: Formula) -> None:
        self._names, self._geometry, self._equation = names, geometry, equation

    def _on(self, coordinates: Iterable[str]) -> Vocabulary:
        """Return the names that hold on a boundary. A problem's own `n` wins."""
        names = self._names
        own = "n" in (*names.coordinates, *names.fields, *names.parameters, *names.derived)
        return replace(names, normal=() if own else tuple(coordinates))

    def _order(self, field: int, axes: Collection[int]) -> int:
        asked = self._equation.derivatives.values()
        return max([0, *(index[a] for f, index in asked if f == field for a in axes)])

    def _periodic(self, number: int, condition: Periodic) -> Constraint:
        name = condition.coordinate
        tied = [
            "_".join([field, *[name] * n])
            for f, field in enumerate(self._names.fields)
            for n in range(self._order(f, [self._names.coordinates.index(name)]) or 1)
        ]
        formula = self._names.quantities(tuple(tied), repr(condition))
        return Constraint(number, formula, {name: list(self._geometry.bounds[name])})

    def _on_part(self, number: int, condition: Condition, part: Part) -> Constraint:
        if not self._geometry.region.touches(part):
            raise ValueError(f"{condition} touches no boundary of the domain.")
        names = self._on(part.shape.coordinates)
        return Constraint(number, names.formula(condition.residual, repr(condition)), {}, part)

    def _on_face(self, number: int, condition: Condition) -> Constraint:
        geometry, coordinates, face = self._geometry, self._names.coordinates, {}
        normal = np.zeros(len(coordinates))
        for name, value in condition.face.items():
            low, high = geometry.bounds[name]
            ends = [end for end in (low, high) if abs(value - end) <= 1e-6 * (high - low)]
            if not ends and not low < value < high:
                raise ValueError(
                    f"{condition} is outside the domain: {name} runs from {low:g} to {high:g}."
                )
            face[name] = ends or [value]
            normal[coordinates.index(name)] = (high in ends) - (low in ends)
            if len(condition.face) == 1 and coordinates.index(name) in geometry.shaped:
                # On a shape, a face means the flat wall that lies there, if there is one.
                wall = Part(Box(**{name: (face[name][0], 3 * high - 2 * low)}))
                if not geometry.is_box and geometry.region.touches(wall):
                    return self._on_part(number, condition, wall)
        flat = len(face) == 1 and normal.any()
        formula = self._on(face if flat else ()).formula(condition.residual, repr(condition))
        summed = tuple(
            name
            for a, name in enumerate(coordinates)
            if formula.integrals and a not in formula.varies and name not in face
        )
        if not face and not summed:
            raise ValueError(
                "a Condition needs its face or its shape, as in Condition(lambda u: u, x=0), "
                "unless it asks for integrals alone."
            )
        face |= {name: [float(geometry.anchor[coordinates.index(name)])] for name in summed}
        return Constraint(number, formula, face, None, normal if flat else None, summed)

    def constraint(self, number: int, condition: Any) -> Constraint:
        """Return a `Condition` or a `Periodic`, resolved."""
        if not isinstance(condition, Condition | Periodic):
            raise ValueError(
                "conditions must be Condition or Periodic, or Continuous or Jump, "
                f"not {condition!r}."
            )
        for name in [condition.coordinate] if isinstance(condition, Periodic) else condition.face:
            if name not in self._names.coordinates:
                raise ValueError(
                    f"{condition}: {name!r} is not a coordinate. "
                    f"Coordinates: {', '.join(self._names.coordinates)}."
                )
        if isinstance(condition, Periodic):
            return self._periodic(number, condition)
        if condition.part:
            return self._on_part(number, condition, condition.part)
        return self._on_face(number, condition)

    def _smooth(self) -> Formula:
        """Return the fields, and their derivatives along the normal below the equation's order."""
        names, shaped, letter = self._names, self._geometry.shaped, "Normal"
        across = tuple(names.coordinates[a] for a in shaped)
        traces = [
            f"{field}_{letter * n}" if n else field
            for f, field in enumerate(names.fields)
            for n in range(self._order(f, shaped))
        ]
        return replace(names, normal=across, letter=letter).quantities(tuple(traces), "interface")

    def joins(self, stated: Sequence[Continuous]) -> list[Join]:
        """Return what holds between each two materials."""
        members, cores, found = self._geometry.members, self._geometry.cores, []
        formulas = [self._on(c.shape.coordinates).formula(c.quantities, repr(c)) for c in stated]
        for pair in itertools.combinations(range(len(members)), 2):
            own: list[Join] = []
            for condition, formula in zip(stated, formulas, strict=True):
                sides = [members[m][cores.index(condition.shape)] for m in pair]
                if sides[0] != sides[1]:
                    own.append(Join(pair[sides[1]], pair[sides[0]], formula, True))
            found += own or [Join(*pair, self._smooth(), False)]
        for condition, formula in zip(stated, formulas, strict=True):
            if len({each[cores.index(condition.shape)] for each in members}) < 2:
                raise ValueError(f"{condition}: that shape has no boundary inside the domain.")
            if not formula.derivatives:
                raise ValueError(f"{condition} asks for no field.")
        return [join for join in found if join.formula.derivatives]
