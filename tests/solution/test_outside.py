"""What a solution says outside its domain, and beyond the end of its cells."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch

from kp_pinns import (
    Ball,
    Box,
    Condition,
    Integral,
    Periodic,
    Problem,
    Solution,
    SolutionWarning,
    Table,
    Unknown,
    UnknownFunction,
    solve,
)
from kp_pinns.solution import report_of
from kp_pinns.spectral import PiecewisePolynomial, Slab

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")

T = np.linspace(0, 1, 21)
NOISE = np.random.default_rng(0).normal(0, 1e-3, len(T))
START = Condition(lambda u: u - 1, t=0)
DECAY = Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, START)
OUTSIDE = "outside the domain, where t runs from 0 to 1.*widen the domain"


def solved(problem, **options):
    with warnings.catch_warnings(action="ignore", category=SolutionWarning):
        return solve(problem, **options)


@pytest.fixture(scope="module")
def fit():
    readings, rate = {"t": T, "u": np.exp(-T) + NOISE}, {"k": Unknown(0.5)}
    return solved(Problem({"t": (0, 1)}, lambda u, u_t, k: u_t + k * u, START, rate, readings))


def test_outside_the_domain_there_is_nan_and_a_warning_at_the_callers_line(fit):
    for ask in (fit.predict, fit.band):
        with pytest.warns(SolutionWarning, match=OUTSIDE) as caught:
            found = np.array(ask("u", t=[-0.1, 0.5, 2, np.inf]))
        assert (np.isnan(found) == [True, False, True, True]).all()
        assert [each.filename for each in caught] == [__file__]
        with pytest.warns(SolutionWarning, match=OUTSIDE):
            assert np.isnan(ask("u", t=2)).all()


def test_a_nan_coordinate_gives_nan_and_no_points_give_no_values(fit):
    assert np.isnan(fit.predict("u", t=[np.nan, 0.5])).tolist() == [True, False]
    assert np.isnan(fit.band("u", t=np.nan)).all()
    assert fit.predict("u", t=[]).shape == fit.band("u", t=[])[0].shape == (0,)


def test_rounding_at_an_end_is_not_outside():
    start = Condition(lambda u: u - 1, t=1000.1)
    solution = solved(Problem({"t": (1000.1, 1000.4)}, lambda u, u_t: u_t + u, start))
    ends = [1000.1, 1000.4]
    for t in (np.float32(ends), torch.tensor(ends), np.add(ends, [-1e-12, 1e-12])):
        assert solution.predict("u", t=t) == pytest.approx(np.exp([0, -0.3]), abs=1e-4)
    with pytest.warns(SolutionWarning):
        assert np.isnan(solution.predict("u", t=1000.4001))


def test_a_table_is_not_asked_for_what_lies_outside():
    derived = {"f": Table({"t": [0, 1], "f": [1, 2]})}
    solution = solved(Problem({"t": (0, 1)}, lambda u_t, f: u_t - f, START, derived=derived))
    with pytest.warns(SolutionWarning, match=OUTSIDE):
        assert solution.predict("f", t=[1, 2]) == pytest.approx([2, np.nan], nan_ok=True)


def test_a_network_alone_keeps_its_values_with_the_warning():
    solution = solved(DECAY, estimate=False, max_iterations=30)
    assert solution.method == "network"
    with pytest.warns(SolutionWarning, match=OUTSIDE):
        assert solution.predict("u", t=1.1) == pytest.approx(np.exp(-1.1), abs=0.01)


def test_a_callback_is_warned():
    snapshots = []
    solved(DECAY, callback=snapshots.append)
    with pytest.warns(SolutionWarning, match=OUTSIDE):
        assert np.isnan(snapshots[-1].predict("u", t=2))


def test_an_unknown_function_has_no_value_outside_its_coordinates_range():
    readings, source = {"t": T, "u": 1 + T + NOISE}, {"f": UnknownFunction("t", guess=2, lower=0)}
    solution = solved(Problem({"t": (0, 1)}, lambda u_t, f: u_t - f, START, source, readings))
    for ask in (solution.predict, solution.band):
        with pytest.warns(SolutionWarning, match=OUTSIDE):
            assert (np.isnan(ask("f", t=[0.5, 2])) == [False, True]).all()


def test_a_law_keeps_its_last_value_with_a_warning():
    readings, law = {"t": T, "u": np.exp(-T) + NOISE}, {"f": UnknownFunction("u")}
    solution = solved(Problem({"t": (0, 1)}, lambda u_t, f: u_t + f, START, law, readings))
    assert solution.predict("f", u=[0.4, 1]) == pytest.approx([0.4, 1], abs=0.05)
    with pytest.warns(SolutionWarning, match="range over which the function was fitted"):
        assert np.isfinite(solution.predict("f", u=50))


def test_a_periodic_coordinate_wraps_round_and_the_others_do_not():
    conditions = [Periodic("x"), Condition(lambda u, x: u - torch.sin(x), t=0)]
    domain, mass = {"x": (-np.pi, np.pi), "t": (0, 1)}, {"mass": Integral(lambda u: u**2, "x")}
    solution = solved(Problem(domain, lambda u_t, u_xx: u_t - u_xx, conditions, derived=mass))
    x = np.linspace(-20, 20, 9)
    for each in (solution, Solution.from_arrays(solution.to_arrays())):
        assert each.predict("u", x=x, t=1) == pytest.approx(np.sin(x) / np.e, abs=1e-6)
        with pytest.warns(SolutionWarning, match=OUTSIDE):
            assert np.isnan(each.predict("u", x=x, t=2)).all()
        with pytest.warns(SolutionWarning, match=OUTSIDE):
            assert each.predict("mass", t=[0, 2]) == pytest.approx([np.pi, np.nan], nan_ok=True)


def test_a_hole_is_nan_without_a_warning_also_in_a_plot_and_an_export(tmp_path):
    plate = Box(x=(-1, 1), y=(-1, 1)) - Ball(0.3, x=0, y=0)
    problem = Problem(plate, lambda u_xx, u_yy: u_xx + u_yy, Condition(lambda u, x: u - x, plate))
    solution = solved(problem, tolerance=1e-3)
    assert solution.predict("u", x=[0, 1], y=0) == pytest.approx([np.nan, 1], nan_ok=True)
    plt.close(solution.plot())
    solution.export(tmp_path / "plate.csv")
    with pytest.warns(SolutionWarning, match="x runs from -1 to 1"):
        assert np.isnan(solution.predict("u", x=2, y=0))


def test_beyond_the_cells_of_a_march_there_is_nan_and_word_of_how_far_it_got(tmp_path):
    start, energy = Condition(lambda u, u_t: (u - 1, u_t), t=0), Integral(lambda u: u**2, "t")
    problem = Problem({"t": (0, 2000)}, lambda u, u_tt: u_tt + u, start, derived={"e": energy})
    report = report_of(solved(problem))
    model = report.predictor.model
    assert model.polynomials.extent.tolist() == [[0], [2000]]
    (march,) = model.polynomials.slabs
    begun = Slab(tuple(march.cells)[:5], march.coefficients[:5])
    first = PiecewisePolynomial([begun], model.geometry)
    end, predictor = (
        first.extent[1, 0],
        replace(report.predictor, model=replace(model, polynomials=first)),
    )
    solution = Solution(replace(report, predictor=predictor))
    for each in (solution, Solution.from_arrays(solution.to_arrays())):
        assert each.predict("u", t=end) == pytest.approx(np.cos(end), abs=1e-6)
        with pytest.warns(SolutionWarning, match=f"as far as t from 0 to {end:.10g}"):
            assert np.isnan(each.predict("u", t=[end / 2, end + 1e-3])).tolist() == [False, True]
        with pytest.warns(SolutionWarning, match="as far as"):
            assert np.isnan(each.predict("e"))
    plt.close(solution.plot())
    solution.export(tmp_path / "march.csv")
    table = pd.read_csv(tmp_path / "march.csv")
    assert (table["u"].isna() == (table["t"] > end + 1e-6)).all()
