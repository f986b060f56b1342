"""What must hold besides the equation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kp_pinns.arguments import finite_number
from kp_pinns.geometry import Part, Shape, as_shape


class Condition:
    """A residual that must vanish on a face, or on a shape's boundary.

    - `Condition(lambda u_x: u_x - 1, x=0)`: each keyword fixes a coordinate, at an end of its range
      or inside it. Fixing several names an edge or a point.
    - `Condition(lambda u, u_n: u_n + u, hole)`: the stretch of the domain's boundary that lies on
      this shape's, or on `shape.where(...)`. `u_n` is the derivative along the outward normal, and
      `n_x` the normal's component.
    - `Condition(lambda mass: mass - 1)`: one on integrals needs no place.
    """

    def __init__(
        self, residual: Callable[..., Any], part: Shape | Part | None = None, /, **face: float
    ) -> None:
        if part is not None and face:
            raise ValueError(
                "a Condition takes a shape or a face, not both. To narrow a shape's boundary, "
                "write shape.where(lambda y: y > 0)."
            )
        self.residual = residual
        self.part = part if part is None or isinstance(part, Part) else Part(as_shape(part))
        self.face = {n: finite_number(v, f"a Condition's {n}") for n, v in face.items()}

    def __repr__(self) -> str:
        if not self.face:
            return f"condition on {self.part or 'integrals'}"
        return f"condition at {', '.join(f'{n}={v:g}' for n, v in self.face.items())}"


@dataclass(frozen=True)
class Periodic:
    """Ties each field across `coordinate`, with its derivatives below the equation's order."""

    coordinate: str

    def __repr__(self) -> str:
        return f"periodic in {self.coordinate}"


class Continuous:
    """What is the same on both sides of a shape's boundary, inside the domain.

    `Continuous(lambda u, u_n, k: (u, k * u_n), core)` carries a value and a flux across. Both sides
    use the normal that points out of the shape. Where none is stated between two materials, the
    fields and their derivatives below the equation's order are continuous.
    """

    def __init__(self, quantities: Callable[..., Any], shape: Shape, /) -> None:
        self.quantities, self.shape = quantities, as_shape(shape)

    def __repr__(self) -> str:
        return f"continuous across {self.shape!r}"
