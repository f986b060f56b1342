"""Pictures of a domain and of a solution on it, and the files that `export` writes."""

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pandas as pd
import pytest

from kp_pinns import Ball, Box, Condition, Problem, solve

PLATE, HOLE = Box(x=(-1, 1), y=(-1, 1)), Ball(0.4, x=0, y=0)
PROBLEM = Problem(
    PLATE - HOLE,
    lambda u_xx, u_yy: u_xx + u_yy,
    [
        Condition(lambda u, x, y: u - x * y, HOLE),
        Condition(lambda u, y: u + y, x=-1),
        Condition(lambda u, x, y: u - x * y, PLATE.where(lambda x: x > -1)),
    ],
)


@pytest.fixture(scope="module")
def solution():
    return solve(PROBLEM, tolerance=1e-8)


@pytest.fixture(autouse=True)
def no_figure_is_left():
    yield
    plt.close("all")


def test_a_problem_draws_each_condition_in_its_own_colour():
    figure = PROBLEM.plot()
    legend = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    assert [text.get_text()[0] for text in legend.get_texts()] == ["1", "2", "3"]
    assert len({str(handle.get_color()) for handle in legend.legend_handles}) == 3


def test_a_plot_masks_the_hole(solution):
    values = solution.plot().axes[0].collections[0].get_array()
    assert np.ma.getmaskarray(values).mean() == pytest.approx(np.pi * 0.4**2 / 4, abs=0.005)


def test_a_vtu_holds_the_plate_and_its_values(solution, tmp_path):
    solution.export(tmp_path / "plate.vtu", "u", "u_x")
    mesh = meshio.read(tmp_path / "plate.vtu")
    x, y, _ = mesh.points.T
    assert mesh.point_data["u"] == pytest.approx(x * y, abs=1e-7)
    assert mesh.point_data["u_x"] == pytest.approx(y, abs=1e-6)
    area = 0
    for corners in mesh.cells_dict.values():
        following = np.roll(corners, -1, axis=1)
        area += np.sum(x[corners] * y[following] - x[following] * y[corners]) / 2
    assert area == pytest.approx(4 - np.pi * 0.4**2, rel=1e-3)


def test_a_csv_holds_a_section(solution, tmp_path):
    solution.export(tmp_path / "line.csv", y=0.2)
    table = pd.read_csv(tmp_path / "line.csv")
    assert list(table) == ["x", "y", "u"]
    assert table["u"].to_numpy() == pytest.approx(0.2 * table["x"], abs=1e-7)
    assert np.hypot(table["x"], table["y"]).min() == pytest.approx(0.4, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "fixed", "message"),
    [
        ("plate.txt", {}, r"\.vtu"),
        ("plate.csv", {"y": 3}, "y from -1 to 1"),
        ("plate.csv", {"x": 1, "y": 1}, "free coordinates"),
    ],
)
def test_a_refused_export_leaves_the_old_file(solution, tmp_path, name, fixed, message):
    (tmp_path / name).write_text("kept")
    with pytest.raises(ValueError, match=message):
        solution.export(tmp_path / name, **fixed)
    assert (tmp_path / name).read_text() == "kept"
