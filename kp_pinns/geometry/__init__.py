"""Shapes, their boundaries, and quadrature on the cells that they cut."""

from kp_pinns.geometry.drawing import draw
from kp_pinns.geometry.parts import Part
from kp_pinns.geometry.region import Region
from kp_pinns.geometry.sections import cross_section
from kp_pinns.geometry.shapes import Ball, Box, Polygon, Shape, as_shape

__all__ = ["Ball", "Box", "Part", "Polygon", "Region", "Shape", "as_shape", "cross_section", "draw"]
