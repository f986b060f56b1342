"""A reading that lies far outside the noise is named, and a sound one seldom is."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.running import quietly
from kp_pinns import Condition, Measurements, Problem, Unknown
from kp_pinns.inverse.marginal_likelihood import Covariance, Posterior, ResidualBlock
from kp_pinns.inverse.outliers import find_outliers

T = np.arange(1, 21) / 5
TRUTH = 2 * np.exp(-0.7 * T)
NOISE = np.random.default_rng(0).normal(size=len(T))


def said(u, t=T, **noise):
    problem = Problem(
        {"t": (0, 4)},
        lambda u, u_t, k: u_t + k * u,
        [Condition(lambda u, a: u - a, t=0)],
        {"k": Unknown(1.0), "a": Unknown(1.0)},
        Measurements({"t": t, "u": u}, **noise),
    )
    return quietly(problem, method="spectral").warnings


def named(design, y, known):
    """Return the outliers of a linear regression."""
    misfits = design @ np.linalg.lstsq(design, y)[0] - y
    block = ResidualBlock(np.column_stack([design, misfits]), None if known else 0.0)
    posterior, count = Posterior({"y": block}, {"y": Covariance(1.0)}), len(y)
    freedom = count - design.shape[1]
    return find_outliers(posterior, "y", freedom, np.zeros(count, bool), count).indices


@pytest.mark.parametrize("noise", [{}, {"sigma": 0.01}, {"correlated": "t"}])
def test_a_slip_is_named_with_its_place_and_the_fitted_value(noise):
    u = TRUTH + 0.01 * NOISE
    u[0], u[9] = np.nan, 0.75
    (warning,) = said(u, **noise)
    assert (
        "A reading of u lies far outside the noise: 0.75 at t = 2, where the fit has 0." in warning
    )


def test_a_small_reading_is_judged_on_the_logarithm():
    u = TRUTH * np.exp(0.02 * NOISE)
    u[-1] *= 1.18
    assert not said(u)
    assert "at t = 4," in said(u, log=True)[0]


def test_two_do_not_mask_each_other():
    (warning,) = said(TRUTH + 0.01 * NOISE + 0.3 * np.isin(T, [1.2, 3.0]))
    assert "2 readings of u" in warning and "t = 1.2," in warning and "t = 3," in warning


def test_a_spike_is_seen_beside_a_larger_drift():
    t, random = np.arange(1, 101) / 25, np.random.default_rng(1)
    u = 2 * np.exp(-0.7 * t) + 0.1 * np.sin(5 * t) + random.normal(0, 0.003, 100) + 0.06 * (t == 2)
    assert "at t = 2," in said(u, t, correlated="t")[0]


def test_the_fields_own_error_a_pattern_and_a_low_sigma_are_no_outliers():
    assert not said(TRUTH + 1e-7 * (T == 2))
    t = np.arange(1, 101) / 25
    (pattern,) = said(2 * np.exp(-0.7 * t) + 0.05 * np.sin(5 * t) + 0.2 * (t == 2), t)
    assert "shows a pattern" in pattern
    (sigma,) = said(TRUTH + 0.01 * NOISE, sigma=0.001)
    assert "times its stated sigma" in sigma


@pytest.mark.parametrize("known", [False, True])
def test_the_threshold_is_that_of_a_fit_without_the_reading(known):
    x = np.append(T[:-1], 12.0)  # The last has a leverage of 0.8.
    design = np.vander(x, 2)
    line, (squares,), *_ = np.linalg.lstsq(design[:-1], NOISE[:-1])
    spread = np.sqrt(1 + design[-1] @ np.linalg.solve(design[:-1].T @ design[:-1], design[-1]))
    law = stats.norm() if known else stats.t(17, scale=np.sqrt(squares / 17))
    limit = spread * law.isf(0.0008 / 2 / len(x))
    for factor, expected in ((0.99, []), (1.01, [19])):
        y = np.append(NOISE[:-1], design[-1] @ line + factor * limit)
        assert named(design, y, known) == expected


@pytest.mark.parametrize(("count", "known"), [(8, False), (30, False), (30, True)])
def test_sound_readings_are_seldom_named(count, known):
    design, random = np.vander(np.linspace(0, 1, count), 3), np.random.default_rng(0)
    alarms = sum(bool(named(design, random.normal(size=count), known)) for _ in range(2000))
    assert alarms <= 7  # Two are expected.
