"""The shapes that a user writes: boxes, balls and polygons, combined, and parts of boundaries."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from kp_pinns.geometry.parts import Part, PointSet
from kp_pinns.geometry.rings import check_rings, corners_of, ring_solid
from kp_pinns.geometry.solids import Array, Cuboid, Group, Outside, Solid, Sphere

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_COORDINATES = 12
MAX_SHAPES = 200
MAX_VERTICES = 2000
_LARGEST, _LEAST_RADIUS = 1e100, 1e-100  # Lengths are squared, which must stay within float64.
_MOST_SHOWN, _SHOWN_OF_MANY = 4, 2  # Vertices or shapes in a `repr`, which messages quote.


def _numbers(given: Any, shape: tuple[int, ...], label: str, kind: str) -> Array:
    """Return `given` as floats of that shape, in which -1 is any length."""
    try:
        array = np.asarray(given.detach() if isinstance(given, torch.Tensor) else given)
        array = array.astype(float) if array.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        array = np.array(np.nan)
    fits = array.ndim == len(shape) and all(n in (-1, array.shape[k]) for k, n in enumerate(shape))
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"{label} must be {kind}, not {reprlib.repr(given)}.")
    if (np.abs(array) > _LARGEST).any():
        raise ValueError(f"{label} is beyond 1e100. Choose larger units.")
    return array


def _check_size(shapes: int, vertices: int) -> None:
    for count, limit, what in (
        (shapes, MAX_SHAPES, "boxes, balls, polygons and holes"),
        (vertices, MAX_VERTICES, "vertices"),
    ):
        if count > limit:
            raise ValueError(
                f"a shape may have at most {limit} {what} in all, and this has {count}. Simplify "
                "it, and write a circle as a Ball."
            )


def as_shape(given: Any) -> Shape:
    """Return a shape as it is, and a dict of ranges as a `Box`."""
    if isinstance(given, Shape):
        return given
    if isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
        return Box(**given)
    hint = ""
    if isinstance(given, Part):
        hint = " It is part of a boundary, which only a condition can use."
    elif hasattr(given, "geom_type"):
        hint = " Name its coordinates: Polygon(it, 'x', 'y')."
    raise ValueError(
        f"{reprlib.repr(given)} is not a Box, a Ball, a Polygon or a dict of ranges such as "
        f"{{'x': (0, 1)}}.{hint}"
    )


class Shape(PointSet):
    """A set of points. `a - b` cuts `b` out of `a`, `a | b` joins them, `a & b` is what they share.

    A shape says nothing of the coordinates that it does not name: a disc in x and y runs through
    all time. It may have up to 12 coordinates, 200 boxes, balls, polygons and holes, and 2000
    vertices.
    """

    def __init__(self, names: Sequence[str], key: tuple, size: tuple[int, int] = (1, 0)) -> None:
        _check_size(*size)
        if not 1 <= len(names) <= MAX_COORDINATES:
            raise ValueError(
                f"a shape must name one to {MAX_COORDINATES} coordinates, as in Box(x=(0, 1)) or "
                f"Ball(0.5, x=0, y=0), and this names {len(names)}."
            )
        self._names, self._key, self._size, self._hash = tuple(names), key, size, hash(key)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The coordinates that the shape names, in order of first mention."""
        return self._names

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shape) and self._hash == other._hash and self._key == other._key

    def __reduce__(self) -> tuple[Any, ...]:
        # The hash of a string differs between processes, so it cannot travel.
        return Shape.from_data, (self.to_data(),)

    def __sub__(self, other: Any) -> Shape:
        return Combination("-", self, other)

    def __or__(self, other: Any) -> Shape:
        return Combination("|", self, other)

    def __and__(self, other: Any) -> Shape:
        return Combination("&", self, other)

    def __rsub__(self, other: Any) -> Shape:
        return Combination("-", other, self)

    def __ror__(self, other: Any) -> Shape:
        return Combination("|", other, self)

    def __rand__(self, other: Any) -> Shape:
        return Combination("&", other, self)

    def where(self, test: Callable[..., Any]) -> Part:
        """Return the part of the boundary that passes a test: `plate.where(lambda y: y > 0)`."""
        return Part(self).where(test)

    def plot(self, parts: Any = (), **fixed: float) -> Figure:
        """Draw the shape, and each of the `parts` of its boundary in a colour of its own.

        `parts` is a list, or a dict from labels to parts. Of a shape in three or more coordinates
        this draws a section, through the middle or through the values given: `plot(z=0.3)`.
        """
        from kp_pinns.geometry.drawing import draw  # Matplotlib is slow to import.

        return draw(self, parts, fixed)

    def to_data(self) -> dict[str, Any]:
        """Return the shape as lists, strings and numbers, for JSON."""
        raise NotImplementedError

    @staticmethod
    def from_data(data: Any) -> Shape:
        """Return the shape that `to_data` described, checked as a new one is."""
        try:
            kind = data["kind"]
            if kind in ("-", "|", "&"):
                _check_size(len(data["shapes"]), 0)
                shape = Shape.from_data(data["shapes"][0])
                for other in data["shapes"][1:]:
                    shape = Combination(kind, shape, Shape.from_data(other))
                return shape
            if kind == "polygon":
                return Polygon(_Rings(data["rings"]), *data["coordinates"])
            if kind == "ball":
                return Ball(data["radius"], **dict(data["centre"]))
            if kind == "box":
                return Box(**dict(data["ranges"]))
        except (KeyError, IndexError, TypeError, RecursionError):
            pass
        raise ValueError(f"{reprlib.repr(data)} does not describe a shape.")


