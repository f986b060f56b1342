"""A fit's likelihood and information criteria, against lmfit and SciPy's densities."""

from pathlib import Path

import lmfit
import numpy as np
import pytest
from scipy import stats

from benchmarks.running import quietly
from kp_pinns import (
    Condition,
    Measurements,
    Problem,
    Solution,
    Unknown,
    UnknownFunction,
    solve_together,
)

T = np.linspace(0.1, 4, 30)
NOISE = np.random.default_rng(0).normal(size=(2, len(T)))
U = 2 * np.exp(-0.7 * T + 0.05 * NOISE[0])


def decay(observations, free=False, rate=None):
    start = [] if free else [Condition(lambda u, a: u - a, t=0)]
    unknowns = {"k": rate or Unknown(1.0)} | ({} if free else {"a": Unknown(1.0)})
    return Problem({"t": (0, 4)}, lambda u, u_t, k: u_t + k * u, start, unknowns, observations)


def counted(solution):
    return solution.statistics["aic"] / 2 + solution.statistics["log_likelihood"]


@pytest.mark.parametrize(("log", "free"), [(False, False), (True, False), (False, True)])
def test_the_statistics_agree_with_lmfit(log, free):
    scale, n = np.log if log else np.asarray, len(T)
    theirs = lmfit.minimize(
        lambda p: scale(p["a"] * np.exp(-p["k"] * T)) - scale(U), lmfit.create_params(a=2, k=1)
    )
    ours = quietly(decay(Measurements({"t": T, "u": U}, log=log), free)).statistics
    # lmfit leaves out the constant and the Jacobian, and does not count the noise's level.
    constant = n * (1 + np.log(2 * np.pi)) + 2 * log * np.log(U).sum()
    assert ours["readings"] == theirs.ndata
    assert ours["sum_of_squares"] == pytest.approx(theirs.chisqr, rel=1e-5)
    assert ours["aic"] == pytest.approx(theirs.aic + constant + 2, abs=1e-3)
    assert ours["bic"] == pytest.approx(theirs.bic + constant + np.log(n), abs=1e-3)


@pytest.mark.parametrize("sigma", [None, 0.04])
@pytest.mark.parametrize("kind", ["plain", "relative", "log"])
def test_the_likelihood_is_the_density_of_the_readings_as_given(kind, sigma):
    options = {} if kind == "plain" else {kind: True}
    solution = quietly(decay(Measurements({"t": T, "u": U}, sigma, **options)))
    u = solution.predict("u", t=T)
    misfits = {"plain": U - u, "relative": U / u - 1, "log": np.log(U / u)}[kind]
    level = sigma or np.sqrt(np.mean(misfits**2))
    law = {
        "plain": stats.norm(u, level),
        "relative": stats.norm(u, level * u),
        "log": stats.lognorm(level, scale=u),
    }[kind]
    found = solution.statistics
    assert found["log_likelihood"] == pytest.approx(law.logpdf(U).sum(), abs=1e-4)
    assert found["sum_of_squares"] == pytest.approx(np.sum((misfits / (sigma or 1)) ** 2), rel=1e-5)
    assert counted(solution) == pytest.approx(2 if sigma else 3)


def test_correlated_noise_has_the_density_of_its_dense_covariance():
    u = 2 * np.exp(-0.7 * T) + 0.05 * np.sin(5 * T) + 0.01 * NOISE[0]
    solution = quietly(decay(Measurements({"t": T, "u": u}, correlated="t")))
    noise = solution._report.inference.noise["u"]
    r = np.sqrt(2 * noise["nu"]) * np.abs(T[:, None] - T) / noise["length_scale"]
    kernel = {0.5: 1, 1.5: 1 + r, 2.5: 1 + r + r**2 / 3}[noise["nu"]] * np.exp(-r)
    shape = noise["sigma"] ** 2 * np.eye(len(T)) + noise["drift"] ** 2 * kernel
    misfits = u - solution.predict("u", t=T)
    level = misfits @ np.linalg.solve(shape, misfits) / len(T)
    density = stats.multivariate_normal(cov=level * shape).logpdf(misfits)
    assert solution.statistics["log_likelihood"] == pytest.approx(density, abs=1e-3)
    assert counted(solution) == pytest.approx(5)


def test_an_unknown_function_counts_for_what_the_readings_determine():
    solution = quietly(decay({"t": T, "u": U}, rate=UnknownFunction("t", guess=1.0)))
    assert 2.9 < counted(solution) < 10  # A start, a noise, and far fewer than its 24 values.


def test_a_joint_fit_has_one_set_of_statistics():
    readings = [U, 2 * np.exp(-0.7 * T) + 0.2 * NOISE[1]]
    first, second = solve_together([decay({"t": T, "u": u}) for u in readings], progress=False)
    misfits = readings - first.predict("u", t=T)
    density = sum(stats.norm(0, np.sqrt(np.mean(m**2))).logpdf(m).sum() for m in misfits)
    assert first.statistics == second.statistics
    assert first.statistics["readings"] == 2 * len(T)
    assert first.statistics["log_likelihood"] == pytest.approx(density, abs=1e-4)
    assert counted(first) == pytest.approx(4)


def test_the_statistics_are_saved_and_shown(tmp_path):
    solution = quietly(decay({"t": T, "u": U}))
    solution.save(tmp_path / "fit.npz")
    loaded = Solution.load(tmp_path / "fit.npz")
    assert loaded.statistics == solution.statistics
    for summary in (repr(loaded), loaded._repr_html_()):
        assert f"AIC {solution.statistics['aic']:.2f}" in summary


def test_there_are_none_without_a_fit_on_the_solved_equation():
    forward = Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, [Condition(lambda u: u - 1, t=0)])
    network = quietly(decay({"t": T, "u": U}), method="network", max_iterations=2, estimate=False)
    old = Solution.load(Path(__file__).parents[1] / "data/fit_format2.npz")
    for solution in (quietly(forward), network, old):
        assert solution.statistics == {}
        assert "AIC" not in repr(solution)
