"""A stepped solution is saved, drawn, exported and resumed like any other."""

import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.running import quietly
from kp_pinns import Solution, SolutionWarning, control
from tests.spectral.accuracy import assert_right, scattered
from tests.spectral.lines import exact_problems as exact
from tests.spectral.lines.routes import was_stepped

LONG = exact.thermal_wave(end=20)


@pytest.fixture(
    scope="module", params=[exact.heat, exact.from_the_middle, exact.time_between, exact.block]
)
def solved(request):
    case = request.param()
    return case, quietly(case.problem, tolerance=1e-5)


def test_it_is_the_same_after_a_file_or_a_pickle(solved, tmp_path):
    case, solution = solved
    solution.save(tmp_path / "solution.npz")
    at = scattered(case.problem, 50)
    for copy in (Solution.load(tmp_path / "solution.npz"), pickle.loads(pickle.dumps(solution))):
        assert was_stepped(copy) and str(copy) == str(solution)
        assert copy.error_estimate == solution.error_estimate
        for name in ("u", "u_t", "u_xx"):
            assert np.array_equal(copy.predict(name, **at), solution.predict(name, **at))


def test_an_export_holds_the_field(solved, tmp_path):
    case, solution = solved
    fixed = {"t": 0.25} | ({"z": 0.5} if "z" in case.problem.domain else {})
    solution.export(tmp_path / "u.csv", **fixed)
    table = pd.read_csv(tmp_path / "u.csv").assign(**fixed)
    truth = case.fields(**{name: torch.tensor(table[name].values) for name in case.problem.domain})
    assert table["u"].values == pytest.approx(truth.numpy(), abs=1e-4)
    solution.export(tmp_path / "u.vtu", **fixed)
    assert ElementTree.parse(tmp_path / "u.vtu").find(".//PointData/*[@Name='u']") is not None


def test_a_plot_draws_the_field(solved):
    case, solution = solved
    fixed = {name: 0.25 for name in case.problem.domain if name != "x"}
    figure = solution.plot("u", **fixed)
    x, u = figure.axes[0].lines[0].get_data()
    at = {name: torch.tensor(value) for name, value in (fixed | {"x": x}).items()}
    assert u == pytest.approx(case.fields(**at).numpy(), abs=1e-4)
    plt.close(figure)
    plt.close(solution.plot())


def test_a_start_is_refined_to_a_tighter_tolerance():
    case = exact.viscous_front()
    solution = quietly(case.problem, start=quietly(case.problem, tolerance=1e-2), tolerance=1e-8)
    assert was_stepped(solution) and not solution.warnings
    assert_right(solution, *case, 1e-8)


@pytest.mark.parametrize("other", [lambda: exact.heat(0.11), exact.wave, exact.transport])
def test_a_start_from_another_problem_does_not_mislead(other):
    case = exact.heat()
    solution = quietly(case.problem, start=quietly(other().problem, tolerance=1e-4))
    assert not solution.warnings
    assert_right(solution, *case, 1e-9)


@pytest.fixture
def cut_short(monkeypatch):
    """Solve `LONG`, with a callback that is asked at every chance, and stops it after some work."""

    def run(**options):
        counted, count = [], control.WorkMeter.count
        with monkeypatch.context() as patch:
            patch.setattr(control, "_PULSE_SECONDS", 0.0)
            patch.setattr(control.WorkMeter, "count", lambda *both: counted.append(count(*both)))
            solution = quietly(
                LONG.problem, tolerance=1e-6, callback=lambda _: len(counted) > 60, **options
            )
        assert solution.status == "callback" and was_stepped(solution)
        return solution

    return run


def reach(solution):
    """Return how far a solution got, and assert that it is right that far."""
    t = np.linspace(0, 20, 2001)
    with pytest.warns(SolutionWarning, match="as far as"):
        u = solution.predict("u", x=0.5, t=t)
    t, u = t[~np.isnan(u)], u[~np.isnan(u)]
    assert u == pytest.approx(np.exp(-1) * np.cos(8 * t - 1), abs=1e-5)
    assert "covers only t from 0 to" in " ".join(solution.warnings)
    return t[-1]


def assert_whole(solution):
    assert solution.status == "converged" and was_stepped(solution) and not solution.warnings
    assert_right(solution, *LONG, 1e-6)


def test_a_start_goes_on_where_the_callback_stopped(cut_short):
    first = cut_short()
    second = cut_short(start=Solution.from_arrays(first.to_arrays()))
    assert reach(second) > 1.2 * reach(first) > 0
    assert_whole(quietly(LONG.problem, tolerance=1e-6, start=second))


def test_a_checkpoint_goes_on_where_the_callback_stopped(cut_short, tmp_path):
    path = tmp_path / "run.npz"
    first, second = cut_short(checkpoint=path), cut_short(checkpoint=path)
    assert reach(second) > 1.2 * reach(first) > 0
    assert_whole(quietly(LONG.problem, tolerance=1e-6, checkpoint=path))
    assert not path.exists()