class Box(Shape):
    """A range for each coordinate: `Box(x=(0, 1), t=(0, 5))`."""

    def __init__(self, /, **ranges: tuple[float, float]) -> None:
        self._ranges = {}
        for name, ends in ranges.items():
            label = f"the range of {name!r}"
            low, high = _numbers(ends, (2,), label, "a pair (low, high) of finite numbers").tolist()
            if not low < high:
                raise ValueError(f"{label} must run from low to high, not {ends!r}.")
            self._ranges[name] = (low, high)
        super().__init__(tuple(ranges), ("box", *sorted(self._ranges.items())))

    def __repr__(self) -> str:
        return f"Box({', '.join(f'{n}=({a:g}, {b:g})' for n, (a, b) in self._ranges.items())})"

    def solid(self, coordinates: Sequence[str]) -> Solid:
        axes = tuple(coordinates.index(name) for name in self._ranges)
        return Cuboid(axes, *np.array(list(self._ranges.values())).T)

    def to_data(self) -> dict[str, Any]:
        return {"kind": "box", "ranges": [[n, list(ends)] for n, ends in self._ranges.items()]}


class Ball(Shape):
    """An exact disc or ball, by its radius and its centre: `Ball(0.3, x=0, y=0)`."""

    def __init__(self, /, radius: float, **centre: float) -> None:
        self._radius = _numbers(radius, (), "a Ball's radius", "a finite number").item()
        self._centre = {
            name: _numbers(value, (), f"a Ball's centre {name!r}", "a finite number").item()
            for name, value in centre.items()
        }
        if self._radius < _LEAST_RADIUS:
            raise ValueError(f"a Ball's radius must be positive, not {radius!r}.")
        super().__init__(tuple(centre), ("ball", self._radius, *sorted(self._centre.items())))

    def __repr__(self) -> str:
        return f"Ball({self._radius:g}, {', '.join(f'{n}={v:g}' for n, v in self._centre.items())})"

    def solid(self, coordinates: Sequence[str]) -> Solid:
        axes = tuple(sorted(coordinates.index(name) for name in self._centre))
        centre = np.array([self._centre[coordinates[axis]] for axis in axes])
        span = centre - self._radius, centre + self._radius
        return Cuboid(axes, *span) if len(axes) == 1 else Sphere(axes, *span, centre, self._radius)

    def to_data(self) -> dict[str, Any]:
        centre = [[name, value] for name, value in self._centre.items()]
        return {"kind": "ball", "radius": self._radius, "centre": centre}


class _Rings(list):
    """A polygon's outline and then its holes, each a list of pairs."""


