"""Stepping on shapes and materials, where the mesh is of spectral elements."""

import numpy as np
import pytest
import torch
from scipy import special
from scipy.optimize import brentq

from benchmarks.running import quietly
from kp_pinns import (
    Ball,
    Box,
    Condition,
    Continuous,
    Piecewise,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    control,
)
from kp_pinns.geometry.sections import cross_section
from kp_pinns.spectral.lines.trajectory import Trajectory
from tests.spectral.accuracy import assert_right, scattered
from tests.spectral.lines.routes import was_stepped_on_elements

pytestmark = pytest.mark.filterwarnings("ignore:.*outside:kp_pinns.SolutionWarning")

DISC, SQUARE = Ball(1, x=0, y=0), Box(x=(0, 1), y=(0, 1))
FIRST_ZERO = special.jn_zeros(0, 1)[0]


def bessel_mode(x, y):
    return special.j0(FIRST_ZERO * np.hypot(np.asarray(x), np.asarray(y)))


def given(space, domain, equation, field):
    """Return a problem that takes its initial and boundary values from a field, and the field."""
    conditions = [Condition(lambda u, g: u - g, t=0), Condition(lambda u, g: u - g, space)]
    return Problem(domain, equation, conditions, derived={"g": field}), field


def wall():
    """Two layers, whose conductivities are 1 and 4."""
    a = brentq(lambda a: np.cos(a / 2) * np.sin(a / 4) + 2 * np.sin(a / 2) * np.cos(a / 4), 3.2, 6)
    left, ratio = Box(x=(0, 0.5)), np.sin(a / 2) / np.sin(a / 4)

    def mode(x):
        return torch.where(x < 0.5, torch.sin(a * x), ratio * torch.sin(a / 2 * (1 - x)))

    conditions = [
        Condition(lambda u, x: u - mode(x), t=0),
        *(Condition(lambda u: u, x=x) for x in (0, 1)),
        Continuous(lambda u, u_n, k: (u, k * u_n), left),
    ]
    problem = Problem(
        {"x": (0, 1), "t": (0, 1)},
        lambda u_t, u_xx, k: 10 * u_t - k * u_xx,
        conditions,
        {"k": Piecewise({left: 1}, otherwise=4)},
    )
    return problem, lambda x, t: mode(x) * torch.exp(-a * a * t / 10)


def mixed_derivative():
    return given(
        SQUARE,
        SQUARE & Box(t=(0, 1)),
        lambda u_t, u_xx, u_xy, u_yy: u_t - (u_xx + u_xy + u_yy) / 7,
        lambda x, y, t: torch.sin(x + 2 * y) * torch.exp(-t),
    )


def front_with_time_first():
    """Fisher's travelling wave, across a disc."""
    return given(
        DISC,
        Box(t=(0, 4)) & DISC,
        lambda u, u_t, u_xx, u_yy: u_t - (u_xx + u_yy) / 9 - u * (1 - u),
        lambda x, y, t: (1 + torch.exp(3 * (0.6 * x + 0.8 * y) / 6**0.5 - 5 * t / 6)) ** -2,
    )


def cooling_ball():
    """The slowest mode at a Biot number of one."""
    ball, root = Ball(1, x=0, y=0, z=0), np.pi / 2

    def field(x, y, z, t):
        return torch.sinc((x * x + y * y + z * z).sqrt() / 2) * torch.exp(-root * root * t)

    problem = Problem(
        ball & Box(t=(0, 0.5)),
        lambda u_t, u_xx, u_yy, u_zz: u_t - u_xx - u_yy - u_zz,
        [Condition(lambda u, g: u - g, t=0), Condition(lambda u, u_n: u_n + u, ball)],
        derived={"g": field},
    )
    return problem, field


@pytest.fixture(
    scope="module",
    params=[(wall, 1e-6), (mixed_derivative, 1e-4), (front_with_time_first, 1e-3)],
    ids=lambda each: each[0].__name__,
)
def solved(request):
    make, tolerance = request.param
    problem, field = make()
    return quietly(problem, tolerance=tolerance), problem, field, tolerance


def test_it_is_stepped_to_its_tolerance(solved):
    assert was_stepped_on_elements(solved[0]) and not solved[0].warnings
    assert_right(*solved)


def test_it_is_the_same_after_a_file(solved, tmp_path):
    solution, problem, *_ = solved
    solution.save(tmp_path / "solution.npz")
    copy, at = Solution.load(tmp_path / "solution.npz"), scattered(problem, 50)
    assert was_stepped_on_elements(copy) and str(copy) == str(solution)
    for name in ("u", "u_t", "u_xx"):
        np.testing.assert_array_equal(copy.predict(name, **at), solution.predict(name, **at))


def test_a_ball_cools():
    problem, field = cooling_ball()
    solution = quietly(problem, tolerance=1e-2)
    assert was_stepped_on_elements(solution) and not solution.warnings
    assert_right(solution, problem, field, 1e-2)


