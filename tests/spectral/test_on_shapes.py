"""Solving on shapes, across materials, with integrals and in many coordinates, against formulas."""

import numpy as np
import pytest
import shapely
import torch
from scipy import integrate, special
from torch import exp, pi, sin

from kp_pinns import (
    Ball,
    Box,
    Condition,
    Continuous,
    Integral,
    Periodic,
    Piecewise,
    Polygon,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    UnknownFunction,
    solve,
)
from tests.spectral.accuracy import assert_right, scattered

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")

DISC, HOLE = Ball(1, x=0, y=0), Ball(0.4, x=0, y=0)
SQUARE = Box(x=(-1, 1), y=(-1, 1))


def laplace(u_xx, u_yy):
    return u_xx + u_yy


def test_a_ring_with_a_robin_condition():
    def exact(x, y):
        r2 = x**2 + y**2
        return torch.log(r2) + x / r2

    # On the hole the outward normal points to the centre.
    inner = Condition(
        lambda u, u_n, x, y: u_n + u - exact(x, y) + 2 / 0.4 - x / 0.4**3,
        HOLE,
    )
    problem = Problem(DISC - HOLE, laplace, [inner, Condition(lambda u, x: u - x, DISC)])
    solution = solve(problem, tolerance=1e-6)
    assert_right(solution, problem, exact, 1e-6)
    assert np.isnan(solution.predict("u", x=[0.1, 0.9], y=[0, 0.5])).all()


@pytest.mark.parametrize(
    ("domain", "first", "last"),
    [
        (SQUARE - Box(x=(0, 1), y=(-1, 0)), 0, 1.5 * pi),
        (
            Polygon(x=[0, 1, 1, -1, -1, 0.4], y=[0, 0.3, 1, 1, -1, -1]),
            np.arctan(0.3),
            2 * pi - np.arctan(1 / 0.4),
        ),
    ],
    ids=["L", "slanted"],
)
def test_a_re_entrant_corner(domain, first, last):
    def exact(x, y):
        angle, power = (
            torch.remainder(torch.atan2(y, x) - first + 0.3, 2 * pi) - 0.3,
            pi / (last - first),
        )
        return (x**2 + y**2) ** (power / 2) * sin(power * angle)

    problem = Problem(domain, laplace, [Condition(lambda u, x, y: u - exact(x, y), domain)])
    assert_right(solve(problem, tolerance=1e-3), problem, exact, 1e-3)


def test_a_tiny_hole_is_felt_everywhere():
    def exact(x, y):
        return torch.log((x - 0.3) ** 2 + (y - 0.1) ** 2)

    domain = SQUARE - Ball(0.002, x=0.3, y=0.1)
    problem = Problem(domain, laplace, [Condition(lambda u, x, y: u - exact(x, y), domain)])
    assert_right(solve(problem, tolerance=1e-3), problem, exact, 1e-3)


def test_a_narrow_electrode_is_felt_everywhere():
    def exact(x, y):
        z = torch.complex(x - 0.2, y)
        return torch.log(abs(z + torch.sqrt(z - 0.003) * torch.sqrt(z + 0.003)) / 0.003)

    box = Box(x=(-1, 1), y=(0, 1))
    conditions = [
        Condition(lambda u: u, box.where(lambda x, y: (y == 0) & (abs(x - 0.2) < 0.003))),
        Condition(lambda u_n: u_n, box.where(lambda x, y: (y == 0) & (abs(x - 0.2) >= 0.003))),
        Condition(lambda u, x, y: u - exact(x, y), box.where(lambda y: y > 0)),
    ]
    problem = Problem(box, laplace, conditions)
    assert_right(solve(problem, tolerance=1e-2), problem, exact, 1e-2)


def test_a_shapely_polygon_with_a_hole_and_a_flux_by_the_normal():
    outline = shapely.Polygon([(0, 0), (3, 0.5), (2, 3), (-0.5, 2)], [[(1, 1), (2, 1), (1, 2)]])
    plate = Polygon(outline, "x", "y")
    conditions = [
        Condition(lambda u, x, y: u - x * y, plate.where(lambda y: y < 0.8)),
        Condition(
            lambda u_n, n_x, n_y, x, y: u_n - n_x * y - n_y * x, plate.where(lambda y: y >= 0.8)
        ),
    ]
    problem = Problem(plate, laplace, conditions)
    assert_right(solve(problem, tolerance=1e-7), problem, lambda x, y: x * y, 1e-7)


def test_heat_in_a_ring_is_solved_through_time():
    def exact(x, y, t):
        return exp(-2 * t) * sin(x + y) + x * y

    def given(u, x, y, t):
        return u - exact(x, y, t)

    problem = Problem(
        (DISC - HOLE) & Box(t=(0, 1)),
        lambda u_t, u_xx, u_yy: u_t - u_xx - u_yy,
        [Condition(given, t=0), Condition(given, DISC - HOLE)],
    )
    assert_right(solve(problem, tolerance=1e-4), problem, exact, 1e-4)


