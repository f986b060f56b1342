"""Problems that defeat a plain stepper: stiff coupling, varying coefficients, switches, growth."""

import pytest
import torch
from torch import cos, exp, sin, where

from benchmarks.running import quietly
from kp_pinns import Box, Condition, Problem
from tests.spectral.accuracy import assert_right
from tests.spectral.lines.exact_problems import PI, ROD

SQUARE = Box(x=(0, 1), y=(0, 1))
PLATE = SQUARE & Box(t=(0, 1))
INSULATED = [Condition(lambda u_x: u_x, x=x) for x in (0, 1)]
ZERO, ONE = Condition(lambda u: u, t=0), Condition(lambda u: u - 1, t=0)


def check(problem, field):
    solution = quietly(problem, tolerance=1e-4, method="spectral")
    assert not solution.warnings
    assert_right(solution, problem, field, 1e-4)


def given(field, *faces):
    faces = faces or ({"t": 0}, {"x": 0}, {"x": 1}, {"y": 0}, {"y": 1})
    return [Condition(lambda u, x, y, t: u - field(x, y, t), **face) for face in faces]


@pytest.mark.parametrize("rate", [1e6, 1e8])
def test_fast_exchange_in_a_plane(rate):
    def mode(x, y):
        return sin(PI * x) * sin(PI * y)

    problem = Problem(
        PLATE,
        lambda u, v, u_t, v_t, u_xx, u_yy, v_xx, v_yy: (
            u_t - 0.05 * (u_xx + u_yy) + rate * (u - v),
            v_t - 0.05 * (v_xx + v_yy) - rate * (u - v),
        ),
        [
            Condition(lambda u, v, x, y: (u - mode(x, y), v - mode(x, y)), t=0),
            Condition(lambda u, v: (u, v), SQUARE),
        ],
        fields=("u", "v"),
    )
    check(problem, lambda x, y, t: mode(x, y) * exp(-0.1 * PI**2 * t))


def slow_mode(x, y, t):
    return exp(-t) * sin(x + 2 * y)


@pytest.mark.parametrize("floor", [0.1, 0.01])
def test_a_conductivity_with_a_contrast(floor):
    def equation(u_t, u_xx, u_yy, x, y, t):
        k = floor + 10 * exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.02)
        return u_t - k * (u_xx + u_yy) - (5 * k - 1) * slow_mode(x, y, t)

    check(Problem(PLATE, equation, given(slow_mode)), slow_mode)


def test_a_wave_speed_that_varies():
    def field(x, y, t):
        return cos(5 * t) * sin(x + 2 * y)

    def equation(u_tt, u_xx, u_yy, x, y, t):
        k = 0.1 + 3 * x * y
        return u_tt - k * (u_xx + u_yy) - (5 * k - 25) * field(x, y, t)

    start = Condition(lambda u, u_t, x, y, t: (u - field(x, y, t), u_t), t=0)
    check(Problem(PLATE, equation, [start, *given(field)[1:]]), field)


def rising(x, y, t):
    return exp(2 * t - x + y)


@pytest.mark.parametrize(
    "wall",
    [
        lambda u, u_x, x, y, t: u_x + rising(x, y, t) - 1000 * y**4 * (u - rising(x, y, t)),
        lambda u, u_x, x, y, t: where(y < 0.5, u - rising(x, y, t), u_x + rising(x, y, t)),
    ],
    ids=["robin", "mixed"],
)
def test_a_wall_whose_coefficients_vary_along_it(wall):
    others = given(rising, {"t": 0}, {"x": 1}, {"y": 0}, {"y": 1})
    check(
        Problem(PLATE, lambda u_t, u_xx, u_yy: u_t - u_xx - u_yy, [*others, Condition(wall, x=0)]),
        rising,
    )


def test_drift_in_a_plane_at_peclet_200():
    def field(x, y, t):
        return exp(-0.18 * t) * sin(3 * (x - t)) * sin(3 * (y - 2 * t))

    def equation(u_t, u_x, u_y, u_xx, u_yy):
        return u_t + u_x + 2 * u_y - 0.01 * (u_xx + u_yy)

    check(Problem(PLATE, equation, given(field)), field)


def test_an_initial_condition_on_a_logarithm():
    ends = [Condition(lambda u, x, t: u - exp(x + t), x=x) for x in (0, 1)]
    problem = Problem(
        ROD, lambda u_t, u_xx: u_t - u_xx, [Condition(lambda u, x: u.log() - x, t=0), *ends]
    )
    solution = quietly(problem, tolerance=1e-4)
    assert not solution.warnings
    assert_right(solution, problem, lambda x, t: exp(x + t), 1e-4)


def test_the_walls_are_not_blamed_where_a_field_dies_out():
    problem = Problem(
        ROD, lambda u, u_t, u_xx: u_t - u_xx + 3 * u.clamp(min=0).sqrt(), [ONE, *INSULATED]
    )
    solution = quietly(problem, tolerance=1e-4, method="spectral")
    assert solution.predict("u", x=0.5, t=0.5) == pytest.approx(0.25**2, rel=1e-4)
    assert not any("not met" in each for each in solution.warnings)


def test_a_source_that_a_threshold_switches():
    problem = Problem(
        ROD, lambda u, u_t, u_xx: u_t - u_xx - 1 - 100 * ((u > 0.5) & (u < 0.6)), [ZERO, *INSULATED]
    )
    check(
        problem,
        lambda x, t: where(t < 0.5, t, torch.minimum(0.5 + 101 * (t - 0.5), t + 0.1 - 0.1 / 101)),
    )


@pytest.mark.parametrize(("rate", "seed"), [(3000, 1e-5), (1000, 1e-6)])
def test_an_unstable_state_is_left(rate, seed):
    problem = Problem(
        ROD,
        lambda u, u_t, u_xx: u_t - u_xx - rate * (u - 1) * (2 - u),
        [Condition(lambda u: u - 1 - seed, t=0), *INSULATED],
    )
    check(problem, lambda x, t: 1 + 1 / (1 + (1 / seed - 1) * exp(-rate * t)))


def test_a_fast_ripple_meets_its_initial_rate():
    problem = Problem(
        ROD,
        lambda u, u_tt, u_xx: u_tt - u_xx + 1e6 * (u - 1),
        [
            Condition(lambda u, u_t, x: (u - 1 - 0.05 * sin(PI * x), u_t), t=0),
            *(Condition(lambda u: u - 1, x=x) for x in (0, 1)),
        ],
    )
    check(problem, lambda x, t: 1 + 0.05 * sin(PI * x) * cos((1e6 + PI**2) ** 0.5 * t))
