"""Files that a release wrote must open whole in every later one. Never regenerate the samples."""

import json
import shutil

import numpy as np
import pytest
from released import CHECKPOINTS, DATA, Waves, decay, first_losses, heat, ripple
from second_release import CALLS, SAMPLES, answers

from benchmarks import record
from benchmarks.report import summary
from kp_pinns import MLP, Ball, Comparison, Condition, DataFile, Problem, Solution, solve
from kp_pinns.paper import protocol
from kp_pinns.study.records import read_record
from kp_pinns.study.scoreboard import records
from kp_pinns.study.verification import mismatches

VALUES = json.loads((DATA / "released_values.json").read_bytes())

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")


def test_an_inverse_solution_of_format_1_opens_whole():
    stored, t = Solution.load(DATA / "solution_format1.npz"), np.linspace(0, 2, 31)
    assert stored.predict("u", t=t) == pytest.approx(3 + 5 * np.exp(-t / 2), rel=1e-6)
    assert stored.predict("flux", t=t) == pytest.approx(2.5 * np.exp(-t / 2), rel=1e-5)
    assert stored.parameters == pytest.approx({"rate": 0.5, "level": 3, "start": 8}, rel=1e-5)
    assert (stored.status, stored.iterations, stored.warnings) == ("max_iterations", 60, ())
    assert stored.history.shape == (61, 6)
    assert list(stored.residuals.index) == ["equation", "condition at t=0", "observations"]
    assert all(0 < error < 1e-4 for error in stored.standard_errors.values())


def test_training_goes_on_from_a_solution_of_format_1():
    stored = Solution.load(DATA / "solution_format1.npz")
    further = solve(decay(), start=stored, max_iterations=3)
    assert 60 < further.iterations <= 63
    assert further.parameters == pytest.approx(stored.parameters, rel=1e-5)


def test_a_forward_solution_of_format_1_opens_whole_and_can_be_saved_again(tmp_path):
    stored, x = Solution.load(DATA / "forward_format1.npz", heat()), np.linspace(0, np.pi, 5)
    stored.save(tmp_path / "again.npz")
    for solution in (stored, Solution.load(tmp_path / "again.npz")):
        for name, values in VALUES["forward"].items():
            assert solution.predict(name, x=x, t=0.3) == pytest.approx(values, abs=1e-11)
        assert (solution.parameters, solution.iterations) == ({"k": 0.5}, 60)
        assert (solution.history.shape, solution.residuals.shape) == ((61, 3), (4, 2))
        assert solution.message in str(solution)


def test_a_solution_of_format_1_with_a_module_opens_whole_and_goes_on():
    stored, t = Solution.load(DATA / "module_format1.npz", network=Waves()), np.linspace(0, 1, 5)
    for name, values in VALUES["module"].items():
        assert stored.predict(name, t=t) == pytest.approx(values, abs=1e-11)
    further = solve(ripple(2), start=stored, max_iterations=2)
    assert further.predict("u", t=t) == pytest.approx(np.sin(2 * t), abs=1e-4)


def test_a_fit_of_format_2_opens_whole_with_its_function_and_its_bands():
    stored, t = Solution.load(DATA / "fit_format2.npz"), np.linspace(0.2, 1.8, 9)
    assert stored.predict("u", t=t) == pytest.approx(1 + t**2, abs=2e-3)
    assert stored.predict("f", t=t) == pytest.approx(2 * t, abs=0.03)
    low, high = stored.band("f", t=t)
    assert (low < stored.predict("f", t=t)).all() and (high - low < 0.1).all()
    assert stored.error_estimate["u"] < 1e-3
    assert "fitted" in str(stored)


def test_a_solution_of_format_2_on_a_shape_opens_whole():
    stored = Solution.load(DATA / "shape_format2.npz")
    found = stored.predict("u", x=[0.2, 0.75, 0.9], y=[0.1, 0.2, 0.9])
    assert found == pytest.approx([0.1, 0.5, np.nan], nan_ok=True)
    assert stored.predict("area") == pytest.approx(0.5)


@pytest.mark.parametrize("name", CALLS)
def test_a_solution_of_the_second_release_gives_its_answers_and_is_saved_again(name, tmp_path):
    expected, where = json.loads((SAMPLES / "values.json").read_bytes())[name], CALLS[name][2]
    stored = Solution.load(SAMPLES / f"{name}.npz")
    stored.save(tmp_path / "again.npz")
    for solution in (stored, Solution.load(tmp_path / "again.npz")):
        found = answers(solution, where)
        assert found.keys() == expected.keys()
        for quantity, values in expected.items():
            assert found[quantity] == pytest.approx(values, rel=1e-9, abs=1e-11), quantity


@pytest.mark.parametrize("name", CALLS)
def test_a_solve_goes_on_from_a_solution_of_the_second_release(name):
    make, options, where = CALLS[name]
    stored = Solution.load(SAMPLES / f"{name}.npz")
    further = solve(make(), start=stored, tolerance=options.get("tolerance"))
    assert further.iterations > stored.iterations and not further.warnings
    assert further.predict("u", **where) == pytest.approx(stored.predict("u", **where), abs=1e-3)


@pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")
def test_a_periodic_solution_of_format_3_wraps_round_and_is_saved_again():
    stored, x = Solution.load(DATA / "periodic_format3.npz"), np.linspace(-10, 10, 9)
    for solution in (stored, Solution.from_arrays(stored.to_arrays())):
        assert solution.predict("u", x=x) == pytest.approx(np.sin(x), abs=1e-9)
        assert solution.predict("flux", x=x) == pytest.approx(-np.cos(x), abs=1e-9)


