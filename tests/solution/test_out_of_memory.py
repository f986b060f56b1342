"""A problem that passes the limit on memory is told so, with a remedy and no false lead."""

import numpy as np
import pytest
import torch

from benchmarks.running import quietly
from kp_pinns import Box, Condition, Problem, Table, control
from kp_pinns.control import OutOfBudget
from tests.spectral.lines.exact_problems import thermal_wave

SQUARE = Box(x=(0, 1), y=(0, 1))
REMEDY = "a looser tolerance, a smaller domain, or fewer rows in any Table"


def poisson(source):
    wall = Condition(lambda u: u, SQUARE)
    return Problem(SQUARE, lambda u_xx, u_yy, f: u_xx + u_yy + f, [wall], derived={"f": source})


def tabulated(rows):
    x, y = np.reshape(np.meshgrid(*[np.linspace(0, 1, rows)] * 2), (2, -1))
    return poisson(Table({"x": x, "y": y, "f": np.random.default_rng(0).normal(1, 0.3, len(x))}))


@pytest.mark.parametrize("options", [{"method": "spectral"}, {}])
def test_a_large_table_draws_one_warning_with_a_remedy(options, monkeypatch):
    monkeypatch.setattr("kp_pinns.pinn.adaptation.TRAINING_SECONDS", 0.0)
    (warning,) = quietly(tabulated(300), **options).warnings
    assert "more memory than the limit" in warning and REMEDY in warning


def test_fewer_rows_are_a_remedy():
    assert not quietly(tabulated(6), tolerance=1e-3).warnings


def test_a_tolerance_that_needs_too_much_memory_names_the_remedy(monkeypatch):
    problem = poisson(lambda x, y: torch.exp(x * y))
    monkeypatch.setattr(control, "MOST_MEMORY", 1e7)
    (warning,) = quietly(problem, tolerance=1e-12).warnings
    assert "tolerance of 1e-12 was not met" in warning and REMEDY in warning
    assert not quietly(problem, tolerance=1e-3).warnings


def test_a_march_that_memory_ends_names_the_remedy_once(monkeypatch):
    def reserve(meter, memory):
        if next(allowed, None) is None:
            raise OutOfBudget("memory")

    allowed = iter(range(20))
    monkeypatch.setattr(control.WorkMeter, "reserve", reserve)
    warnings = quietly(thermal_wave(end=20).problem, method="spectral").warnings
    (told,) = (warning for warning in warnings if REMEDY in warning)
    assert "covers only t from 0 to" in told and "can all hold" not in " ".join(warnings)