def test_a_fit_on_a_disc_has_a_band_round_the_truth():
    def field(x, y, t):
        return bessel_mode(x, y) * np.exp(-0.7 * FIRST_ZERO**2 * t)

    random = np.random.default_rng(0)
    x, y = random.uniform(-0.7, 0.7, (2, 200))
    at = {"x": x, "y": y, "t": random.uniform(0, 0.5, 200)}
    problem = Problem(
        DISC & Box(t=(0, 0.5)),
        lambda u_t, u_xx, u_yy, k: u_t - k * (u_xx + u_yy),
        [Condition(lambda u, f: u - f, t=0), Condition(lambda u: u, DISC)],
        {"k": Unknown(2, lower=0)},
        at | {"u": field(**at) + random.normal(0, 0.01, 200)},
        derived={"f": bessel_mode},
    )
    solution = quietly(problem, tolerance=1e-3)
    assert was_stepped_on_elements(solution) and not solution.warnings
    error = solution.standard_errors["k"]
    assert abs(solution.parameters["k"] - 0.7) < 3 * error < 0.02

    low, high = solution.band("u", x=0.0, y=0.0, t=0.25)
    slope = FIRST_ZERO**2 * 0.25 * field(0.0, 0.0, 0.25)
    assert (high - low) / 2 == pytest.approx(1.96 * slope * error, rel=0.05)
    assert low < solution.predict("u", x=0.0, y=0.0, t=0.25) < high


def test_a_start_goes_on_where_the_callback_stopped(monkeypatch):
    problem, field = given(
        SQUARE,
        SQUARE & Box(t=(0, 6)),
        lambda u_t, u_xx, u_xy, u_yy, x, y, t: (
            u_t - u_xx - u_xy - u_yy - 4 * torch.cos(4 * t) * (x * x + y) + 2 * torch.sin(4 * t)
        ),
        lambda x, y, t: torch.sin(4 * t) * (x * x + y),
    )
    steps, append = [], Trajectory.append
    with monkeypatch.context() as patch:
        patch.setattr(control, "_PULSE_SECONDS", 0.0)
        patch.setattr(Trajectory, "append", lambda *a, **k: steps.append(append(*a, **k)))
        first = quietly(problem, tolerance=1e-4, callback=lambda _: len(steps) > 3)
    assert first.status == "callback" and was_stepped_on_elements(first)
    with pytest.warns(SolutionWarning, match="as far as"):
        early, late = first.predict("u", x=0.5, y=0.5, t=np.array([0.1, 6.0]))
    assert early == pytest.approx(0.75 * np.sin(0.4), abs=1e-3) and np.isnan(late)

    whole = quietly(problem, tolerance=1e-4, start=Solution.from_arrays(first.to_arrays()))
    assert was_stepped_on_elements(whole) and not whole.warnings
    assert_right(whole, problem, field, 1e-4)


def test_a_wave_on_a_disc_is_left_to_the_slabs():
    problem = Problem(
        DISC & Box(t=(0, 0.5)),
        lambda u_tt, u_xx, u_yy: u_tt - u_xx - u_yy,
        [Condition(lambda u, u_t, f: (u - f, u_t), t=0), Condition(lambda u: u, DISC)],
        derived={"f": bessel_mode},
    )
    solution = quietly(problem, tolerance=1e-2)
    assert not was_stepped_on_elements(solution) and not solution.warnings

    def field(x, y, t):
        return torch.cos(FIRST_ZERO * t) * torch.tensor(bessel_mode(x, y))

    assert_right(solution, problem, field, 1e-2)


def test_a_domain_that_changes_in_time_is_left_to_the_slabs():
    notch = Ball(0.3, x=1, t=0.5)
    problem = Problem(
        Box(x=(0, 1), t=(0, 1)) - notch,
        lambda u_t, u_xx: u_t - u_xx,
        [
            Condition(lambda u, g: u - g, t=0),
            *(Condition(lambda u, g: u - g, x=x) for x in (0, 1)),
            Condition(lambda u, g: u - g, notch),
        ],
        derived={"g": lambda x, t: torch.exp(x + t)},
    )
    solution = quietly(problem, tolerance=1e-3)
    assert not was_stepped_on_elements(solution)
    assert_right(solution, problem, lambda x, t: torch.exp(x + t), 1e-3)


DURING, HOLE = Box(t=(0, 1)), Ball(0.2, x=0.5, y=0.5)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (DISC & DURING, DISC),
        (DURING & DISC, DISC),
        (Box(x=(0, 1), y=(0, 1), t=(-1, 2)) - HOLE, SQUARE - HOLE),
    ],
)
def test_a_cross_section_is_the_shape_less_its_time(shape, expected):
    section = cross_section(shape, "t", (0, 1))
    points = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    found, wanted = (
        Problem(each, lambda u_xx, u_yy: u_xx + u_yy, [Condition(lambda u: u, each)])
        for each in (section, expected)
    )
    assert set(section.coordinates) == {"x", "y"}
    assert np.array_equal(
        found.stated.geometry.contains(points), wanted.stated.geometry.contains(points)
    )


@pytest.mark.parametrize(
    "shape",
    [
        DURING,
        Ball(1, x=0, t=0),
        DISC & Box(t=(0, 0.5)),
        (SQUARE & DURING) - (HOLE & Box(t=(0.5, 1))),
    ],
)
def test_no_cross_section_if_a_shape_changes_or_is_only_a_range(shape):
    assert cross_section(shape, "t", (0, 1)) is None
