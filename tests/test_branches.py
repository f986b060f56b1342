"""Bounds and guesses pick a branch, and what cannot be solved is named with a remedy that works."""

import numpy as np
import pytest
import torch
from scipy import integrate, optimize, special

from benchmarks.problems.case import zero_at
from benchmarks.running import quietly
from kp_pinns import Condition, Problem, Solution

X = np.linspace(0, 1, 41)
POSITIVE = {"c": (0, None)}


@pytest.mark.parametrize(("load", "half"), [(50, 1e-3), (8, 1e-5), (3000, 1e-2)])
def test_bounds_keep_a_substrate_positive_in_a_film(load, half, tmp_path):
    def slope(_, c):  # The first integral, where nothing reaches the far wall.
        c = c.clip(0)
        return -np.sqrt(2 * load * (c - half * np.log1p(c / half)).clip(0))

    ends = [Condition(lambda c: c - 1, x=0), Condition(lambda c_x: c_x, x=1)]
    film = Problem(
        {"x": (0, 1)},
        lambda c, c_xx: c_xx - load * c / (c + half),
        ends,
        fields="c",
        bounds=POSITIVE,
    )
    quietly(film).save(tmp_path / "film.npz")
    solution = Solution.load(tmp_path / "film.npz")
    truth = integrate.solve_ivp(slope, (0, 1), [1], t_eval=X, rtol=1e-10, atol=1e-13).y[0]
    assert solution.predict("c", x=X) == pytest.approx(truth, abs=1e-6)
    assert solution.predict("c", x=np.linspace(0, 1, 5000)).min() >= 0 and not solution.warnings


@pytest.mark.parametrize("half", [1e-3, 1e-7])
def test_bounds_keep_it_positive_in_a_batch(half):
    start = Condition(lambda c: c - 1, t=0)
    batch = Problem(
        {"t": (0, 1)}, lambda c, c_t: c_t + 3 * c / (c + half), start, fields="c", bounds=POSITIVE
    )
    truth = half * special.wrightomega((1 - 3 * X) / half - np.log(half))
    assert quietly(batch).predict("c", t=X) == pytest.approx(truth, abs=1e-8)


def test_an_equation_that_leaves_the_bounds_is_warned_of():
    start = Condition(lambda c: c - 1, t=0)
    solution = quietly(
        Problem({"t": (0, 2)}, lambda c_t: c_t + 1, start, fields="c", bounds=POSITIVE)
    )
    assert "within the bounds of 'c'" in solution.warnings[0] and solution.error_estimate["c"] > 0.1


def bratu():
    return Problem({"x": (0, 1)}, lambda u, u_xx: u_xx + 2 * torch.exp(u), zero_at(x=(0, 1)))


@pytest.mark.parametrize(
    ("guess", "between"), [(0, (0, 4.8)), (lambda x: 3 * np.sin(np.pi * x), (4.8, 40))]
)
def test_a_guess_picks_the_branch(guess, between):
    a = optimize.brentq(lambda a: a - 2 * np.cosh(a / 4), *between)
    truth = -2 * np.log(np.cosh((X - 0.5) * a / 2) / np.cosh(a / 4))
    assert quietly(bratu(), guess={"u": guess}).predict("u", x=X) == pytest.approx(truth, abs=1e-8)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_guess_picks_the_root_of_a_constraint(sign):
    start = Condition(lambda u: u - 1, t=0)
    problem = Problem(
        {"t": (0, 1)}, lambda u, u_t, v: (u_t + u, v * v - u), start, fields=("u", "v")
    )
    assert quietly(problem, guess={"v": sign}).predict("v", t=X) == pytest.approx(
        sign * np.exp(-X / 2)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guess": 1.0}, "must name fields"),
        ({"guess": {"w": 1}}, "not a field"),
        ({"guess": {"u": np.nan}}, "guess of 'u'"),
        ({"guess": {"u": lambda u: u}}, "only for coordinates"),
        ({"guess": {"u": lambda x: torch.log(x - 2)}}, "finite"),
        ({"guess": {"u": 1}, "method": "network"}, "start for the spectral solver"),
    ],
)
def test_a_bad_guess_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        quietly(bratu(), **options)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0, 1), "must name fields"),
        ({"w": (0, 1)}, "not a field"),
        ({"u": 0}, "pair"),
        ({"u": (1, 0)}, "low to high"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        Problem({"x": (0, 1)}, lambda u_xx: u_xx, zero_at(x=(0, 1)), bounds=bounds)


def road(equation, start, *more):
    conditions = [
        Condition(lambda u, x: u - start(x), t=0),
        Condition(lambda u, x: u - start(x), x=-1),
    ]
    return Problem({"x": (-1, 1), "t": (0, 0.5)}, equation, [*conditions, *more])


def burgers(u, u_t, u_x):
    return u_t + u * u_x


def ramp(x):
    return 0.5 - 0.5 * torch.tanh(10 * x)


@pytest.mark.parametrize("start", [ramp, lambda x: 0.2 + 0.8 * (x < 0)], ids=["forms", "given"])
def test_a_shock_is_named(start):
    said = " ".join(quietly(road(burgers, start)).warnings)
    assert "a shock forms near x = " in said and "viscosity" in said


def test_a_small_viscosity_puts_the_front_where_the_shock_would_be():
    viscous = road(
        lambda u, u_t, u_x, u_xx: burgers(u, u_t, u_x) - 1e-3 * u_xx,
        ramp,
        Condition(lambda u: u, x=1),
    )
    solution = quietly(viscous, tolerance=1e-3)
    assert solution.predict("u", x=[0.23, 0.27], t=0.5) == pytest.approx([1, 0], abs=0.03)
    assert not solution.warnings


@pytest.mark.parametrize(
    ("equation", "start"),
    [
        (burgers, lambda x: 1 + 0.5 * torch.tanh(2000 * x)),
        (lambda u, u_t, u_x: u_t + 0.1 * u_x + u * u, lambda x: 0.5 - 0.5 * torch.tanh(500 * x)),
    ],
    ids=["rarefaction", "carried front"],
)
def test_a_thin_front_whose_characteristics_do_not_meet_is_no_shock(equation, start):
    assert "shock" not in " ".join(
        quietly(road(equation, start), tolerance=1e-3, max_seconds=3).warnings
    )


def pendulum(constraint):
    def equation(x, y, x_t, y_t, x_tt, y_tt, pull):
        return x_tt + pull * x, y_tt + pull * y + 1, constraint(x, y, x_t, y_t, x_tt, y_tt)

    start = Condition(lambda x, y, x_t, y_t: (x - 0.6, y + 0.8, x_t, y_t), t=0)
    return Problem({"t": (0, 5)}, equation, start, fields=("x", "y", "pull"))


def test_a_high_index_is_named_and_differentiating_cures_it():
    said = " ".join(quietly(pendulum(lambda x, y, *_: x * x + y * y - 1)).warnings)
    assert "index 3: residual 3" in said and "differentiated 2 times" in said
    cured = quietly(pendulum(lambda x, y, u, v, a, b: u * u + v * v + x * a + y * b))
    swing = integrate.solve_ivp(
        lambda _, s: (s[1], -np.sin(s[0])), (0, 5), [np.arcsin(0.6), 0], rtol=1e-11, atol=1e-12
    )
    assert cured.predict("x", t=5) == pytest.approx(np.sin(swing.y[0, -1]), abs=1e-8)
    assert not cured.warnings
