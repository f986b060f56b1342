"""A program written against commit 754785b, with each name and keyword that it added.

Never adapt it.
"""

import numpy as np
import pandas as pd
import pytest
import shapely

import kp_core
from kp_pinns import (
    Ball,
    Box,
    Condition,
    Continuous,
    DataFile,
    Integral,
    Measurements,
    Piecewise,
    Polygon,
    Problem,
    Table,
    Unknown,
    UnknownFunction,
    solve,
    solve_together,
)

T = np.linspace(0, 1, 25)
NOISE = 0.002 * np.random.default_rng(0).normal(size=len(T))

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")


def decay(observations, start=1):
    conditions = [Condition(lambda u: u - start, t=0)]
    rate = {"k": Unknown(2, lower=0)}
    return Problem({"t": (0, 1)}, lambda u, u_t, k: u_t + k * u, conditions, rate, observations)


def test_a_shape_with_parts_and_an_integral_goes_to_files(tmp_path):
    plate, hole = Box(x=(-1, 1), y=(-1, 1)), Ball(radius=0.3, x=0, y=0)
    problem = Problem(
        plate - hole,
        lambda u_xx, u_yy: u_xx + u_yy,
        [
            Condition(lambda u, x: u - x - 2, plate.where(test=lambda y: y > 0)),
            Condition(lambda u, x: u - x - 2, plate.where(lambda y: y <= 0)),
            Condition(lambda u_n, n_x: u_n - n_x, hole),
        ],
        derived={"total": Integral(lambda u: u, "x", "y")},
    )
    solution = solve(problem, tolerance=1e-4, estimate=True)
    assert solution.error_estimate["u"] <= 1e-4
    found = solution.predict("u", x=[0.5, 0], y=0)
    assert found == pytest.approx([2.5, np.nan], rel=1e-3, nan_ok=True)
    assert solution.predict("total") == pytest.approx(2 * (4 - 0.09 * np.pi), rel=1e-3)
    assert problem.plot().axes and plate.plot(parts={"top": plate.where(lambda y: y > 0)}).axes

    solution.export(tmp_path / "plate.vtu")
    solution.export(tmp_path / "line.csv", "u_x", y=0.5)
    assert "UnstructuredGrid" in (tmp_path / "plate.vtu").read_text()
    assert pd.read_csv(tmp_path / "line.csv")["u_x"].to_numpy() == pytest.approx(1, rel=1e-2)


def test_polygons_and_the_ways_to_combine_shapes():
    corners = Polygon(x=[0, 1, 0], y=[0, 0, 1])
    imported = Polygon(shapely.Polygon([(1, 1), (1, 0), (0, 1)]), "x", "y")
    prism = (corners | imported) & Box(t=(0, 2))
    assert prism.coordinates == ("x", "y", "t") and prism.plot(t=1).axes
    problem = Problem(prism, lambda u_t: u_t, [Condition(lambda u: u, t=0)])
    assert problem.domain == {"x": (0, 1), "y": (0, 1), "t": (0, 2)}


def test_two_materials_of_which_one_is_unknown():
    layer = Box(x=(0, 0.5))
    problem = Problem(
        {"x": (0, 1)},
        lambda u_xx, k: k * u_xx,
        [
            Condition(lambda u: u, x=0),
            Condition(lambda u: u - 1, x=1),
            Continuous(lambda u, u_n, k: (u, k * u_n), layer),
        ],
        {"k": Piecewise(values={layer: 1.0}, otherwise=Unknown(2, lower=0))},
        {"x": T, "u": np.minimum(1.6 * T, 0.6 + 0.4 * T)},
    )
    assert solve(problem).parameters["k_otherwise"] == pytest.approx(4, rel=1e-4)


def test_an_unknown_function_beside_a_table_has_a_band():
    unknown = UnknownFunction("t", guess=1, lower=0, upper=9, nu=2.5, length_scale=1, amplitude=1)
    problem = Problem(
        {"t": (0, 1)},
        lambda u_t, f, rain: u_t - f - rain,
        [Condition(lambda u: u, t=0)],
        {"f": unknown},
        Measurements(source={"t": T, "u": 2 * T + T**2 + NOISE}, sigma=0.002),
        derived={"rain": Table(source={"t": [0, 1], "rain": [0, 2]}, between="linear")},
    )
    solution = solve(problem)
    low, high = solution.band("f", t=0.5, level=0.999)
    assert 1.9 < low < 2 < high < 2.1
    assert solution.predict("f", t=0.5) == pytest.approx(2, abs=0.05)


def test_dated_readings_with_relative_and_correlated_noise(tmp_path):
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(len(T)), unit="h")
    log = pd.DataFrame({"t": dates.strftime("%d/%m/%Y %H:%M"), "u": np.exp(-T) * (1 + NOISE)})
    log.to_csv(path := tmp_path / "log.csv", index=False)
    source = DataFile(path, origin="2024-03-01", unit="days", dayfirst=True)
    solution = solve(decay(Measurements(source, sigma=None, relative=True, correlated="t")))
    assert solution.parameters["k"] == pytest.approx(1, abs=0.01)
    assert solution.correlations.loc["k", "k"] == pytest.approx(1)


def test_two_experiments_share_a_rate():
    problems = [decay({"t": T, "u": start * np.exp(-T) + NOISE}, start) for start in (1, 3)]
    options = {"seed": 1, "tolerance": 1e-5, "max_seconds": 600, "threads": 1, "progress": False}
    first, second = solve_together(problems=problems, **options)
    assert first.parameters == second.parameters == pytest.approx({"k": 1}, abs=0.01)
    assert second.predict("u", t=0) == pytest.approx(3)


def test_the_log_determinants_of_the_core():
    dense = np.linalg.slogdet(kp_core.matern(T[:, None] - T) + 0.1 * np.eye(len(T)))[1]
    assert kp_core.KernelPacket(T, nugget=0.1).log_determinant == pytest.approx(dense)
    assert kp_core.GridNorm([T, T], nugget=0.1).log_determinant == pytest.approx(2 * len(T) * dense)
