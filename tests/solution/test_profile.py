"""Intervals from the profile likelihood, against lmfit's on closed forms."""

import lmfit
import numpy as np
import pytest
import torch
from scipy import optimize, stats

from benchmarks.running import quietly
from kp_pinns import (
    Condition,
    Measurements,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    UnknownFunction,
    solve_together,
)

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")

T = np.linspace(0.25, 4, 12)
NOISE = np.random.default_rng(0).normal(size=(2, len(T)))
U = 2 * np.exp(-0.7 * T + 0.1 * NOISE[0])


def decay(observations, k=None, a=None):
    unknowns = {"k": k or Unknown(1.0), "a": a or Unknown(1.0)}
    start = [Condition(lambda u, a: u - a, t=0)]
    return Problem({"t": (0, 4)}, lambda u, u_t, k: u_t + k * u, start, unknowns, observations)


def rise(u, k=None):
    """u = a (1 - exp(-k t))."""
    unknowns = {"k": k or Unknown(1.0), "a": Unknown(1.0)}
    start, readings = [Condition(lambda u: u, t=0)], {"t": T, "u": u}
    return Problem({"t": (0, 4)}, lambda u, u_t, k, a: u_t - k * (a - u), start, unknowns, readings)


def lmfit_interval(misfits, name, level=0.95, **start):
    minimizer = lmfit.Minimizer(lambda p: misfits(**p.valuesdict()), lmfit.create_params(**start))
    low, _, high = lmfit.conf_interval(minimizer, minimizer.minimize(), [name], [level])[name]
    return low[1], high[1]


def assert_same(ours, theirs, share=1e-3):
    assert np.isfinite(theirs).all()
    assert ours == pytest.approx(theirs, abs=share * (theirs[1] - theirs[0]))


@pytest.mark.parametrize(("log", "name", "level"), [(False, "k", 0.95), (True, "a", 0.68)])
def test_an_interval_agrees_with_lmfit_also_after_loading(log, name, level, tmp_path):
    problem = decay(Measurements({"t": T, "u": U}, log=log), k=Unknown(1.0, lower=0, upper=5))
    solution, scale = quietly(problem), np.log if log else np.asarray
    theirs = lmfit_interval(
        lambda k, a: scale(a * np.exp(-k * T)) - scale(U), name, level, k=1, a=2
    )
    assert_same(solution.profile(name, problem, level=level), theirs)
    solution.save(tmp_path / "fit.npz")
    assert_same(Solution.load(tmp_path / "fit.npz").profile(name, problem, level), theirs)


def test_an_interval_that_is_far_from_symmetric_agrees_with_lmfit():
    u = 2 * (1 - np.exp(-0.2 * T)) + 0.04 * NOISE[1]
    solution = quietly(rise(u))
    low, high = solution.profile("a", rise(u))
    assert high - solution.parameters["a"] > 2 * (solution.parameters["a"] - low)
    theirs = lmfit_interval(lambda k, a: a * (1 - np.exp(-k * T)) - u, "a", k=0.2, a=2)
    assert_same((low, high), theirs)


def test_a_single_unknown_with_stated_noise_uses_chi_squared():
    problem = decay(Measurements({"t": T, "u": U}, sigma=0.1), a=2.0)
    solution = quietly(problem)
    best = solution.parameters["k"]

    def excess(k):
        squares = np.sum((2 * np.exp(-np.array([[k], [best]]) * T) - U) ** 2, axis=1) / 0.1**2
        return squares[0] - squares[1] - stats.chi2.ppf(0.95, 1)

    ends = optimize.brentq(excess, 0, best), optimize.brentq(excess, best, 5)
    assert_same(solution.profile("k", problem), ends)


def test_a_free_initial_value_is_fitted_again():
    unknowns, readings = {"k": Unknown(1.0)}, {"t": T, "u": U}
    problem = Problem({"t": (0, 4)}, lambda u, u_t, k: u_t + k * u, [], unknowns, readings)
    theirs = lmfit_interval(lambda k, a: a * np.exp(-k * T) - U, "k", k=1, a=2)
    assert_same(quietly(problem).profile("k", problem), theirs)


def test_two_noises_each_have_their_own_level():
    readings = np.array([U, 2 * np.exp(-0.7 * T) + 0.02 * NOISE[1]])
    problem = decay([{"t": T, "u": u} for u in readings])

    def deviance(k, a):
        return len(T) * np.log(np.sum((a * np.exp(-k * T) - readings) ** 2, axis=1)).sum()

    least = optimize.minimize(lambda p: deviance(*p), [0.7, 2]).fun
    for end in quietly(problem).profile("k", problem):
        found = optimize.minimize_scalar(lambda a, k=end: deviance(k, a), (1.9, 2.1)).fun
        assert found - least == pytest.approx(24 * np.log1p(stats.f.ppf(0.95, 1, 22) / 22), 1e-2)


def test_a_partial_equation_agrees_with_lmfit():
    x, t = np.tile([0.3, 0.5, 0.8], 4), T / 4

    def misfits(k, a):
        return a * np.sin(np.pi * x) * np.exp(-k * np.pi**2 * t) - u

    u = np.sin(np.pi * x) * np.exp(-0.2 * np.pi**2 * t) + 0.03 * NOISE[0]
    conditions = [
        Condition(lambda u, x, a: u - a * torch.sin(torch.pi * x), t=0),
        Condition(lambda u: u, x=0),
        Condition(lambda u: u, x=1),
    ]
    problem = Problem(
        {"x": (0, 1), "t": (0, 1)},
        lambda u_t, u_xx, k: u_t - k * u_xx,
        conditions,
        {"k": Unknown(0.3, lower=0), "a": Unknown(1.0)},
        {"x": x, "t": t, "u": u},
    )
    ours = quietly(problem, method="spectral").profile("k", problem)
    assert_same(ours, lmfit_interval(misfits, "k", k=0.2, a=1))


