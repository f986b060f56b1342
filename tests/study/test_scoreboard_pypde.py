"""py-pde's statements and ladders. They need the extra `rivals`."""

import numpy as np
import pytest

pytest.importorskip("pde")

from benchmarks.public.rivals import with_pypde
from kp_pinns.study.scoreboard import exact, records
from kp_pinns.study.scoreboard.cases import CASES, PYPDE
from kp_pinns.study.scoreboard.scoring import reference, relative_error

WAVE = CASES["wave"]


def test_each_case_has_a_statement_and_its_record_has_the_present_rungs():
    assert tuple(with_pypde.STATEMENTS) == tuple(with_pypde.LADDERS) == PYPDE
    for name, ladder in with_pypde.LADDERS.items():
        if (path := records.path_of("pypde", CASES[name])).exists():
            rungs = [(tuple(cells), *rest) for cells, *rest in records.read(path).header["rungs"]]
            assert rungs == ladder[: len(rungs)]


def test_the_interpolation_adds_no_error_that_matters():
    case, centres = CASES["heat_multiscale"], (np.arange(128) + 0.5) / 128
    data = exact.heat_multiscale(centres[:, None], centres, 0)
    truth = exact.heat_multiscale(case.points["x"], case.points["y"], 0)[:, None]
    values = with_pypde.interpolated(case, data, case.points)
    assert relative_error(values, truth) < case.target / 100


def test_a_coarse_solve_is_near_the_reference():
    case = CASES["ks_regular"]
    _, fields = with_pypde.solve(case, with_pypde.Rung((256,), "BDF", 1e-5), budget=60)
    assert relative_error(fields(case.points), reference(case)) < 3e-3


@pytest.mark.parametrize(
    ("runs", "status", "finished"),
    [
        ([(1, 1e-3), (2, 1e-8)], "met the target", 2),
        ([(1, 1e-3), (6, 1e-4)], "the next rung would exceed the budget", 2),
        ([(1, 1e-3), (11, None)], "the next rung exceeded the budget", 1),
        ([(1, 1e-3), (2, 1e-4), (4, 1e-5)], "no finer rung", 3),
    ],
)
def test_where_a_ladder_stops(monkeypatch, runs, status, finished):
    waiting = iter(runs)

    def solve(case, rung, budget):
        seconds, error = next(waiting)
        return seconds, error and (lambda at: (1 + error) * reference(case))

    ladder = [with_pypde.Rung((cells,), "Radau", 1e-6) for cells in (8, 16, 32)]
    monkeypatch.setitem(with_pypde.LADDERS, WAVE.name, ladder)
    monkeypatch.setattr(with_pypde, "solve", solve)
    record = with_pypde.run(WAVE, budget=10)
    assert record.header["status"] == status
    assert record.curve == pytest.approx(np.array(runs[:finished]))


def test_a_solver_is_stopped_within_a_frame(monkeypatch):
    monkeypatch.setattr(with_pypde, "COMPILING_SECONDS", 0)
    assert with_pypde.solve(CASES["burgers"], with_pypde.Rung((64,), "LSODA", 1e-6), 0) == (0, None)