def test_an_older_solution_learns_its_calendar_from_its_problem():
    with pytest.raises(ValueError, match=r"Solution.load\(path, problem\)"):
        Solution.load(DATA / "solution_format1.npz").predict("u", t="2024-03-02")
    readings = {"t": ["2024-03-01", "2024-03-02"], "u": [8, 6]}
    source = DataFile(readings, origin="2024-03-01", unit="days")
    problem = Problem({"t": (0, 2)}, lambda u, u_t: u_t + (u - 3) / 2, observations=source)
    stored = Solution.load(DATA / "solution_format1.npz", problem)
    assert stored.predict("u", t="2024-03-02") == stored.predict("u", t=1)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_of_format_1_resumes_from_its_weights(name, tmp_path):
    problem, options, written_at, exact = CHECKPOINTS[name]
    t = np.linspace(*problem.domain["t"], 41)

    def resumed(max_iterations):
        path = shutil.copy(DATA / f"checkpoint_{name}_format1.npz", tmp_path)
        return solve(problem, checkpoint=path, max_iterations=max_iterations, **options)

    at_once = resumed(written_at)  # The budget is spent, so these are the stored weights.
    assert at_once.predict("u", t=t) == pytest.approx(VALUES["checkpoints"][name], abs=1e-4)
    assert resumed(400).predict("u", t=t) == pytest.approx(exact(t), abs=2e-3)


def test_a_checkpoint_of_format_2_resumes_from_its_weights(tmp_path):
    path, t = shutil.copy(DATA / "checkpoint_format2.npz", tmp_path), np.linspace(0, 1, 41)
    resumed = solve(ripple(2), checkpoint=path, max_iterations=1)  # The budget is spent already.
    assert resumed.iterations == 20
    assert resumed.predict("u", t=t) == pytest.approx(np.sin(2 * t), abs=1e-3)


def test_a_checkpoint_of_format_2_on_a_shape_resumes_under_the_present_norm(tmp_path):
    disc = Ball(1, x=0, y=0)
    problem = Problem(
        disc, lambda u_xx, u_yy: u_xx + u_yy, Condition(lambda u, x, y: u - x * y, disc)
    )
    path = shutil.copy(DATA / "checkpoint_shape_format2.npz", tmp_path)
    options = {"estimate": False, "network": MLP([8]), "points": 10}
    resumed = solve(problem, checkpoint=path, max_iterations=1, **options)
    assert resumed.iterations == 12
    assert resumed.predict("u", x=0.5, y=-0.6) == pytest.approx(-0.3, abs=5e-3)


def test_a_checkpoint_of_format_3_resumes_exactly(tmp_path):
    # Commit 4dd6705 wrote it after 12 iterations, and its next one reached this loss.
    path, t = shutil.copy(DATA / "checkpoint_format3.npz", tmp_path), np.linspace(0, 1, 41)
    options = {"method": "network", "network": MLP([8])}
    resumed = solve(ripple(2), checkpoint=path, max_iterations=13, **options)
    assert resumed.history["loss"].iloc[13] == pytest.approx(6.418132e-9, rel=1e-3)
    assert resumed.history["seconds"].iloc[12] == pytest.approx(15.0460628)  # The file's own.
    assert resumed.predict("u", t=t) == pytest.approx(np.sin(2 * t), abs=1e-3)


def test_a_comparison_of_format_1_opens_whole():
    stored = Comparison.load(DATA / "comparison_format1.npz")
    assert stored.errors.shape == (10, 2) and not stored.search.empty
    assert stored.to_frame()["ratio"]["kp"] == pytest.approx(0.38, abs=0.005)


def test_a_scoreboard_record_of_format_1_opens_whole():
    stored = records.read(DATA / "scoreboard_format1.npz")
    assert (stored.header["status"], stored.curve.shape[1]) == ("converged", 2)
    wave = Solution.from_arrays({n.removeprefix("solution/"): a for n, a in stored.arrays.items()})
    assert wave.predict("u", x=0.5, t=0.5) == pytest.approx(-1, abs=1e-7)


def test_a_record_of_version_1_opens_whole_and_verifies():
    stored = read_record(DATA / "record_version1.npz")
    assert (stored.profile, stored.run.name) == ("paper", "stiff/inverse-kp0.5-seed0")
    assert set(stored.scores) == {"error", "max_error", "parameter"}
    assert stored.solution().iterations == stored.iterations
    assert mismatches(protocol.PROFILE, stored) == []


def test_a_benchmarks_file_of_format_1_gives_its_ratios_and_takes_more(tmp_path):
    path = tmp_path / "benchmarks.json"
    shutil.copy(DATA / "benchmarks_format1.json", path)
    stored, measurements = json.loads(path.read_bytes()), record.load(path)
    assert [row.value for row in summary(measurements)] == [r["value"] for r in stored["summary"]]
    record.merge(path, "lbfgs", measurements["lbfgs"])
    assert record.load(path) == stored["measurements"]


@pytest.mark.parametrize("name", VALUES["paper"])
def test_the_paper_profile_takes_the_first_steps_of_the_release(name):
    # Another CPU rounds otherwise, and each step magnifies the difference.
    assert first_losses(name) == pytest.approx(VALUES["paper"][name], rel=1e-6)
