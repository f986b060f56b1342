"""Doses, harvests and resets, against closed forms."""

import pickle

import numpy as np
import pytest
import torch
from scipy import linalg, optimize

from benchmarks.running import quietly
from kp_pinns import Condition, Jump, Problem, Solution, Unknown


def empty(u):
    return u


EMPTY = Condition(empty, t=0)
T = np.linspace(0.1, 10, 45)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))


def decay(u, u_t, k):
    return u_t + k * u


def dosed(t, times, amounts, k=0.3):
    since = np.subtract.outer(t, times)
    return (np.exp(-k * since.clip(0)) * (since >= 0)) @ np.asarray(amounts, float)


def tank(*jumps, observations=None, **parameters):
    return Problem({"t": (0, 10)}, decay, [EMPTY, *jumps], {"k": 0.3} | parameters, observations)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_the_new_value_holds_at_a_jumps_own_time(size, tmp_path):
    times, amounts = [4, 0, 10, 4, 7.5, 12], size * np.array([1, 15, 2, 0.5, -3, 9])
    quietly(pickle.loads(pickle.dumps(tank(Jump("u", by=amounts, t=times))))).save(tmp_path / "s")
    solution, t = Solution.load(tmp_path / "s"), np.r_[T, 0, 4 - 1e-9, 4, 7.5, 10 - 1e-9]
    assert solution.predict("u", t=t) == pytest.approx(dosed(t, times, amounts), rel=1e-8)
    assert not solution.warnings


def test_a_harvest_and_a_reset_depend_on_the_field():
    jumps = [Jump("u", by=lambda u: -0.3 * u, t=[2, 4]), Jump("u", by=lambda u, t: t - u, t=6)]
    problem = Problem({"t": (0, 8)}, lambda u_t: u_t - 1, [EMPTY, *jumps])
    assert quietly(problem).predict("u", t=[2, 4, 5, 8]) == pytest.approx([1.4, 2.38, 3.38, 8])


def test_a_kick_changes_a_derivative():
    conditions = [Condition(lambda u, u_t: (u, u_t), t=0), Jump("u_t", by=2, t=1)]
    solution = quietly(Problem({"t": (0, 10)}, lambda u, u_tt: u_tt + u, conditions))
    assert solution.predict("u", t=T) == pytest.approx(2 * np.sin((T - 1).clip(0)), abs=1e-8)


def assert_agrees_with_scipy(solution, model, readings, start):
    found, covariance = optimize.curve_fit(lambda _, *p: model(*p), T, readings, start)
    errors = np.sqrt(np.diag(covariance))
    ours = np.array([solution.parameters[name] for name in solution.standard_errors])
    assert np.abs((ours - found) / errors).max() < 0.02
    assert list(solution.standard_errors.values()) == pytest.approx(errors, rel=0.01)


def test_unknown_amounts_and_times_have_the_standard_errors_of_the_closed_form():
    def model(k, amount, lag):
        return dosed(T, [0, lag, lag + 4], [amount, 1, 1], k)

    jumps = Jump("u", by="amount", t=0), Jump("u", by=1, t=["lag", lambda lag: lag + 4])
    readings = model(0.3, 2, 3.05) + NOISE
    unknowns = {"k": Unknown(0.2), "amount": Unknown(1.0), "lag": Unknown(3.1)}
    solution = quietly(tank(*jumps, observations={"t": T, "u": readings}, **unknowns))
    assert_agrees_with_scipy(solution, model, readings, [0.3, 2, 3.05])


def test_a_harvest_at_an_unknown_time():
    def model(when):
        return np.where(when > T, T, when * 0.4 + 0.1 * when**2 + T - when)

    harvest = Jump("u", by=lambda u, t: 0.1 * t * t - 0.6 * u, t="when")
    readings = model(5.1) + NOISE
    problem = Problem(
        {"t": (0, 10)},
        lambda u_t: u_t - 1,
        [EMPTY, harvest],
        {"when": Unknown(5.2)},
        {"t": T, "u": readings},
    )
    assert_agrees_with_scipy(quietly(problem), model, readings, [5.1])


