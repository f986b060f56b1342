"""Three coordinates, where work is scarce, against formulas."""

import numpy as np
import pytest
import torch
from scipy import special
from torch import cos, cosh, pi, sinh

from kp_pinns import (
    Ball,
    Box,
    Condition,
    Continuous,
    Piecewise,
    Problem,
    SolutionWarning,
    solve,
    stages,
)
from tests.spectral.accuracy import assert_right

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")

CUBE = Box(x=(0, 1), y=(0, 1), z=(0, 1))


def laplace(u_xx, u_yy, u_zz):
    return u_xx + u_yy + u_zz


def quenched(shape):
    """Conditions that hold for spans of time leave the problem to the slabs."""
    walls = [Condition(lambda u: u, shape & Box(t=span)) for span in ((-1, 0.2), (0.2, 1))]
    conditions = [*walls, Condition(lambda u: u - 1, t=0)]
    return Problem(shape & Box(t=(0, 0.3)), lambda u_t, u_xx, u_yy: u_t - u_xx - u_yy, conditions)


def test_two_layers_of_a_cube():
    def exact(x, y, z):
        s = 5 * (z - 0.4)
        return cos(3 * x) * cos(4 * y) * (cosh(s) + torch.where(s < 0, 0.1, 1.0) * sinh(s))

    lower = Box(z=(0, 0.4))
    problem = Problem(
        CUBE,
        laplace,
        [Condition(lambda u, g: u - g, CUBE), Continuous(lambda u, u_n, k: (u, k * u_n), lower)],
        {"k": Piecewise({lower: 10.0}, otherwise=1.0)},
        derived={"g": exact},
    )
    assert_right(solve(problem, tolerance=1e-4), problem, exact, 1e-4)


def test_an_insulated_cube_leaves_its_constant_open():
    problem = Problem(
        CUBE,
        lambda laplace, x: laplace - cos(12 * pi * x),
        [Condition(lambda u_n: u_n, CUBE)],
        derived={"laplace": laplace},
    )
    with pytest.warns(SolutionWarning) as warned:
        solve(problem, tolerance=1e-2)
    assert any("not unique" in str(each.message) for each in warned)


def test_a_quenched_disc_sheds_its_cut_cells_as_it_smooths():
    def exact(x, y, t):
        roots, r = special.jn_zeros(0, 300), np.hypot(x.numpy(), y.numpy())[:, None]
        terms = special.j0(roots * r) * np.exp(-(roots**2) * t.numpy()[:, None])
        return torch.tensor(terms @ (2 / (roots * special.j1(roots))))

    problem = quenched(Ball(1, x=0, y=0))
    solution = solve(problem, tolerance=5e-2)
    assert_right(solution, problem, exact, 5e-2)
    cells = np.bincount(solution.to_arrays()["cells.piece"])
    assert cells[-1] <= cells[0] / 2


def test_a_march_that_cannot_afford_its_tolerance_still_ends_and_is_checked(monkeypatch):
    def exact(x, y, t):
        k = pi * torch.arange(1.0, 600, 2, dtype=torch.float64)
        along = [(4 / k * (k * s[:, None]).sin() * (-(k**2) * t[:, None]).exp()) for s in (x, y)]
        return along[0].sum(1) * along[1].sum(1)

    monkeypatch.setattr(stages, "SOLVING_SECONDS", 6.0)
    problem = quenched(Box(x=(0, 1), y=(0, 1)))
    with pytest.warns(SolutionWarning) as warned:
        solution = solve(problem, tolerance=1e-3)
    assert any("was not met" in str(each.message) for each in warned)
    assert_right(solution, problem, exact, 3e-2)
