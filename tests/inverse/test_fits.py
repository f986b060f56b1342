"""Fits are least squares on the exactly solved equation, under each model of the noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

from benchmarks import fits
from benchmarks.problems import noisy
from benchmarks.problems.regressions import REGRESSIONS, measured, simulated
from benchmarks.running import quietly
from kp_pinns import Condition, Measurements, Problem, Table, Unknown, solve_together

T = np.linspace(0.1, 4, 40)
NOISE = np.random.default_rng(0).normal(size=(2, len(T)))


def decay(observations, start=1.0, rate=None):
    return Problem(
        {"t": (0, 4)},
        lambda u, u_t, k: u_t + k * u,
        [Condition(lambda u: u - start, t=0)],
        {"k": rate or Unknown(2.0)},
        observations,
    )


def assert_same_fit(solution, model, values, **options):
    """Compare with SciPy's fit of the closed form, which takes the rate alone."""
    (k,), variance = optimize.curve_fit(lambda _, k: model(k), None, values, [0.7], **options)
    error = np.sqrt(variance.item())
    assert solution.parameters["k"] == pytest.approx(k, abs=0.02 * error)
    assert solution.standard_errors["k"] == pytest.approx(error, rel=0.02)
    assert not solution.warnings


@pytest.mark.parametrize("kind", ["simulated", "measured"])
@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_classic_regression_agrees_with_scipy(name, kind):
    case = simulated(name) if kind == "simulated" else measured(name)
    if case is None:
        pytest.skip("KP_PINNS_FITS does not name a folder with the measured readings.")
    model, readings = case
    assert fits.miss(model, fits.ours(model, readings), fits.reference(model, readings)) <= 1


@pytest.mark.parametrize("count", [3, 6000])
def test_few_readings_or_many_give_least_squares(count):
    t = np.linspace(0.5, 4, count)
    u = np.exp(-0.7 * t) + np.random.default_rng(1).normal(0, 0.02, count)
    assert_same_fit(quietly(decay({"t": t, "u": u})), lambda k: np.exp(-k * t), u)


def test_a_start_that_no_condition_gives_is_fitted_too():
    u = 3 * np.exp(-0.7 * T) + 0.02 * NOISE[0]
    solution = quietly(
        Problem(
            {"t": (0, 4)}, lambda u, u_t, k: u_t + k * u, [], {"k": Unknown(2)}, {"t": T, "u": u}
        )
    )
    (start, k), covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, u)
    errors = np.sqrt(np.diag(covariance))
    assert solution.predict("u", t=0) == pytest.approx(start, abs=0.02 * errors[0])
    assert solution.parameters["k"] == pytest.approx(k, abs=0.02 * errors[1])
    assert solution.standard_errors["k"] == pytest.approx(errors[1], rel=0.02)


def test_correlations_are_those_of_least_squares():
    problem = noisy.growth(0).problem
    (data,) = problem.stated.observations
    _, covariance = optimize.curve_fit(
        lambda t, rate, ceiling: ceiling / (1 + (ceiling / 2 - 1) * np.exp(-rate * t)),
        data.points[:, 0],
        data.values["u"],
        [0.7, 50],
    )
    known = covariance[0, 1] / np.sqrt(np.diag(covariance).prod())
    solution = quietly(problem)
    assert solution.correlations.loc["rate", "ceiling"] == pytest.approx(known, abs=1e-3)
    assert f"{known:.2f}" in str(solution)


def test_a_column_of_errors_weighs_each_reading():
    sigma = np.geomspace(0.1, 0.002, len(T))
    u = np.exp(-0.7 * T) + sigma * NOISE[0]
    solution = quietly(decay(Measurements({"t": T, "u": u, "u_err": sigma}, sigma="u_err")))
    assert_same_fit(solution, lambda k: np.exp(-k * T), u, sigma=sigma, absolute_sigma=True)


def test_relative_errors_are_in_proportion_to_the_fitted_values():
    u = np.exp(-1.5 * T) * (1 + 0.05 * NOISE[0])
    solution = quietly(decay(Measurements({"t": T, "u": u}, relative=True)))
    assert_same_fit(solution, lambda k: np.exp(-k * T), u, sigma=solution.predict("u", t=T))


def test_a_quantitys_unit_does_not_change_its_weight():
    def fit(unit):
        left, lost = np.exp(-0.7 * T), 1 - np.exp(-0.7 * T)
        readings = {"t": T, "u": left + 0.05 * NOISE[0], "v": unit * (lost + 0.005 * NOISE[1])}
        return quietly(
            Problem(
                {"t": (0, 4)},
                lambda u, u_t, v_t, k: (u_t + k * u, v_t - unit * k * u),
                [Condition(lambda u, v: (u - 1, v), t=0)],
                {"k": Unknown(2.0)},
                readings,
                ("u", "v"),
            )
        )

    plain, tiny = fit(1.0), fit(1e-6)
    error = plain.standard_errors["k"]
    assert tiny.parameters["k"] == pytest.approx(plain.parameters["k"], abs=0.02 * error)
    assert error == pytest.approx(0.005 / np.linalg.norm(T * np.exp(-0.7 * T)), rel=0.3)


