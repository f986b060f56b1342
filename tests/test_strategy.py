"""Which solver runs, and what a solution says of that."""

import numpy as np
import pytest
import torch

from kp_pinns import (
    MLP,
    Box,
    Condition,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    UnknownFunction,
    solve,
)
from tests.spectral.accuracy import assert_right

T = np.linspace(0, 1, 11)
START = Condition(lambda u: u - 1, t=0)
LOGISTIC = Problem({"t": (0, 1)}, lambda u, u_t: u_t - u * (2 - u), [START])
EXACT = 2 / (1 + np.exp(-2 * T))
SQUARE = Box(x=(0, 1), y=(0, 1))

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")


def test_the_stages_account_for_the_iterations_and_the_time():
    solution = solve(LOGISTIC, network=MLP((8,)))
    stages = solution.stages
    assert (solution.method, list(stages["stage"])) == ("spectral", ["network", "spectral"])
    assert stages["iterations"].sum() == solution.iterations
    assert 0 < stages["seconds"].sum() <= solution.seconds
    assert stages["estimate"].iloc[-1] == solution.error_estimate["u"]
    arrays = solution.to_arrays()
    assert list(stages["size"]) == [arrays["weights"].size, arrays["cells.coefficients"].size]


@pytest.mark.parametrize(
    ("equation", "ends", "stages"),
    [
        (lambda u, u_tt: u_tt - u, True, ["spectral"]),
        (lambda u, u_t: u_t + u**2, False, ["spectral"]),
        (lambda u, u_tt: u_tt - u**3, True, ["network", "spectral"]),
        (lambda u, u_tt: u_tt - u.abs(), True, ["network", "spectral"]),
    ],
    ids=["linear", "initial values", "nonlinear", "linear on each side of zero"],
)
def test_a_network_is_trained_only_where_newton_needs_a_guess(equation, ends, stages):
    conditions = [START, Condition(lambda u: u - 2, t=1)] if ends else [START]
    solution = solve(Problem({"t": (0, 1)}, equation, conditions))
    assert list(solution.stages["stage"]) == stages and "no say" not in str(solution)


def test_a_network_comes_to_the_rescue_if_newton_cannot_start_from_constants():
    problem = Problem(
        {"t": (0, 1)}, lambda u, u_t, v: (u_t + u, v**3 - u), [START], fields=("u", "v")
    )
    assert solve(problem).predict("v", t=T) == pytest.approx(np.exp(-T / 3), rel=1e-6)


def test_the_spectral_solver_alone_trains_nothing():
    solution = solve(LOGISTIC, method="spectral")
    assert list(solution.stages["stage"]) == ["spectral"]
    assert solution.predict("u", t=T) == pytest.approx(EXACT, rel=1e-9)


def test_the_spectral_solver_alone_fits_an_unknown():
    readings, rate = {"t": T, "u": np.exp(-0.7 * T)}, {"k": Unknown(2)}
    problem = Problem({"t": (0, 1)}, lambda u, u_t, k: u_t + k * u, [START], rate, readings)
    assert solve(problem, method="spectral").parameters["k"] == pytest.approx(0.7)


def test_the_spectral_solver_alone_warns_of_lacking_conditions():
    problem = Problem({"t": (0, 1)}, lambda u_tt, t: u_tt - torch.sin(t), [START])
    with pytest.warns(SolutionWarning, match="not unique"):
        solution = solve(problem, method="spectral")
    assert np.isnan(solution.error_estimate["u"])


def test_a_network_that_was_asked_for_is_the_answer_and_has_an_estimate():
    solution = solve(LOGISTIC, method="network", norm="l2", max_iterations=30)
    assert (solution.method, list(solution.stages["stage"])) == ("network", ["network", "estimate"])
    assert solution.predict("u", t=T) == pytest.approx(EXACT, rel=1e-3)
    assert solution.error_estimate["u"] < 1e-3 and "no say" not in str(solution)


def test_options_that_had_no_say_are_named_and_saved_with_the_stages(tmp_path):
    solution = solve(LOGISTIC, norm="l2", network=MLP((5,)))
    solution.save(tmp_path / "saved.npz")
    loaded = Solution.load(tmp_path / "saved.npz")
    summary = " ".join(str(loaded).split())
    assert "norm=, network= had no say" in summary and 'method="network"' in summary
    assert "had no say" in loaded._repr_html_() and loaded.stages.equals(solution.stages)
    further = solve(LOGISTIC, start=loaded)
    assert list(further.stages["stage"]) == ["network", "spectral", "spectral"]
    assert "no say" not in str(further)


def test_an_interrupted_stage_is_recorded():
    def interrupt(now):
        if now.iteration == 3:
            raise KeyboardInterrupt

    with pytest.warns(SolutionWarning):
        solution = solve(LOGISTIC, network=MLP((8,)), callback=interrupt)
    assert solution.status == "interrupted"
    assert solution.stages[["stage", "iterations"]].values.tolist() == [["network", 3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pinn"}, "one of auto, network, spectral"),
        ({"method": "spectral", "estimate": False}, "trains no network"),
        ({"method": "spectral", "optimizer": "adam"}, "trains no network"),
    ],
)
def test_a_method_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(LOGISTIC, **options)


def test_a_network_cannot_be_asked_to_hold_an_unknown_function():
    unknown, readings = {"f": UnknownFunction("t")}, {"t": T, "u": 1 + T}
    problem = Problem({"t": (0, 1)}, lambda u_t, f: u_t - f, [START], unknown, readings)
    with pytest.raises(ValueError, match="need the spectral solver"):
        solve(problem, method="network")


def held_to(field, domain, equation):
    """Return a steady problem whose boundary values are those of `field`."""
    return Problem(domain, equation, [Condition(lambda u, g: u - g, domain)], derived={"g": field})


@pytest.mark.parametrize(
    ("network", "stages"), [(None, ["spectral"]), (MLP((4,)), ["network", "spectral"])]
)
def test_a_steady_nonlinear_plane_trains_only_the_users_own_network(network, stages):
    def liouville(x, y):
        return torch.log(4 / (1 + x + y) ** 2)

    problem = held_to(liouville, SQUARE, lambda u, u_xx, u_yy: u_xx + u_yy - u.exp())
    solution = solve(problem, network=network, tolerance=1e-6)
    assert list(solution.stages["stage"]) == stages
    assert_right(solution, problem, liouville, 1e-6)


def test_a_linear_problem_in_five_coordinates_needs_no_network():
    def harmonic(a, b, c, d, e):
        return torch.exp(a / 2) * torch.cos(b / 2) + c * d * e

    problem = held_to(
        harmonic,
        Box(**dict.fromkeys("abcde", (0, 1))),
        lambda u_aa, u_bb, u_cc, u_dd, u_ee: u_aa + u_bb + u_cc + u_dd + u_ee,
    )
    solution = solve(problem, tolerance=1e-3)
    assert (solution.method, list(solution.stages["stage"])) == ("spectral", ["spectral"])
    assert_right(solution, problem, harmonic, 1e-3)


def test_a_looser_goal_in_a_plane_is_met_with_fewer_coefficients():
    def harmonic(x, y):
        return torch.log((x + 0.05) ** 2 + (y - 0.3) ** 2)

    problem, sizes = held_to(harmonic, SQUARE, lambda u_xx, u_yy: u_xx + u_yy), []
    for tolerance in (1e-2, 1e-5, 1e-9):
        solution = solve(problem, tolerance=tolerance)
        assert_right(solution, problem, harmonic, tolerance)
        sizes.append(solution.stages["size"].iloc[-1])
    assert sizes[0] < sizes[1] < sizes[2]
