"""A solution's values on a mesh, as a file for ParaView or a spreadsheet."""

from __future__ import annotations

import itertools
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kp_pinns.arguments import finite_number
from kp_pinns.files import atomic_write
from kp_pinns.problem import Geometry, grid_points
from kp_pinns.solution.prediction import Predictor

_POINTS = {1: 1001, 2: 201, 3: 41}  # along each free coordinate, by their number
# Each kind of cell, with its corners in VTK's order. They are numbered with the last axis fastest.
_CELLS = {
    1: ("line", [0, 1]),
    2: ("quad", [0, 2, 3, 1]),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3]),
}


def _mesh(geometry: Geometry, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return points and cells. A cell that reaches outside is drawn back to the boundary."""
    points, shape = grid_points(axes), [len(x) for x in axes if len(x) > 1]
    numbers = np.arange(len(points)).reshape(shape)
    corners = itertools.product([np.s_[:-1], np.s_[1:]], repeat=len(shape))
    cells = np.column_stack([numbers[corner].ravel() for corner in corners])
    inside = geometry.contains(points)
    cells = cells[inside[cells].any(1)]
    rows, columns = np.nonzero(~inside[cells])
    stray, first = np.unique(cells[rows, columns], return_index=True)
    own = cells[rows[first]]
    good, bad = points[own[np.arange(len(own)), inside[own].argmax(1)]], points[stray]
    for _ in range(30 if len(stray) else 0):
        middle = (good + bad) / 2
        within = geometry.region.contains(middle)[:, None]
        good, bad = np.where(within, middle, good), np.where(within, bad, middle)
    points[stray] = good
    used, renumbered = np.unique(cells, return_inverse=True)
    return points[used], renumbered.reshape(cells.shape)


def export(
    predictor: Predictor,
    path: str | os.PathLike[str],
    names: Sequence[str],
    fixed: Mapping[str, float],
) -> None:
    """As `Solution.export`."""
    domain, suffix = predictor.model.domain, Path(path).suffix.lower()
    if suffix not in (".vtu", ".csv"):
        raise ValueError(f"export writes a .vtu for ParaView or a .csv, not {Path(path).name!r}.")
    for name, value in fixed.items():
        if (
            name not in domain
            or not domain[name][0] <= finite_number(value, name) <= domain[name][1]
        ):
            ranges = ", ".join(f"{c} from {a:g} to {b:g}" for c, (a, b) in domain.items())
            raise ValueError(
                f"cannot export the section at {name}={value}: the domain has {ranges}."
            )
    free = [a for a, name in enumerate(domain) if name not in fixed]
    if len(free) not in _POINTS:
        raise ValueError(
            f"export needs one to three free coordinates, and has {len(free)}. Fix the others, as "
            "in export(path, t=0.5)."
        )
    axes = [
        np.array([float(fixed[c])]) if c in fixed else np.linspace(low, high, _POINTS[len(free)])
        for c, (low, high) in domain.items()
    ]
    points, cells = _mesh(predictor.model.geometry, axes)
    if not len(points):
        raise ValueError("that section holds nothing of the domain.")
    columns = dict(zip(domain, points.T, strict=True))
    names = names or (*predictor.model.fields, *predictor.model.curves)
    values = {name: predictor.predict(name, columns) for name in names}
    if suffix == ".csv":
        content = pd.DataFrame(columns | values).to_csv(index=False).encode()
    else:
        import meshio  # only those who export should wait for it

        kind, order = _CELLS[len(free)]
        places = np.pad(points[:, free], [(0, 0), (0, 3 - len(free))])
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "mesh.vtu")
            meshio.Mesh(places, [(kind, cells[:, order])], point_data=values).write(draft)
            content = draft.read_bytes()
    with atomic_write(path) as file:
        file.write(content)
