"""Unknown functions of a coordinate, of a field, and in a condition."""

import numpy as np
import pytest
import torch

from benchmarks import uncertainty
from benchmarks.problems import noisy
from benchmarks.running import quietly
from kp_core import matern
from kp_pinns import Condition, Measurements, Problem, UnknownFunction, solve, solve_together

X = np.linspace(0.025, 1, 40)
NOISE = np.random.default_rng(0).normal(size=40)


def slope(unknown, observations=None, start=0.0):
    """u' = f(x), so that the readings are linear in the unknown function."""
    condition = Condition(lambda u: u - start, x=0)
    return Problem({"x": (0, 1)}, lambda u_x, f: u_x - f, [condition], {"f": unknown}, observations)


@pytest.mark.parametrize(
    ("make", "bar"), [(noisy.conductivity, 0.06), (noisy.law, 0.06), (noisy.source, 0.03)]
)
def test_a_function_is_found_and_mostly_inside_its_band(make, bar):
    run = uncertainty.function(make, 0)
    (covered,) = (share for key, share in run.items() if key.startswith("covered"))
    assert run["error"] < bar and covered > 0.7 and not run["warned"]


def test_a_potential_that_the_data_barely_shows_lies_inside_its_band():
    assert uncertainty.function(noisy.potential, 0)["covered q"] > 0.9


def test_a_fixed_kernel_gives_the_dense_gaussian_posterior():
    u = np.sin(4 * X) / 4 + 0.01 * NOISE
    unknown = UnknownFunction("x", nu=2.5, length_scale=0.4, amplitude=1.5)
    solution = quietly(slope(unknown, Measurements({"x": X, "u": u}, sigma=0.01)))

    at = (np.arange(400) + 0.5) / 400
    prior, integrals = 1.5**2 * matern((at[:, None] - at) / 0.4, 2.5), (at < X[:, None]) / 400
    gain = np.linalg.solve(integrals @ prior @ integrals.T + 1e-4 * np.eye(40), integrals @ prior).T
    deviation = np.sqrt(np.diag(prior - gain @ integrals @ prior))
    low, high = solution.band("f", x=at)
    assert np.abs((solution.predict("f", x=at) - gain @ u) / deviation).max() < 0.05
    assert (high - low) / 2 == pytest.approx(1.96 * deviation, rel=0.03)


def test_the_likelihood_gives_a_faster_function_a_shorter_kernel():
    def length(frequency):
        readings = {"x": X, "u": np.sin(frequency * X) / frequency + 0.002 * NOISE}
        summary = str(quietly(slope(UnknownFunction("x", nu=2.5), readings))).splitlines()
        return float(next(line for line in summary if line.startswith("  f ")).split()[2])

    assert length(20) < length(3) / 3


def test_a_conductivity_may_depend_on_the_temperature():
    problem = Problem(
        {"x": (0, 1)},
        lambda u_x, u_xx, k, k_u: k * u_xx + k_u * u_x**2,
        [Condition(lambda u: u, x=0), Condition(lambda u_x, k: k * u_x - 4, x=1)],
        {"k": UnknownFunction("u", guess=1, lower=0)},
        {"x": X, "u": np.sqrt(1 + 8 * X) - 1 + 0.002 * NOISE},
    )
    solution, u = quietly(problem), np.linspace(0.2, 1.8, 9)
    assert solution.predict("k", u=u) == pytest.approx(1 + u, rel=0.03)
    assert solution.predict("k_u", u=1.0) == pytest.approx(1, rel=0.15)


def test_a_flux_in_a_condition_is_found_from_a_buried_sensor():
    def wave(x, t):
        return torch.exp(-2 * x) * torch.sin(8 * t - 2 * x)

    sensor = wave(torch.tensor(0.2), torch.tensor(X)).numpy() + 0.005 * NOISE
    known = [Condition(lambda u, x, t: u - wave(x, t), **face) for face in ({"t": 0}, {"x": 1})]
    problem = Problem(
        {"x": (0, 1), "t": (0, 1)},
        lambda u_t, u_xx: u_t - u_xx,
        [*known, Condition(lambda u_x, q: u_x + q, x=0)],
        {"q": UnknownFunction("t")},
        {"x": 0.2, "t": X, "u": sensor},
    )
    t = np.linspace(0.05, 0.9, 30)
    true = 2 * np.sin(8 * t) + 2 * np.cos(8 * t)
    assert quietly(problem, tolerance=1e-3).predict("q", t=t) == pytest.approx(true, abs=0.15)


def test_two_experiments_share_a_function_that_each_sees_half_of():
    unknown, u = UnknownFunction("x"), np.sin(6 * X) / 6 + 0.001 * NOISE
    halves = [
        slope(unknown, {"x": X[:20], "u": u[:20]}),
        slope(unknown, {"x": X[20:], "u": u[20:] + 1}, start=1.0),
    ]
    for solution in solve_together(halves, progress=False):
        assert solution.predict("f", x=X[2:-2]) == pytest.approx(np.cos(6 * X[2:-2]), abs=0.05)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: UnknownFunction(), "names of one to 3"),
        (lambda: UnknownFunction("x", "x"), "different"),
        (lambda: UnknownFunction("x", lower=0), "strictly between"),
        (lambda: UnknownFunction("x", nu=1), "0.5, 1.5 or 2.5"),
        (lambda: UnknownFunction("x", length_scale=0), "must be positive"),
        (lambda: UnknownFunction("x", length_scale={"t": 1}), "not an argument"),
        (lambda: UnknownFunction("x", amplitude=float("nan")), "finite number"),
        (lambda: slope(UnknownFunction("z")), "must depend on coordinates"),
        (lambda: solve(slope(UnknownFunction("x"))), "nothing determines"),
        (lambda: solve(slope(UnknownFunction("x"), {"x": X, "u": X}), adapt=False), "defaults"),
    ],
)
def test_a_bad_function_is_refused_before_training(state, message):
    with pytest.raises(ValueError, match=message):
        state()
