"""The estimate of the error, and the tolerance that is held against it."""

import numpy as np
import pytest
import torch

from benchmarks.problems import further_odes, reported
from benchmarks.problems.case import Case
from benchmarks.running import quietly
from kp_pinns import MLP, Condition, Problem, Solution, SolutionWarning, solve
from kp_pinns.control import OutOfBudget

START = Condition(lambda u, u_t: (u - 1, u_t), t=0)
SWING = Case(Problem({"t": (0, 6)}, lambda u, u_tt: u_tt + u, [START]), lambda t: np.cos(t))


@pytest.mark.parametrize(
    "options",
    [
        {"max_iterations": 3},
        {"max_iterations": 40},
        {
            "max_iterations": 40,
            "points": 8,
        },  # The training points are met far better than the rest.
        {"max_iterations": 100, "optimizer": "lbfgs", "network": MLP((8,))},
    ],
)
def test_a_network_alone_has_an_estimate_near_its_error(options):
    solution = quietly(SWING.problem, adapt=False, **options)
    assert solution.error_estimate["u"] == pytest.approx(SWING.score(solution), rel=0.3)
    assert "A network alone" in str(solution)


def test_a_tighter_tolerance_is_met_with_more_work():
    case = reported.forced_oscillator()
    loose, tight = (quietly(case.problem, tolerance=t) for t in (1e-2, 1e-8))
    assert case.score(loose) < 1e-2 and case.score(tight) < 1e-8 < loose.error_estimate["u"]
    assert loose.status == tight.status == "converged" and not loose.warnings + tight.warnings


def test_a_tolerance_stops_a_network_alone():
    solution = quietly(SWING.problem, adapt=False, tolerance=1e-3)
    assert solution.status == "converged" and 1e-9 < SWING.score(solution) < 1e-3


def test_a_tolerance_below_rounding_is_reported_with_the_best_answer():
    with pytest.warns(SolutionWarning, match="tolerance of 1e-18 was not met"):
        solution = solve(SWING.problem, tolerance=1e-18, progress=False)
    assert solution.status != "converged" and SWING.score(solution) < 1e-11


def test_an_answer_that_rounding_spoils_is_warned_of():
    assert quietly(further_odes.knife_edge().problem).warnings


def test_without_an_estimate_the_summary_says_so():
    solution = quietly(SWING.problem, estimate=False, max_iterations=20)
    assert np.isnan(solution.error_estimate["u"])
    assert str(solution).startswith("Solution: no estimate of the error")


def test_slabs_and_their_estimate_survive_saving(tmp_path):
    problem = Problem(  # Transport at a varying speed is left to the slabs.
        {"x": (0, 1), "t": (0, 30)},
        lambda u_t, u_x, x: u_t + (1 + x) * u_x,
        [Condition(lambda u, x, t: u - torch.sin(t - x.log1p()), **{name: 0}) for name in "xt"],
    )
    solution, at = quietly(problem, tolerance=1e-6), {"x": 0.3, "t": np.linspace(0, 30, 999)}
    solution.save(tmp_path / "pipe.npz")
    loaded = Solution.load(tmp_path / "pipe.npz")
    assert np.array_equal(loaded.predict("u_t", **at), solution.predict("u_t", **at))
    assert loaded.error_estimate == solution.error_estimate
    assert str(loaded).startswith("Solution: estimated relative error") and "slabs" in str(loaded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "must be positive"),
        ({"tolerance": float("nan")}, "finite number"),
        ({"tolerance": 1e-3, "estimate": False}, "needs the error's estimate"),
    ],
)
def test_a_bad_tolerance_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(SWING.problem, **options)


def test_fields_whose_check_runs_out_of_time_are_kept_with_a_warning(monkeypatch):
    def too_late(*_, **__):
        raise OutOfBudget("seconds")

    monkeypatch.setattr("kp_pinns.spectral.accuracy.sweep", too_late)
    start = Condition(lambda u, u_t: (u, u_t - 60), t=0)
    with pytest.warns(SolutionWarning, match="could not be estimated"):
        solution = solve(Problem({"t": (0, 3)}, lambda u, u_tt: u_tt + 3600 * u, [start]))
    assert np.isnan(solution.error_estimate["u"])
    assert solution.predict("u", t=3) == pytest.approx(np.sin(180), abs=1e-6)
