"""The cells, positions and names in an exported VTU, as they are read back."""

import builtins
import math
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import shapely

from kp_pinns import Ball, Box, Polygon
from kp_pinns.problem import Geometry
from kp_pinns.solution.exporting import export

PLATE = Box(x=(-1, 1), y=(-1, 1))
CUBE = PLATE & Box(z=(-1, 1))
# In VTK's order: corners, each followed by the neighbours that make a right-handed frame with it.
FRAMES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 3], [1, 2, 0], [2, 3, 1], [3, 0, 2]],
    "tetra": [[0, 1, 2, 3]],
    "hexahedron": [
        *([0, 1, 3, 4], [1, 2, 0, 5], [2, 3, 1, 6], [3, 0, 2, 7]),
        *([4, 7, 5, 0], [5, 4, 6, 1], [6, 5, 7, 2], [7, 6, 4, 3]),
    ],
}


@pytest.fixture
def exported(tmp_path):
    """Return a function that exports a domain's coordinates as fields, and reads them back."""

    def exported(domain, *names, **fixed):
        geometry = Geometry(domain)
        model = SimpleNamespace(
            geometry=geometry, domain=geometry.bounds, fields=tuple(geometry.bounds), curves=()
        )

        def predict(name, columns):
            assert geometry.contains(np.column_stack(list(columns.values()))).all()
            return columns.get(name, columns[model.fields[0]])

        export(SimpleNamespace(model=model, predict=predict), tmp_path / "a.vtu", names, fixed)
        return meshio.read(tmp_path / "a.vtu")

    return exported


def volume(mesh, axes):
    """Return the cells' volume, and check that none is inverted or flat at any corner."""
    total = 0
    for block in mesh.cells:
        frames = mesh.points[:, axes][block.data[:, FRAMES[block.type]]]
        jacobians = np.linalg.det(frames[:, :, 1:] - frames[:, :, :1])
        assert jacobians.min() > 0
        is_box = block.type in ("quad", "hexahedron")
        total += jacobians.mean(1).sum() / (1 if is_box else math.factorial(len(axes)))
    return total


@pytest.mark.parametrize(
    ("domain", "exact", "tolerance"),
    [
        (Ball(1, x=0, y=0), np.pi, 1e-4),
        (Ball(1, y=0, x=0) - Ball(0.3, x=0.69, y=0), 0.91 * np.pi, 1e-4),
        (PLATE - Box(x=(0.123, 1), y=(0.123, 1)), 4 - 0.877**2, 1e-12),
        (Polygon(x=[0, 1, 0.3, 0.1], y=[0, 0.1, 0.3, 1]), 0.27, 1e-4),
        (Ball(1, x=0, y=0, z=0), 4 / 3 * np.pi, 3e-3),
        (Ball(1, z=0, y=0, x=0), 4 / 3 * np.pi, 3e-3),
        (CUBE - Ball(0.7, x=0, y=0, z=0), 8 - 4 / 3 * np.pi * 0.7**3, 4e-4),
        (Box(y=(0, 1), x=(0, 2), z=(0, 3)), 6, 1e-12),
    ],
)
def test_the_cells_fill_the_shape_and_none_is_inverted(exported, domain, exact, tolerance):
    mesh = exported(domain)
    axes = list(range(len(mesh.point_data)))
    assert volume(mesh, axes) == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("width", [1e-5, 3e-3])
@pytest.mark.parametrize("angle", [0, 17, 45, 110])
def test_no_cell_bridges_a_slit(exported, angle, width):
    slit = shapely.affinity.rotate(shapely.box(-0.5, 0.0031, 0.6, 0.0031 + width), angle)
    mesh = exported(PLATE - Polygon(slit, "x", "y"))
    for block in mesh.cells:
        cells = shapely.polygons(mesh.points[block.data, :2])
        assert not shapely.intersects(cells, slit.buffer(-width / 100)).any()
    assert volume(mesh, [0, 1]) == pytest.approx(4 - slit.area, abs=3e-4)


def test_no_cell_bridges_a_curved_slit(exported):
    mesh = exported(PLATE - (Ball(0.5031, x=0, y=0) - Ball(0.5030, x=0, y=0)))
    for block in mesh.cells:
        inner = np.hypot(*mesh.points[:, :2].T)[block.data] < 0.50305
        assert (inner.all(1) == inner.any(1)).all()


@pytest.mark.parametrize("fixed", [{}, {"z": 0.3}, {"y": 0.1, "z": 0.3}])
def test_a_flat_slit_keeps_its_width_in_any_section(exported, fixed):
    mesh = exported(CUBE - Box(x=(0.0111, 0.0112), y=(0, 1)), **fixed)
    exact = [8 - 2e-4, 4 - 1e-4, 2 - 1e-4][len(fixed)]
    assert volume(mesh, list(range(3 - len(fixed)))) == pytest.approx(exact, abs=1e-10)


def test_a_hole_between_the_grid_lines_is_left_out(exported):
    mesh = exported(PLATE - Ball(0.001, x=0.003, y=0.007))
    for block in mesh.cells:
        cells = shapely.polygons(mesh.points[block.data, :2])
        assert not shapely.intersects_xy(cells, 0.003, 0.007).any()


def test_a_section_that_misses_the_shape_is_refused(exported):
    with pytest.raises(ValueError, match="nothing of the domain"):
        exported(Ball(1, x=0, y=0, z=0), x=0.9, y=0.9)


@pytest.mark.parametrize(
    ("coordinates", "fixed", "axes"),
    [
        ("xyz", {"z": 0.3}, "xyz"),
        ("zyx", {"x": 0.3}, "xyz"),
        ("txyz", {"t": 0.5, "y": 0.3}, "xyz"),
        ("xyt", {"t": 0.5}, "xy-"),
        ("tx", {}, "xt-"),
        ("tz", {}, "-tz"),
        ("txy", {"y": 0.3}, "xyt"),
        ("tr", {}, "rt-"),
        ("zr", {"r": 0.3}, "r-z"),
        ("abcd", {"a": 0.3, "c": 0.3}, "bd-"),
        ("t", {}, "t--"),
    ],
)
def test_each_coordinate_has_its_own_axis(exported, coordinates, fixed, axes):
    mesh = exported(dict.fromkeys(coordinates, (0.1, 1)), **fixed)
    for column, name in zip(mesh.points.T, axes, strict=True):
        assert (column == mesh.point_data.get(name, 0)).all()


def test_a_free_time_takes_a_sections_axis_if_no_other_is_left(exported):
    mesh = exported(dict.fromkeys("xyz", (0, 1)) | {"t": (2, 5)}, z=0.3)
    assert (mesh.points.min(0).tolist(), mesh.points.max(0).tolist()) == ([0, 0, 2], [1, 1, 5])


def test_any_name_is_written_in_utf8_whatever_the_locale(exported, monkeypatch, tmp_path):
    def open_as_on_windows(file, mode="r", *args, plain=open, **options):
        if "b" not in mode and not args:
            options.setdefault("encoding", "cp1252")
        return plain(file, mode, *args, **options)

    monkeypatch.setattr(builtins, "open", open_as_on_windows)
    names = ["θ", "é", 'a<b & "c"']
    assert list(exported({"x": (0, 1)}, *names).point_data) == names
    assert "θ" in (tmp_path / "a.vtu").read_text(encoding="utf-8")