class Polygon(Shape):
    """A polygon, by its vertices in order: `Polygon(x=[0, 1, 0], y=[0, 0, 1])`.

    `Polygon(a_shapely_polygon, "x", "y")` takes one from shapely, with its holes.
    """

    def __init__(self, source: Any = None, /, *names: str, **vertices: Sequence[float]) -> None:
        if hasattr(source, "geoms"):
            raise ValueError("make a Polygon of each of this collection's .geoms, and join with |.")
        if hasattr(source, "exterior"):
            rings = [np.asarray(ring.coords) for ring in (source.exterior, *source.interiors)]
            source = _Rings(ring[:-1, :2] if len(ring) else np.empty((0, 2)) for ring in rings)
        elif source is None and len(vertices) == 2:
            columns = [
                _numbers(values, (-1,), f"a Polygon's {name!r}", "a list of finite numbers")
                for name, values in vertices.items()
            ]
            if len(columns[0]) != len(columns[1]):
                counts = " and ".join(str(len(column)) for column in columns)
                raise ValueError(f"a Polygon needs as many of each coordinate, not {counts}.")
            source, names, vertices = _Rings([np.stack(columns, 1)]), tuple(vertices), {}
        named = len(names) == 2 and names[0] != names[1] and all(isinstance(n, str) for n in names)
        if not isinstance(source, _Rings) or not source or vertices or not named:
            raise ValueError(
                "a Polygon has two coordinates: write Polygon(x=[0, 1, 0], y=[0, 0, 1]), or "
                "Polygon(a_shapely_polygon, 'x', 'y')."
            )
        _check_size(len(source), sum(len(ring) for ring in source))
        self._rings = [
            corners_of(_numbers(ring, (-1, 2), "a Polygon's vertices", "pairs of finite numbers"))
            for ring in source
        ]
        check_rings(self._rings, names)
        key = ("polygon", *names, *((ring + 0.0).tobytes() for ring in self._rings))
        super().__init__(names, key, (len(self._rings), sum(len(ring) for ring in self._rings)))

    def __repr__(self) -> str:
        holes, count = self._size[0] - 1, self._size[1]
        if holes or count > _MOST_SHOWN:
            rest = f", {holes} hole{'s' * (holes > 1)}" if holes else ""
            return f"Polygon({count} vertices in {' and '.join(self._names)}{rest})"
        x, y = (", ".join(f"{value:g}" for value in column) for column in self._rings[0].T)
        return f"Polygon({self._names[0]}=[{x}], {self._names[1]}=[{y}])"

    def solid(self, coordinates: Sequence[str]) -> Solid:
        axes = tuple(coordinates.index(name) for name in self._names)
        shell, *holes = (ring_solid(ring, axes) for ring in self._rings)
        return Group(True, [shell, *map(Outside, holes)]) if holes else shell

    def to_data(self) -> dict[str, Any]:
        rings = [ring.tolist() for ring in self._rings]
        return {"kind": "polygon", "coordinates": list(self._names), "rings": rings}


class Combination(Shape):
    """Shapes joined from left to right by one of the operators."""

    def __init__(self, operator: str, left: Any, right: Any) -> None:
        left, right = as_shape(left), as_shape(right)
        chained = isinstance(left, Combination) and left._operator == operator
        self._operator: str = operator
        self._shapes: tuple[Shape, ...] = (*left._shapes, right) if chained else (left, right)
        super().__init__(
            tuple(dict.fromkeys(left._names + right._names)),
            (operator, *(shape._key for shape in self._shapes)),
            (left._size[0] + right._size[0], left._size[1] + right._size[1]),
        )

    def __repr__(self) -> str:
        shown = self._shapes if len(self._shapes) <= _MOST_SHOWN else self._shapes[:_SHOWN_OF_MANY]
        terms = [f"({s!r})" if isinstance(s, Combination) else repr(s) for s in shown]
        rest = len(self._shapes) - len(shown)
        return f" {self._operator} ".join(terms + [f"{rest} more"] * bool(rest))

    def as_operand(self) -> str:
        return f"({self!r})"

    def solid(self, coordinates: Sequence[str]) -> Solid:
        first, *rest = [shape.solid(coordinates) for shape in self._shapes]
        rest = [Outside(solid) for solid in rest] if self._operator == "-" else rest
        return Group(self._operator != "|", [first, *rest])

    def to_data(self) -> dict[str, Any]:
        return {"kind": self._operator, "shapes": [shape.to_data() for shape in self._shapes]}
