"""A mesh with its values as a VTU file, whose three axes the coordinates must share."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from kp_pinns.solution.meshing import Mesh

_AXES = ("x", "y", "z")
_TIMES = ("t", "time")


def assign_axes(coordinates: Sequence[str], fixed: Collection[str]) -> dict[str, int]:
    """Return the file's axis for each coordinate that has one. Every free coordinate has.

    x, y and z have their own, and other coordinates of space take the spare axes in order. Fixed
    ones keep theirs if there is room for all. A free time comes last; a fixed one has none.
    """
    assigned = {name: _AXES.index(name) for name in coordinates if name in _AXES}
    spare = [axis for axis in range(len(_AXES)) if axis not in assigned.values()]
    times = [name for name in coordinates if name in _TIMES and name not in fixed]
    others = [name for name in coordinates if name not in _AXES + _TIMES]
    if len(others) + len(times) > len(spare):
        others = [name for name in others if name not in fixed]
    if len(others) + len(times) > len(spare):  # The free coordinates need a section's axis.
        assigned = {name: axis for name, axis in assigned.items() if name not in fixed}
        spare = [axis for axis in range(len(_AXES)) if axis not in assigned.values()]
    for name in others:
        assigned[name] = spare.pop(0)
    if assigned and spare[:1] == [0]:  # Beside z alone, a time along x would pass for space.
        spare = [*spare[1:], 0]
    return assigned | dict(zip(times, spare, strict=False))


def encode(mesh: Mesh, places: Mapping[int, np.ndarray], values: Mapping[str, np.ndarray]) -> bytes:
    """Return the file, in UTF-8. `places` holds the points' positions along the axes in use."""
    import meshio  # only those who export should wait for it

    points = np.zeros((len(mesh.points), len(_AXES)))
    for axis, column in places.items():
        points[:, axis] = column
    # meshio writes names in the locale's encoding and unescaped, so it is given numbers instead.
    names = {str(number): name for number, name in enumerate(values)}
    numbered = {number: values[name] for number, name in names.items()}
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "mesh.vtu")
        meshio.Mesh(points, mesh.cells, point_data=numbered).write(draft)
        root = ElementTree.parse(draft).getroot()
    for array in root.iterfind(".//PointData/DataArray"):
        array.set("Name", names[array.attrib["Name"]])
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
