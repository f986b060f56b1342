"""A solution's values on a mesh, as a file for ParaView or a spreadsheet."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from kp_pinns.arguments import finite_number
from kp_pinns.files import atomic_write
from kp_pinns.solution.meshing import POINTS, mesh_section
from kp_pinns.solution.prediction import Predictor
from kp_pinns.solution.vtu import assign_axes, encode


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
    free = [name for name in domain if name not in fixed]
    if len(free) not in POINTS:
        raise ValueError(
            f"export needs one to three free coordinates, and has {len(free)}. Fix the others, as "
            "in export(path, t=0.5)."
        )
    if suffix == ".vtu":
        axes = assign_axes(list(domain), fixed)
        free.sort(key=axes.__getitem__)  # The cells are oriented as the file's axes are.
    mesh = mesh_section(predictor.model.geometry, fixed, [list(domain).index(c) for c in free])
    if not len(mesh.points):
        raise ValueError("that section holds nothing of the domain.")
    columns = dict(zip(domain, mesh.points.T, strict=True))
    names = names or (*predictor.model.fields, *predictor.model.curves)
    values = {name: predictor.predict(name, columns) for name in names}
    if suffix == ".csv":
        content = pd.DataFrame(columns | values).to_csv(index=False).encode()
    else:
        content = encode(mesh, {axis: columns[name] for name, axis in axes.items()}, values)
    with atomic_write(path) as file:
        file.write(content)
