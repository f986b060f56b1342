"""Parameters that differ from one material to the next."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import torch

from kp_pinns.arguments import finite_number
from kp_pinns.geometry import Shape, as_shape
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.names import MATERIAL, Function, NamedFunction
from kp_pinns.problem.unknowns import Unknown


class Piecewise:
    """A parameter with a value in each shape: `Piecewise({core: 400.0}, otherwise=1.4)`.

    The shapes must not overlap. `otherwise` holds in the rest of the domain, if there is any. A
    value may be an `Unknown`: for a parameter `k`, its estimate is reported as `k_1` for the first
    shape, `k_2` for the second, and `k_otherwise`.
    """

    def __init__(
        self, values: Mapping[Shape, float | Unknown], otherwise: float | Unknown | None = None
    ) -> None:
        if not isinstance(values, Mapping) or not values:
            raise ValueError(
                "Piecewise needs a dict from shapes to values, as in "
                "Piecewise({Box(x=(0, 0.5)): 400.0}, otherwise=1.4)."
            )
        self.values = {as_shape(shape): _checked(value) for shape, value in values.items()}
        self.otherwise = None if otherwise is None else _checked(otherwise)

    def __repr__(self) -> str:
        return f"Piecewise({self.values!r}, otherwise={self.otherwise!r})"


def _checked(value: Any) -> float | Unknown:
    return value if isinstance(value, Unknown) else finite_number(value, "a value of a Piecewise")


class _ByMaterial(NamedFunction):
    """Material m has the value `values[labels[m]]`, or the argument of that label if unknown."""

    def __init__(
        self, labels: Sequence[str], values: Mapping[str, float | Unknown], unknowns: Iterable[str]
    ) -> None:
        super().__init__([MATERIAL, *unknowns])
        self._labels, self._values = labels, values

    def __call__(self, /, **given: Any) -> Any:
        material = given[MATERIAL]
        ones = torch.ones_like(material)
        values = [given.get(label, self._values[label]) * ones for label in self._labels]
        result = sum(values) / len(values)
        for number, value in enumerate(values):
            result = torch.where(material == number, value, result)
        return result


def resolve_piecewise(
    name: str, stated: Piecewise, geometry: Geometry
) -> tuple[Function, dict[str, Unknown]]:
    """Return a parameter as a function of the material and of its unknowns, and those unknowns."""
    for a, b in itertools.combinations(stated.values, 2):
        i, j = map(geometry.cores.index, (a, b))
        if any(members[i] and members[j] for members in geometry.members):
            raise ValueError(
                f"the materials {a!r} and {b!r} of {name!r} overlap. Cut one from the other with -."
            )
    labelled = {f"{name}_{n}": value for n, value in enumerate(stated.values.values(), start=1)}
    labels = []
    for members in geometry.members:
        inside = (members[geometry.cores.index(shape)] for shape in stated.values)
        labels.append(next(itertools.compress(labelled, inside), f"{name}_otherwise"))
    if f"{name}_otherwise" in labels:
        if stated.otherwise is None:
            raise ValueError(f"the shapes of {name!r} leave some of the domain. Give `otherwise`.")
        labelled[f"{name}_otherwise"] = stated.otherwise
    unknowns = {label: value for label, value in labelled.items() if isinstance(value, Unknown)}
    return _ByMaterial(labels, labelled, unknowns), unknowns
