"""Each remedy that a message suggests: the message comes, and following it helps."""

import numpy as np
import pytest
import torch
from numpy import pi

from benchmarks.problems import further_odes, noisy
from benchmarks.problems.case import Case, zero_at
from benchmarks.running import quietly
from kp_pinns import MLP, Condition, GaussNewton, Measurements, Problem, Unknown, stages

T = np.linspace(0.1, 4, 40)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))
DECAY = {"t": T, "u": np.exp(-0.7 * T) + NOISE}
START = Condition(lambda u, u_t: (u - 1, u_t), t=0)
SWING = Case(Problem({"t": (0, 6)}, lambda u, u_tt: u_tt + u, [START]), lambda t: np.cos(t))


def told(words, problem, **options):
    solution = quietly(problem, **options)
    assert words in " ".join([solution.message, *solution.warnings])
    return solution


def cured(problem, **options):
    solution = quietly(problem, **options)
    assert not solution.warnings
    return solution


def from_one(equation, observations, **parameters):
    start = Condition(lambda u: u - 1, t=0)
    return Problem({"t": (0, 4)}, equation, [start], parameters, observations)


def decay(observations=DECAY):
    return from_one(lambda u, u_t, k: u_t + k * u, observations, k=Unknown(2.0))


def near(solution, **truth):
    errors = solution.standard_errors
    return all(abs(solution.parameters[n] - v) < 3 * errors[n] < 0.2 * v for n, v in truth.items())


def test_a_larger_budget():
    short = told("larger budget", SWING.problem, network=MLP((8, 8)), max_iterations=2)
    assert SWING.score(
        cured(SWING.problem, network=MLP((8, 8)), max_iterations=200)
    ) < 1e-6 * SWING.score(short)
    assert SWING.score(cured(SWING.problem, start=short)) < 1e-6 * SWING.score(short)


def test_max_seconds_lifts_the_limit_on_the_corrections_work(monkeypatch):
    case = further_odes.bessel()
    for work in np.geomspace(0.05, 2, 10):  # the least that allows a first pass
        monkeypatch.setattr(stages, "SOLVING_SECONDS", work)
        if np.isfinite((limited := quietly(case.problem)).error_estimate["u"]):
            break
    assert "Give max_seconds" in limited.message
    assert case.score(cured(case.problem, max_seconds=600)) < case.score(limited) / 100


def test_leaving_adapt_at_its_default():
    options = {"network": MLP((2,)), "points": 16}
    alone = told("leave adapt", SWING.problem, adapt=False, **options)
    assert SWING.score(cured(SWING.problem, **options)) < 1e-6 * SWING.score(alone)


def test_more_points():
    options = {"adapt": False, "max_iterations": 60}
    few = told("Use more points", SWING.problem, points=4, **options)
    assert SWING.score(cured(SWING.problem, points=40, **options)) < SWING.score(few) / 100


def test_fewer_points_bring_back_gauss_newton():
    options = {
        "optimizer": GaussNewton(max_memory=3e6),
        "network": MLP((12,)),
        "max_iterations": 60,
    }
    many = told("Use fewer points", SWING.problem, points=20_000, **options)
    assert SWING.score(cured(SWING.problem, points=40, **options)) < SWING.score(many) / 100


def test_adding_the_missing_condition():
    lacking = Problem({"t": (0, 6)}, SWING.problem.equation, [Condition(lambda u: u - 1, t=0)])
    assert np.isnan(told("Add what is missing", lacking, max_iterations=40).error_estimate["u"])
    assert SWING.score(cured(SWING.problem)) < 1e-8


def test_fixing_a_free_constant():
    def insulated(*more):
        ends = [Condition(lambda u_x: u_x, x=end) for end in (0, 1)]
        return Problem({"x": (0, 1)}, lambda u_xx, x: u_xx + torch.cos(pi * x), [*ends, *more])

    told("Add a condition that fixes it", insulated())
    fixed = cured(insulated(Condition(lambda u: u, x=0.5)))
    assert fixed.predict("u", x=0) == pytest.approx(1 / pi**2, rel=1e-8)


def test_fixing_an_eigenfunctions_size():
    def well(*more):
        conditions, energy = [*zero_at(x=(0, 1)), *more], {"E": Unknown(4.0)}
        return Problem({"x": (0, 1)}, lambda u, u_xx, E: u_xx / 2 + E * u, conditions, energy)

    told("add a condition that fixes its size", well())
    sized = cured(well(Condition(lambda u_x: u_x - 1, x=0)))
    assert sized.parameters["E"] == pytest.approx(pi**2 / 2, rel=1e-8)


def test_dropping_a_condition_that_cannot_hold():
    def line(*ends):
        conditions = [Condition(lambda u: u - 1, x=end) for end in ends]
        return Problem({"x": (0, 1)}, lambda u_x: u_x - 1, conditions)

    told("can all hold", line(0, 1))
    assert cured(line(0)).predict("u", x=1) == pytest.approx(2)


def test_mending_the_equation_behind_a_pattern():
    readings = {"t": T, "u": 0.2 + 0.8 * np.exp(-1.5 * T) + NOISE}
    told("shows a pattern", decay(readings))
    unknowns = {"k": Unknown(2.0), "rest": Unknown(0.1)}
    mended = from_one(lambda u, u_t, k, rest: u_t + k * (u - rest), readings, **unknowns)
    assert near(cured(mended), k=1.5, rest=0.2)


def test_another_guess_for_a_frequency():
    def ringing(guess):
        readings, unknown = {"t": T, "u": np.cos(9 * T) + NOISE}, {"w": Unknown(guess, lower=0)}
        return Problem(
            {"t": (0, 4)}, lambda u, u_tt, w: u_tt + w * w * u, [START], unknown, readings
        )

    assert not near(told("guesses", ringing(1.0)), w=9)
    assert near(cured(ringing(8.5)), w=9)


def test_stating_a_drift():
    ignored = told("correlated=", noisy.drift(0, correlated=None).problem)
    stated = cured(noisy.drift(0).problem)
    assert near(stated, k=0.3) and stated.standard_errors["k"] > 3 * ignored.standard_errors["k"]


def test_leaving_out_a_sigma_that_is_too_small():
    assert not near(told("Leave it out", decay(Measurements(DECAY, sigma=1e-4))), k=0.7)
    assert near(cured(decay()), k=0.7)


def test_fixing_one_factor_of_a_product():
    def product(b):
        return from_one(lambda u, u_t, a, b: u_t + a * b * u, DECAY, a=Unknown(1.0), b=b)

    assert told("Fix one", product(Unknown(1.0))).standard_errors["a"] == np.inf
    assert near(cured(product(2.0)), a=0.35)


def test_dividing_a_networks_equation_by_a_common_factor():
    options, k = {"adapt": False, "max_iterations": 100}, Unknown(1.0)
    common = from_one(lambda u, u_t, m, k: m * u_t + k * u, DECAY, m=Unknown(1.0), k=k)
    told("Divide it by one of them", common, **options)
    assert near(quietly(from_one(lambda u, u_t, k: u_t + k * u, DECAY, k=k), **options), k=0.7)


def test_a_network_alone_says_that_it_ignores_the_stated_noise():
    t = np.linspace(0, 1, 9)
    problem = Problem(
        {"t": (0, 1)},
        lambda u, u_t, k: u_t + k * u,
        [Condition(lambda u: u - 1, t=0)],
        {"k": Unknown(1.0)},
        Measurements({"t": t, "u": np.exp(-2 * t)}, sigma=0.01),
    )
    told("ignores what Measurements", problem, adapt=False, max_iterations=30)
    cured(problem)