def switched(lag):
    return -np.expm1(-(T - lag).clip(0))


@pytest.mark.parametrize(
    "source",
    [
        lambda t, lag: 1.0 * (t > lag),
        lambda t, lag: torch.where(t < lag, 0, torch.exp(lag - t)),
        lambda t, lag: torch.heaviside((t - lag).detach(), t * 0) + 0 * lag,
        lambda t, lag: torch.sign(t - lag),
    ],
)
def test_an_unknown_inside_a_comparison_points_to_jump(source):
    readings = {"t": T, "u": switched(3) + NOISE}
    problem = Problem(
        {"t": (0, 10)},
        lambda u, u_t, f: u_t + u - f,
        EMPTY,
        {"lag": Unknown(2.0)},
        readings,
        derived={"f": source},
    )
    with pytest.raises(ValueError, match="leaps as the unknown 'lag'.*Jump"):
        quietly(problem)


def test_the_switch_that_the_error_suggests():
    conditions = [Condition(lambda u, on: (u, on), t=0), Jump("on", by=1, t="lag")]
    readings = switched(3) + NOISE
    problem = Problem(
        {"t": (0, 10)},
        lambda u, u_t, on, on_t: (u_t + u - on, on_t),
        conditions,
        {"lag": Unknown(2.0)},
        {"t": T, "u": readings},
        ("u", "on"),
    )
    assert_agrees_with_scipy(quietly(problem), switched, readings, [3])


def test_a_comparison_that_only_bends_is_fitted():
    def model(lag):
        return (T - lag).clip(0) ** 2 / 2

    readings = model(3.0) + NOISE
    problem = Problem(
        {"t": (0, 10)},
        lambda u_t, t, lag: u_t - (t > lag) * (t - lag),
        EMPTY,
        {"lag": Unknown(2.0)},
        {"t": T, "u": readings},
    )
    assert_agrees_with_scipy(quietly(problem), model, readings, [3])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Jump("u", by=1), "field and its time"),
        (lambda: Jump("u", by=[1, 2], t=[1, 2, 3]), "2 amounts for 3 times"),
        (lambda: Jump("u", by=np.nan, t=1), "amount of a Jump"),
        (lambda: tank(Jump("w", by=1, t=1)), "needs a field"),
        (lambda: tank(Jump("u_t", by=1, t=1)), "needs a field"),
        (lambda: tank(Jump("u", by=1, x=1)), "only coordinate"),
        (lambda: tank(Jump("u", by=1, t="lag")), "nothing has that name"),
        (lambda: tank(Jump("u", by=1, t=lambda u: u)), "parameters alone"),
        (lambda: tank(Jump("u", by=lambda u_t: u_t, t=1)), "highest derivative"),
        (lambda: quietly(tank(Jump("u", by=1, t=-1))), "before the initial conditions"),
        (lambda: quietly(tank(Jump("u", by=1, t=1)), method="network"), "need the spectral solver"),
        (
            lambda: quietly(
                Problem(
                    {"t": (0, 1)},
                    lambda u_tt: u_tt,
                    [EMPTY, Condition(lambda u: u, t=1), Jump("u", by=1, t=0.5)],
                )
            ),
            "one initial time",
        ),
    ],
)
def test_a_jump_that_cannot_be_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_coupled_compartments_may_be_empty_until_the_first_dose():
    def exchange(a, b, a_t, b_t):
        return a_t + 0.6 * a - 0.5 * b, b_t - 0.5 * a + 0.5 * b

    conditions = [Condition(lambda a, b: (a, b), t=0), Jump("a", by=200, t=0)]
    problem = Problem({"t": (0, 36)}, exchange, conditions, fields=("a", "b"))
    solution = quietly(problem, guess={"a": 126.2})
    exact = linalg.expm(np.array([[-0.6, 0.5], [0.5, -0.5]]))[0, 0] * 200
    assert solution.predict("a", t=1.0) == pytest.approx(exact) and not solution.warnings
