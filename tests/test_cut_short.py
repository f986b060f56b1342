"""A run that ends early keeps what it has finished, says so, and can go on."""

import shutil
import time

import numpy as np
import pytest
import torch

from benchmarks.running import quietly
from kp_pinns import MLP, Condition, Problem, Solution, SolutionWarning, Unknown, control
from kp_pinns.pinn import training
from kp_pinns.solution import diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")


def swing(rate=1.0):
    start = Condition(lambda u, u_t: (u - 1, u_t), t=0)
    return Problem({"t": (0, 600)}, lambda u, u_tt: u_tt + rate**2 * u, start)


def warmed(rate=1.0):
    """A rod at the temperature x cos(rate t), which no few slabs can follow."""
    return Problem(
        {"x": (0, 1), "t": (0, 60)},
        lambda u_t, u_xx, x, t: u_t - u_xx + rate * x * torch.sin(rate * t),
        [
            Condition(lambda u, x: u - x, t=0),
            Condition(lambda u: u, x=0),
            Condition(lambda u, t: u - torch.cos(rate * t), x=1),
        ],
    )


MARCHES = pytest.mark.parametrize("make", [swing, warmed])


def values(solution, t):
    is_rod = solution.to_arrays()["cells.low"].shape[1] == 2
    return solution.predict("u", t=t, **({"x": 1.0} if is_rod else {}))


def reach(solution):
    return solution.to_arrays()["cells.high"][:, -1].max()


@pytest.fixture
def clock(monkeypatch):
    """A clock on which each metered step takes 10 ms, and nothing else takes any time."""
    now, count = [0.0], control.WorkMeter.count

    def tick(meter, work):
        now[0] += 0.01
        count(meter, work)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(control.WorkMeter, "count", tick)
    return now


def assert_kept(solution, problem):
    end, far = reach(solution), problem.domain["t"][1]
    t = np.linspace(0, end, 50)
    assert 0 < end < far and values(solution, t) == pytest.approx(np.cos(t), abs=1e-3)
    assert f"covers only t from 0 to {end:.6g}" in " ".join(solution.warnings)
    with pytest.warns(SolutionWarning):
        assert np.isnan(values(solution, far))


def assert_whole(solution, problem, rate=1.0):
    t = np.linspace(*problem.domain["t"], 200)
    assert values(solution, t) == pytest.approx(np.cos(rate * t), abs=1e-3)
    assert not solution.warnings


@MARCHES
def test_a_spent_budget_keeps_the_slabs_and_start_goes_on(make, clock, tmp_path):
    first = quietly(make(), max_seconds=0.6, tolerance=1e-5)
    assert first.status == "max_seconds" and clock[0] < 0.7
    assert_kept(first, make())
    first.save(tmp_path / "first.npz")
    second = quietly(
        make(), start=Solution.load(tmp_path / "first.npz"), max_seconds=0.6, tolerance=1e-5
    )
    assert reach(second) > 1.2 * reach(first)
    assert_whole(quietly(make(), start=second, tolerance=1e-5), make())


@MARCHES
def test_the_slabs_of_another_problem_are_not_taken_over(make, clock):
    first = quietly(make(), max_seconds=0.6, tolerance=1e-5)
    other = quietly(make(1.1), start=first, max_seconds=0.6, tolerance=1e-5)
    t = np.linspace(0, reach(other), 50)
    assert values(other, t) == pytest.approx(np.cos(1.1 * t), abs=1e-3)


@MARCHES
def test_a_checkpoint_goes_on_where_the_budget_ended(make, clock, tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "tolerance": 1e-5}
    first, second = (quietly(make(), max_seconds=0.6, **options) for _ in range(2))
    assert reach(second) > 1.2 * reach(first)
    assert_whole(quietly(make(), **options), make())
    assert not options["checkpoint"].exists()


def test_a_killed_march_has_left_its_checkpoint(clock, tmp_path, monkeypatch):
    def kill(now):
        raise SystemExit

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(SystemExit):
        quietly(swing(), checkpoint=tmp_path / "run.npz", callback=kill)
    with np.load(tmp_path / "run.npz") as arrays:
        assert 0 < arrays["cells.high"].max() < 600