@pytest.mark.parametrize("noise", [{"correlated": "t"}, {"relative": True}])
def test_other_noises_are_near_the_standard_error_where_that_holds(noise):
    u = 2 * np.exp(-0.7 * T + 0.01 * NOISE[0])
    problem = decay(Measurements({"t": T, "u": u}, **noise))
    solution = quietly(problem, method="spectral")
    low, high = solution.profile("k", problem)
    assert (low + high) / 2 == pytest.approx(solution.parameters["k"], abs=0.02 * (high - low))
    assert high - low == pytest.approx(2 * 2.228 * solution.standard_errors["k"], rel=0.02)


def test_an_unknown_function_keeps_its_prior():
    problem = decay(
        {"t": T, "u": 2 * np.exp(-T) + 0.01 * NOISE[0]}, k=UnknownFunction("t", guess=1)
    )
    solution = quietly(problem)
    low, high = solution.profile("a", problem)
    assert high - low == pytest.approx(2 * 2.25 * solution.standard_errors["a"], rel=0.15)
    with pytest.raises(ValueError, match="use band"):
        solution.profile("k", problem)


@pytest.mark.parametrize("lower", [0.66, 0.75])
def test_an_end_that_reaches_a_bound_is_that_bound(lower):
    problem = decay({"t": T, "u": U}, k=Unknown(1.0, lower=lower))
    solution = quietly(problem)
    low, high = solution.profile("k", problem)
    assert low == lower and solution.parameters["k"] < high < 0.9


def test_an_end_that_is_never_reached_is_infinite():
    problem = rise(2 * (1 - np.exp(-10 * T)) + 0.15 * NOISE[0], k=Unknown(5.0, lower=0))
    low, high = quietly(problem, method="spectral").profile("k", problem)
    assert 1 < low < 10 and high == np.inf


def test_an_unknown_that_another_can_imitate_has_no_ends():
    unknowns = {"k": Unknown(1.0, lower=0), "m": Unknown(1.0, lower=0)}
    start, readings = [Condition(lambda u: u - 2, t=0)], {"t": T, "u": U}
    problem = Problem(
        {"t": (0, 4)}, lambda u, u_t, k, m: u_t + k * m * u, start, unknowns, readings
    )
    assert quietly(problem, method="spectral").profile("k", problem) == (0, np.inf)


def test_exact_readings_give_a_narrow_interval():
    problem = decay({"t": T, "u": 2 * np.exp(-0.7 * T)})
    low, high = quietly(problem).profile("k", problem)
    assert 0.6999 < low < 0.7 < high < 0.7001


def test_a_profile_that_cannot_be_followed_is_left_open():
    readings, start = {"t": T, "y": 0.02 + 0.1 * NOISE[0]}, [Condition(lambda u: u, t=0)]
    derived = {"y": lambda u, k: torch.sqrt(u + k)}
    problem = Problem(
        {"t": (0, 4)}, lambda u_t: u_t, start, {"k": Unknown(1.0)}, readings, "u", derived
    )
    with pytest.warns(SolutionWarning, match="could not be followed"):
        low, high = quietly(problem, method="spectral").profile("k", problem)
    assert low == -np.inf and 0 < high < 0.1


def test_a_better_minimum_is_reported():
    problem = Problem(
        {"t": (0, 4)},
        lambda u_t, k, t: u_t - k * torch.cos(k * t),
        [Condition(lambda u: u, t=0)],
        {"k": Unknown(4.9, lower=2.5, upper=6)},
        Measurements({"t": T, "u": np.sin(3 * T)}, sigma=2.0),
    )
    solution = quietly(problem, method="spectral")
    assert solution.parameters["k"] > 4
    with pytest.warns(SolutionWarning, match="found a better fit.*k = [23]"):
        solution.profile("k", problem)


def test_what_has_no_profile_is_refused():
    problem = decay({"t": T, "u": U})
    solution = quietly(problem)
    for arguments, message in [
        (("q", problem), "not an unknown constant. Unknowns: k, a"),
        (("k", None), "needs the Problem"),
        (("k", problem, 95), "level must lie between"),
        (("k", decay({"t": T[1:], "u": U[1:]})), "11 readings, and the fit had 12"),
        (("k", decay({"t": T, "u": 1.1 * U})), "its sum of squares is"),
        (("k", decay(Measurements({"t": T, "u": U}, log=True))), "its sum of squares is"),
        (("k", decay({"t": T, "u": U}, a=2.0)), "its unknowns are k,"),
    ]:
        with pytest.raises(ValueError, match=message):
            solution.profile(*arguments)
    with pytest.raises(ValueError, match="no fit to readings"):
        quietly(decay(None, k=1.0, a=1.0)).profile("k", problem)
    with pytest.raises(ValueError, match="solve_together"):
        solve_together([problem, problem], progress=False)[0].profile("k", problem)
    few = decay({"t": T[:2], "u": U[:2]})
    with pytest.raises(ValueError, match="too few"):
        quietly(few, method="spectral").profile("k", few)
