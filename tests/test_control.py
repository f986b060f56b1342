"""The controller, on a clock that the test moves."""

import math

import pytest

from kp_pinns import control
from kp_pinns.control import Budget, Controller, OutOfBudget


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(control.time, "perf_counter", lambda: now[0])
    return now


def controller(seconds=math.inf, callback=None):
    made = Controller(Budget(math.inf, seconds), 0.0, False, callback)
    made.record(1.0, [])
    return made


def test_neither_an_inner_stage_nor_the_callback_counts_in_a_stages_time(clock):
    def slow_callback(*_):
        clock[0] += 100

    run = controller(callback=slow_callback)
    with run.stage("outer"):
        clock[0] += 1
        run.report(None, "")
        with run.stage("inner"):
            clock[0] += 2
    assert [(each.stage, each.seconds) for each in run.stages] == [("outer", 1), ("inner", 2)]


def test_without_a_budget_of_time_only_work_runs_out(clock):
    meter = controller().meter(usual_seconds=1)
    clock[0] += 1e6
    meter.spend(0.9 * control.WORK_PER_SECOND)
    with pytest.raises(OutOfBudget, match="work"):
        meter.spend(0.2 * control.WORK_PER_SECOND)


def test_with_a_budget_of_time_only_time_runs_out(clock):
    run = controller(seconds=10)
    meter = run.meter(usual_seconds=1)
    meter.spend(5 * control.WORK_PER_SECOND)
    with pytest.raises(OutOfBudget, match="seconds"):  # One step would take longer than is left.
        meter.spend(1e3 * control.WORK_PER_SECOND)
    assert run.over(step_seconds=5) is None and run.over(step_seconds=11).status == "max_seconds"
    clock[0] += 11
    with pytest.raises(OutOfBudget, match="seconds"):
        meter.spend(1)
