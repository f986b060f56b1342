"""The cross-section of a shape that is the same all along one coordinate."""

from __future__ import annotations

from typing import Any

from kp_pinns.geometry.shapes import Shape


class _Varies(Exception):
    """The shape may change along the coordinate."""


def _without(data: dict[str, Any], name: str, ends: tuple[float, float]) -> dict[str, Any] | None:
    """Return a shape's data less the coordinate, or None if the shape is a mere range of it."""
    if data["kind"] == "box":
        ranges = dict(data["ranges"])
        low, high = ranges.pop(name, ends)
        if low > ends[0] or high < ends[1]:
            raise _Varies
        return {"kind": "box", "ranges": list(ranges.items())} if ranges else None
    if "shapes" not in data:
        if name in Shape.from_data(data).coordinates:
            raise _Varies
        return data
    shapes = [_without(each, name, ends) for each in data["shapes"]]
    if data["kind"] != "&" and None in shapes:
        raise _Varies
    kept = [each for each in shapes if each]
    return data | {"shapes": kept} if kept else None


def cross_section(shape: Shape, name: str, ends: tuple[float, float]) -> Shape | None:
    """Return a shape less a coordinate, if only boxes name that, and each spans these `ends`."""
    try:
        data = _without(shape.to_data(), name, ends)
    except _Varies:
        return None
    return Shape.from_data(data) if data else None
