"""Noise on the logarithm, against SciPy's fits of closed forms."""

import numpy as np
import pytest
import torch
from scipy import optimize

from benchmarks.running import quietly
from kp_pinns import Condition, Measurements, Problem, Solution, Unknown

T = np.linspace(0.5, 24, 20)
NOISE = np.random.default_rng(0).normal(size=len(T))


def absorbed(t, ka, ke):
    return ka * (np.exp(-ke * t) - np.exp(-ka * t)) / (ka - ke)


READINGS = absorbed(T, 1.5, 0.3) * np.exp(0.1 * NOISE)


def dose(observations, **derived):
    return Problem(
        {"t": (0, 24)},
        lambda gut, c, gut_t, c_t, ka, ke: (gut_t + ka * gut, c_t - ka * gut + ke * c),
        [Condition(lambda gut, c: (gut - 1, c), t=0)],
        {"ka": Unknown(1.0, lower=0), "ke": Unknown(0.1, lower=0)},
        observations,
        ("gut", "c"),
        derived,
    )


def line(observations, guess, **derived):
    """u = 1 - k t, which a long step in k takes below zero."""
    start = Condition(lambda u: u - 1, t=0)
    unknowns = {"k": Unknown(guess)}
    return Problem(
        {"t": (0, 24)}, lambda u_t, k: u_t + k, [start], unknowns, observations, derived=derived
    )


def assert_same_fit(solution, model, readings, guess, **options):
    values, covariance = optimize.curve_fit(
        lambda t, *p: np.log(model(t, *p)), T, np.log(readings), guess, **options
    )
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(list(solution.parameters.values()) - values) < 0.02 * errors)
    assert list(solution.standard_errors.values()) == pytest.approx(errors, rel=0.02)
    assert not solution.warnings


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_a_state_that_starts_at_zero_is_fitted_on_the_logarithm(sigma):
    solution = quietly(dose(Measurements({"t": T, "c": READINGS}, sigma, log=True)))
    stated = {"sigma": np.full(len(T), sigma), "absolute_sigma": True} if sigma else {}
    assert_same_fit(solution, absorbed, READINGS, [1.5, 0.3], **stated)
    assert "in the logarithm" in repr(Solution.from_arrays(solution.to_arrays()))


def test_a_derived_logarithm_gives_the_same_fit():
    problem = dose({"t": T, "log_c": np.log(READINGS)}, log_c=lambda c: torch.log(c))
    assert_same_fit(quietly(problem), absorbed, READINGS, [1.5, 0.3])


@pytest.mark.parametrize(("derived", "guess"), [(False, 0.001), (False, 0.1), (True, 0.001)])
def test_a_prediction_below_zero_breaks_nothing(derived, guess):
    u = (1 - 0.04 * T) * np.exp(0.05 * NOISE)
    problem = line(Measurements({"t": T, "u": u}, log=True), guess)
    if derived:
        problem = line({"t": T, "log_u": np.log(u)}, guess, log_u=lambda u: torch.log(u))
    assert_same_fit(quietly(problem), lambda t, k: 1 - k * t, u, [0.04])


def test_a_quantity_that_is_not_finite_at_the_guesses_is_named():
    problem = line({"t": T, "log_u": np.log(1 - 0.04 * T)}, 0.1, log_u=lambda u: torch.log(u))
    said = " ".join(quietly(problem, method="spectral").warnings)
    assert "'log_u' or its slope is not finite at its reading at t = 10.39" in said
    assert "k = 0.1" in said and "log=True" in said


def test_a_pattern_among_the_small_readings_is_seen():
    t = np.linspace(0.5, 24, 60)
    data = Measurements({"t": t, "c": absorbed(t, 1.5, 0.3) + 0.0003}, log=True)
    assert any(
        "shows a pattern" in each for each in quietly(dose(data), method="spectral").warnings
    )


@pytest.mark.parametrize("value", ["0", "-0.2"])
def test_a_reading_that_is_not_positive_is_refused_with_its_row(tmp_path, value):
    path = tmp_path / "run.csv"
    path.write_text(f"t,c\n1,0.5\n2,\n3,{value}\n")
    with pytest.raises(ValueError, match=f"row 4, column 'c'.*must be positive.*is {value}"):
        dose(Measurements(path, log=True))


def test_log_is_a_flag_that_excludes_relative():
    with pytest.raises(ValueError, match="Choose one"):
        Measurements({}, relative=True, log=True)
    with pytest.raises(TypeError, match="True or False"):
        Measurements({}, log="c")