def inclusion(k):
    def exact(x, y):
        outside = x * (1 - 299 / 301 * 0.4**2 / (x**2 + y**2))
        return torch.where(x**2 + y**2 < 0.4**2, 2 / 301 * x, outside)

    conditions = [
        Condition(lambda u, x, y: u - exact(x, y), SQUARE),
        Continuous(lambda u, u_n, k: (u, k * u_n), HOLE),
    ]
    equation = lambda u_xx, u_yy, k: k * (u_xx + u_yy)  # noqa: E731
    return Problem(SQUARE, equation, conditions, {"k": Piecewise({HOLE: k}, otherwise=1)}), exact


def test_two_materials_with_a_contrast_of_300_and_their_file(tmp_path):
    problem, exact = inclusion(300)
    solution, at = solve(problem, tolerance=1e-6), scattered(problem, 50)
    assert_right(solution, problem, exact, 1e-6)
    solution.save(tmp_path / "plate.npz")
    loaded = Solution.load(tmp_path / "plate.npz")
    for name in ("u", "u_x"):
        assert np.array_equal(loaded.predict(name, **at), solution.predict(name, **at))


def wall(k, joined=True, **more):
    layer = Box(x=(0, 0.3))
    conditions = [Condition(lambda u: u - 1, x=0), Condition(lambda u: u, x=1)]
    conditions += [Continuous(lambda u, u_n, k: (u, k * u_n), layer)] * joined
    parameters = {"k": Piecewise({layer: k}, otherwise=1.0)}
    return Problem({"x": (0, 1)}, lambda u_xx, k: k * u_xx, conditions, parameters, **more)


def through_wall(x, k):
    return np.interp(x, [0, 0.3, 1], [1, 0.7 / (0.3 / k + 0.7), 0])


def test_two_layers_have_an_exact_kink():
    x = np.linspace(0, 1, 101)
    assert solve(wall(40.0)).predict("u", x=x) == pytest.approx(through_wall(x, 40), abs=1e-12)


def test_a_materials_value_is_found_from_readings():
    x = np.linspace(0.05, 0.95, 7)
    solution = solve(wall(Unknown(1.5, lower=0), observations={"x": x, "u": through_wall(x, 4)}))
    assert solution.parameters["k_1"] == pytest.approx(4, rel=1e-7)


def test_a_materials_value_may_appear_only_in_its_flux():
    layer, x = Box(x=(0, 0.5)), np.linspace(0, 1, 9)
    ends = [Condition(lambda u: u, x=0), Condition(lambda u: u - 1, x=1)]
    problem = Problem(
        {"x": (0, 1)},
        lambda u_xx: u_xx,
        [*ends, Continuous(lambda u, u_n, k: (u, k * u_n), layer)],
        {"k": Piecewise({layer: 1.0}, otherwise=Unknown(2, lower=0))},
        {"x": x, "u": np.minimum(1.6 * x, 0.6 + 0.4 * x)},
    )
    assert solve(problem).parameters["k_otherwise"] == pytest.approx(4, rel=1e-6)


def test_materials_with_no_word_of_their_flux_are_warned_of():
    with pytest.warns(SolutionWarning, match="jumps at x = 0.3.*Continuous"):
        solve(wall(40.0, joined=False))


def test_a_discs_first_eigenvalue():
    problem = Problem(
        DISC,
        lambda u, u_xx, u_yy, lam: u_xx + u_yy + lam * u,
        [Condition(lambda u: u, DISC), Condition(lambda mass: mass - 1)],
        {"lam": Unknown(5.0)},
        derived={"mass": Integral(lambda u: u**2, "x", "y")},
    )
    found = solve(problem, tolerance=1e-6).parameters["lam"]
    assert found == pytest.approx(special.jn_zeros(0, 1)[0] ** 2, rel=1e-6)


@pytest.mark.parametrize(("level", "guess"), [(1, 4), (2, 22), (3, 40)])
def test_the_square_wells_levels(level, guess):
    problem = Problem(
        {"x": (0, 1)},
        lambda u, u_xx, E: u_xx / 2 + E * u,
        [*(Condition(lambda u: u, x=x) for x in (0, 1)), Condition(lambda mass: mass - 1)],
        {"E": Unknown(guess)},
        derived={"mass": Integral(lambda u: u**2, "x")},
    )
    solution, x = solve(problem), np.linspace(0, 1, 50)
    assert solution.parameters["E"] == pytest.approx((level * np.pi) ** 2 / 2, rel=1e-7)
    wave = np.sqrt(2) * np.sin(level * np.pi * x)
    assert abs(solution.predict("u", x=x)) == pytest.approx(abs(wave), abs=1e-7)


def test_the_stationary_density_of_a_double_well_and_its_file(tmp_path):
    def weight(x):
        return np.exp(-(x**4 / 4 - x**2 / 2) / 0.1)

    no_flux = Condition(lambda p, p_x, x: (x**3 - x) * p + 0.1 * p_x, x=2)
    problem = Problem(
        {"x": (-2, 2)},
        lambda p, p_x, p_xx, x: (3 * x**2 - 1) * p + (x**3 - x) * p_x + 0.1 * p_xx,
        [no_flux, Condition(lambda mass: mass - 1)],
        fields=["p"],
        derived={"mass": Integral(lambda p: p, "x")},
    )
    solve(problem).save(tmp_path / "well.npz")
    loaded, x = Solution.load(tmp_path / "well.npz"), np.linspace(-2, 2, 81)
    density = weight(x) / integrate.quad(weight, -2, 2)[0]
    assert loaded.predict("p", x=x) == pytest.approx(density, abs=1e-8)
    assert loaded.predict("mass") == pytest.approx(1, abs=1e-10)


