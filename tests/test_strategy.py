"""Which solver runs, and what a solution says of that."""

import numpy as np
import pytest
import torch

from kp_pinns import (
    MLP,
    Condition,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    UnknownFunction,
    solve,
)

T = np.linspace(0, 1, 11)
START = Condition(lambda u: u - 1, t=0)
LOGISTIC = Problem({"t": (0, 1)}, lambda u, u_t: u_t - u * (2 - u), [START])
EXACT = 2 / (1 + np.exp(-2 * T))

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