def test_correlated_noise_comes_near_least_squares_with_the_true_covariance():
    problem = noisy.drift(0, count=1000).problem
    t, u = problem.stated.observations[0].points[:, 0], problem.stated.observations[0].values["u"]
    covariance = 0.02**2 * linalg.toeplitz(np.exp(-t / 0.3)) + 0.01**2 * np.eye(len(t))
    (k,), variance = optimize.curve_fit(lambda t, k: np.exp(-k * t), t, u, [0.3], covariance, True)
    solution, error = quietly(problem), np.sqrt(variance.item())
    assert solution.parameters["k"] == pytest.approx(k, abs=0.3 * error)
    assert 0.6 < solution.standard_errors["k"] / error < 2
    assert "correlated part" in str(solution)


def test_correlated_readings_may_be_shuffled_and_repeated():
    (data,) = noisy.drift(0, count=200).problem.stated.observations
    frame = pd.DataFrame({"t": data.points[:, 0] * 0.4, "u": data.values["u"]})
    frame.loc[11, "t"] = frame.loc[10, "t"]
    first, second = (
        quietly(decay(Measurements(each, correlated="t")))
        for each in (frame, frame.sample(frac=1, random_state=0))
    )
    error = first.standard_errors["k"]
    assert second.parameters["k"] == pytest.approx(first.parameters["k"], abs=0.05 * error)


def test_correlated_noise_needs_a_series():
    with pytest.raises(ValueError, match="at least four readings"):
        quietly(decay(Measurements({"t": T[:3], "u": np.exp(-T[:3])}, correlated="t")))


def test_two_experiments_are_one_fit():
    first, second = np.exp(-0.7 * T) + 0.02 * NOISE[0], 5 * np.exp(-0.7 * T) + 0.3 * NOISE[1]
    problems = [
        decay(Measurements({"t": T, "u": first}, sigma=0.02)),
        decay(Measurements({"t": T, "u": second}, sigma=0.3), start=5.0),
    ]
    for solution, start in zip(solve_together(problems, progress=False), (1, 5), strict=True):
        assert_same_fit(
            solution,
            lambda k: np.outer([1, 5], np.exp(-k * T)).ravel(),
            np.concatenate([first, second]),
            sigma=np.repeat([0.02, 0.3], len(T)),
            absolute_sigma=True,
        )
        assert solution.predict("u", t=0) == pytest.approx(start)


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        ([], "list of problems"),
        ([decay({"t": T, "u": T}), "warm"], "needs a Problem, not str"),
        ([decay({"t": T, "u": T}), decay({"t": T, "u": T}, rate=Unknown(3))], "State it alike"),
    ],
)
def test_experiments_that_do_not_go_together_are_refused(problems, message):
    with pytest.raises(ValueError, match=message):
        solve_together(problems)


@pytest.mark.parametrize("between", ["previous", "linear"])
def test_steps_and_kinks_of_a_table_cost_no_accuracy(between, tmp_path):
    knots, rain = np.array([0, 0.37, 1.1, 1.13, 2.9, 4]), np.array([0.0, 3, 0.5, 4, 0, 1])

    def exact(t):
        since = np.maximum(t[:, None] - knots, 0)
        steps = -np.expm1(-0.7 * since) / 0.7
        if between == "previous":
            return steps @ np.diff(rain, prepend=0)
        bends = np.diff(np.diff(rain) / np.diff(knots), prepend=0, append=0)
        return (since - steps) / 0.7 @ bends

    rows = [
        pd.DataFrame({"t": knots, "rain": rain}),
        pd.DataFrame({"t": T[:-1], "u": exact(T[:-1])}),
    ]
    pd.concat(rows).sort_values("t").to_csv(path := tmp_path / "tank.csv", index=False)
    problem = Problem(
        {"t": (0, 4)},
        lambda u, u_t, k, rain: u_t + k * u - rain,
        [Condition(lambda u: u, t=0)],
        {"k": Unknown(2.0)},
        path,
        derived={"rain": Table(path, between=between)},
    )
    solution, t = quietly(problem), np.linspace(0, 4, 1001)
    assert solution.parameters["k"] == pytest.approx(0.7, rel=1e-8)
    assert np.abs(solution.predict("u", t=t) - exact(t)).max() < 1e-8
    assert not solution.warnings