def test_an_integral_in_the_equation():
    problem = Problem(
        {"x": (0, 1)},
        lambda u_x, total: u_x - total,
        [Condition(lambda u: u - 1, x=0)],
        derived={"total": Integral(lambda u: u, "x")},
    )
    assert solve(problem).predict("u", x=[0.5, 1]) == pytest.approx([2, 3], rel=1e-9)


def test_a_diffusivity_is_found_from_the_total_uptake():
    t = np.linspace(0.1, 1, 10)
    problem = Problem(
        {"x": (0, 1), "t": (0, 1)},
        lambda u_t, u_xx, D: u_t - D * u_xx,
        [
            Condition(lambda u, x: u - sin(pi * x), t=0),
            *(Condition(lambda u: u, x=x) for x in (0, 1)),
        ],
        {"D": Unknown(0.5, lower=0)},
        {"t": t, "total": 2 / np.pi * np.exp(-0.2 * np.pi**2 * t)},
        derived={"total": Integral(lambda u: u, "x")},
    )
    assert solve(problem, tolerance=1e-6).parameters["D"] == pytest.approx(0.2, rel=1e-5)


def test_an_unknown_source_in_a_ring():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 150))
    x, y = (c[abs(np.hypot(x, y) - 0.7) < 0.3] for c in (x, y))
    problem = Problem(
        DISC - HOLE,
        lambda u_xx, u_yy, f: u_xx + u_yy - f,
        [Condition(lambda u, x: u - x**3, DISC - HOLE)],
        {"f": UnknownFunction("x", guess=0.0)},
        {"x": x, "y": y, "u": x**3 + np.random.default_rng(1).normal(0, 1e-4, len(x))},
    )
    solution, at = solve(problem, tolerance=1e-3), np.linspace(-0.8, 0.8, 9)
    assert solution.predict("f", x=at) == pytest.approx(6 * at, abs=0.15)


def test_a_coordinate_with_no_derivative_gives_a_whole_family():
    problem = Problem(
        {"t": (0, 2), "k": (0.5, 3)}, lambda u, u_t, k: u_t + k * u, Condition(lambda u: u - 1, t=0)
    )
    assert_right(solve(problem, tolerance=1e-7), problem, lambda t, k: exp(-k * t), 1e-7)


def test_five_coordinates_with_a_periodic_one_and_their_file(tmp_path):
    def exact(a, b, c, d, e):
        return sin(pi * a) + (b * c + d**2 - e**2)

    walls = Box(**dict.fromkeys("bcde", (0, 1)))
    problem = Problem(
        Box(a=(0, 2)) & walls,
        lambda a, u_aa, u_bb, u_cc, u_dd, u_ee: (
            u_aa + u_bb + u_cc + u_dd + u_ee + pi**2 * sin(pi * a)
        ),
        [Periodic("a"), Condition(lambda u, g: u - g, walls)],
        derived={"g": exact},
    )
    solve(problem, tolerance=1e-3).save(tmp_path / "five.npz")
    assert_right(Solution.load(tmp_path / "five.npz"), problem, exact, 1e-3)


def test_a_stretch_with_no_condition_is_named():
    upper = Condition(lambda u, x: u - x, DISC.where(lambda y: y > 0))
    problem = Problem(DISC - HOLE, laplace, [upper, Condition(lambda u: u, HOLE)])
    with pytest.warns(SolutionWarning) as caught:
        solve(problem, max_iterations=3)
    assert any("No condition holds on" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain": HOLE - DISC}, "empty"),
        ({"domain": Box(x=(0, 1)) | Box(y=(0, 1))}, "unbounded"),
        ({"conditions": [Condition(lambda u: u, Ball(0.1, x=0.7, y=0))]}, "touches no boundary"),
        ({"observations": {"x": [0.7, 0.1], "y": [0, 0], "u": [1, 2]}}, "hole"),
        (
            {"parameters": {"k": Piecewise({Box(x=(0, 1)): 1, Box(y=(0, 1)): 2}, otherwise=3)}},
            "overlap",
        ),
        ({"parameters": {"k": Piecewise({Box(x=(0, 1)): 1})}}, "otherwise"),
        ({"conditions": [Continuous(lambda u: u, Ball(0.1, x=0, y=0))]}, "outside the domain"),
        ({"domain": {f"x{n}": (0, 1) for n in range(13)}}, "12 coordinates"),
    ],
)
def test_a_mistake_is_refused_before_training(changes, message):
    usual = {"domain": DISC - HOLE, "conditions": [Condition(lambda u: u, DISC - HOLE)]}
    with pytest.raises(ValueError, match=message):
        Problem(equation=laplace, **usual | changes)