@MARCHES
@pytest.mark.parametrize("status", ["interrupted", "callback"])
def test_ctrl_c_or_the_callback_stops_a_long_pass(make, status, clock, monkeypatch):
    monkeypatch.setattr(control, "_PULSE_SECONDS", 0.5)

    def stop(now):
        if status == "interrupted":
            raise KeyboardInterrupt
        return True

    solution = quietly(make(), callback=stop, tolerance=1e-5)
    assert solution.status == status and clock[0] < 0.6
    assert_kept(solution, make())


def test_a_fit_that_is_cut_short_keeps_its_best_unknowns(clock):
    t = np.linspace(0.1, 4, 40)
    readings, start = {"t": t, "u": np.exp(-0.7 * t)}, Condition(lambda u: u - 1, t=0)
    problem = Problem(
        {"t": (0, 4)}, lambda u, u_t, k: u_t + k * u, start, {"k": Unknown(3)}, readings
    )
    whole = quietly(problem, method="spectral").seconds
    solution = quietly(problem, method="spectral", max_seconds=0.75 * whole)
    assert solution.method == "spectral" and solution.warnings
    assert abs(solution.parameters["k"] - 0.7) < 1


def test_a_networks_estimate_keeps_to_the_budget(clock):
    quietly(warmed(), method="network", max_iterations=2, max_seconds=1)
    assert clock[0] < 1.1 + 1


def test_ctrl_c_during_the_report_loses_nothing(monkeypatch):
    judge, presses = diagnostics.judge, [KeyboardInterrupt]

    def interrupted(*arguments):
        if presses:
            raise presses.pop()
        return judge(*arguments)

    monkeypatch.setattr(diagnostics, "judge", interrupted)
    assert_whole(quietly(swing()), swing())


@pytest.mark.parametrize("path", ["file/run.npz", "."])
def test_a_checkpoint_that_cannot_be_written_is_refused_at_once(path, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="checkpoint cannot be written"):
        quietly(swing(), checkpoint=tmp_path / path, callback=lambda now: 1 / 0)


def test_a_checkpoint_that_fails_later_costs_only_a_warning(tmp_path, monkeypatch):
    def block(now):
        if (folder := tmp_path / "folder").is_dir():
            shutil.rmtree(folder)
            folder.touch()

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    problem = Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, Condition(lambda u: u - 1, t=0))
    path = tmp_path / "folder" / "run.npz"
    solution = quietly(problem, network=MLP((8,)), checkpoint=path, callback=block)
    assert solution.predict("u", t=1) == pytest.approx(np.exp(-1))
    assert "checkpoint could not be written" in solution.warnings[0]


TANK = {
    "domain": {"t": (0, 3)},
    "equation": lambda u, u_t: u_t + torch.sqrt(u),
    "conditions": Condition(lambda u: u - 1, t=0),
}


def test_a_tank_is_followed_until_it_is_empty():
    solution, t = quietly(Problem(**TANK)), np.linspace(0, 1.99, 20)
    assert solution.predict("u", t=t) == pytest.approx((1 - t / 2) ** 2, abs=1e-8)
    assert "beyond t = 2" in solution.warnings[0]


def test_with_bounds_it_stays_empty():
    solution, t = quietly(Problem(**TANK, bounds={"u": (0, None)})), np.linspace(0, 3, 31)
    assert solution.predict("u", t=t) == pytest.approx((1 - t / 2).clip(0) ** 2, abs=1e-8)
    assert not solution.warnings


def test_a_networks_trial_step_may_leave_the_roots_domain():
    assert quietly(Problem(**TANK), method="network", max_iterations=60).iterations > 0


def test_very_many_readings_keep_their_standard_errors():
    t = np.linspace(0, 1, 400_000)
    readings = {"t": t, "u": np.exp(-t) + np.random.default_rng(0).normal(0, 0.01, t.size)}
    start = Condition(lambda u: u - 1, t=0)
    problem = Problem(
        {"t": (0, 1)}, lambda u, u_t, k: u_t + k * u, start, {"k": Unknown(0.5)}, readings
    )
    error = 0.01 / np.linalg.norm(t * np.exp(-t))
    assert quietly(problem).standard_errors["k"] == pytest.approx(error, rel=0.01)
