"""Each reported problem has its right value, and an estimate near its true error.

A tolerance keeps them quick. `make bench` runs them with the defaults.
"""

import pytest

from benchmarks.problems import further_odes, further_pdes, reported
from benchmarks.running import quietly

SOLVABLE = [m for m in reported.MAKERS if m not in (reported.square_well, reported.two_layers)]


def assert_estimates_hold(case, solution):
    for name, error in case.errors(solution).items():
        estimate = solution.error_estimate[name]
        assert error / 5 <= estimate <= 10 * error or max(error, estimate) < 1e-9, name


@pytest.mark.parametrize("make", SOLVABLE)
def test_a_reported_problem_meets_its_bar(make):
    case = make()
    solution = quietly(case.problem, tolerance=None if case.judge else case.bar)
    assert case.score(solution) <= case.bar
    assert not solution.warnings
    assert_estimates_hold(case, solution)


@pytest.mark.parametrize(
    "make",
    [
        further_odes.flame,
        further_odes.tuned_circuit,
        further_odes.near_blow_up,
        further_odes.near_resonance,
        further_odes.thin_layer,
        further_odes.near_ignition,
        further_odes.bessel,
        further_odes.three_points,
        further_odes.hot_wire,
        further_odes.counterflow,
        further_pdes.supercritical,
        further_pdes.hot_edge,
        further_pdes.cooling_chip,
    ],
)
def test_another_problem_of_each_kind_meets_a_tolerance(make):
    case = make()
    solution = quietly(case.problem, tolerance=1e-3)
    assert case.score(solution) <= 1e-3
    assert (solution.status, solution.warnings) == ("converged", ())
    assert_estimates_hold(case, solution)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (reported.square_well, "zero everywhere"),
        (reported.two_layers, "jumps at y = 0.5"),
        (further_odes.past_blow_up, "beyond t = 1, where it may blow up"),
        (further_odes.past_ignition, "Do not rely on this answer"),
    ],
)
def test_a_problem_with_no_right_answer_is_warned_of(make, words):
    assert words in " ".join(quietly(make().problem).warnings)
