"""Which minimum a fit returns, and whether it says that it has reached one."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks.running import quietly
from kp_pinns import MLP, Condition, Problem, Unknown
from kp_pinns.inverse import descent

T = np.linspace(0.25, 24, 20)
NOISE = np.random.default_rng(0).normal(0, 0.1, len(T))


def absorbed(ka, ke, V, noise=NOISE, least_ka=0):
    """A dose that is absorbed and eliminated. The two rates can change places."""
    readings = 4 * 1.5 / (0.5 * 1.4) * (np.exp(-0.1 * T) - np.exp(-1.5 * T)) + noise
    return Problem(
        {"t": (0, 24)},
        lambda gut, c, gut_t, c_t, ka, ke, V: (gut_t + ka * gut, c_t - ka * gut / V + ke * c),
        Condition(lambda gut, c: (gut - 4, c), t=0),
        {"ka": Unknown(ka, least_ka), "ke": Unknown(ke, 0), "V": Unknown(V, 0)},
        {"t": T, "c": readings},
        ("gut", "c"),
    )


@pytest.mark.parametrize("options", [{}, {"network": MLP((12, 12))}], ids=["alone", "network"])
@pytest.mark.parametrize("noise", [NOISE, 0], ids=["noisy", "exact"])
@pytest.mark.parametrize(("guesses", "ka"), [((1, 0.2, 1), 1.5), ((0.2, 1, 0.05), 0.1)])
def test_of_two_equal_minima_the_nearer_is_returned_and_the_other_named(
    guesses, ka, noise, options
):
    solution = quietly(absorbed(*guesses, noise), **options)
    assert solution.parameters["ka"] == pytest.approx(ka, rel=0.1)
    (warning,) = solution.warnings
    assert f"Another minimum fits as well: ka = {solution.parameters['ke']:.4g}"[:-1] in warning


def test_a_bound_chooses_between_them():
    assert not quietly(absorbed(1, 0.2, 1, least_ka=0.5)).warnings


def approach(readings, rest):
    start, unknowns = Condition(lambda u: u - 5, t=0), {"k": Unknown(1.0, lower=0), "rest": rest}
    return Problem(
        {"t": (0, 24)},
        lambda u, u_t, k, rest: u_t + k * (u - rest),
        start,
        unknowns,
        {"t": T, "u": readings},
    )


@pytest.mark.parametrize(
    "rest",
    [Unknown(1.0, lower=0), Unknown(1.0, 0, 1e9), Unknown(1.0, 1e-5, 1e5), Unknown(-3.0, upper=-1)],
    ids=str,
)
def test_a_minimum_on_a_bound_is_reached(rest):
    readings = -0.3 + 5.3 * np.exp(-0.2 * T) + NOISE
    bound = rest.upper if rest.lower is None else rest.lower
    (k,), _ = optimize.curve_fit(
        lambda t, k: bound + (5 - bound) * np.exp(-k * t), T, readings, [0.2]
    )
    solution = quietly(approach(readings, rest))
    assert solution.parameters["k"] == pytest.approx(k, abs=0.01 * solution.standard_errors["k"])
    assert solution.status == "converged" and "'rest' ended at its bound" in " ".join(
        solution.warnings
    )


def test_a_fit_that_has_not_passed_the_test_of_optimality_has_not_converged(monkeypatch):
    monkeypatch.setattr(descent, "_MOST_EVALUATIONS", 1)
    solution = quietly(approach(1 + 4 * np.exp(-0.02 * T) + NOISE, Unknown(3.0)), method="spectral")
    assert solution.status == "stalled" and "did not settle" in " ".join(solution.warnings)


@pytest.mark.parametrize("guess", [1.3, 2.2, 4.5])
def test_a_start_that_leads_to_a_false_minimum_is_not_the_only_one(guess):
    t = np.linspace(0.1, 6, 60)
    readings = {"t": t, "u": np.cos(3 * t) + np.random.default_rng(0).normal(0, 0.05, 60)}
    start, unknown = Condition(lambda u, u_t: (u - 1, u_t), t=0), {"w": Unknown(guess, lower=0)}
    solution = quietly(
        Problem({"t": (0, 6)}, lambda u, u_tt, w: u_tt + w * w * u, start, unknown, readings)
    )
    assert solution.parameters["w"] == pytest.approx(3, rel=0.01) and not solution.warnings


def test_a_sound_fit_from_the_guesses_trains_no_network():
    solution = quietly(approach(1 + 4 * np.exp(-0.2 * T) + NOISE, Unknown(3.0)))
    assert list(solution.stages["stage"]) == ["spectral"] and not solution.warnings
