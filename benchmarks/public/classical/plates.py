"""The plates with holes, by cubic finite elements of size `h` on curved triangles."""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem
from numpy import pi, sin
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from benchmarks.public.classical.stepping import frame_of, march
from benchmarks.public.classical.triangles import Discs, gaps, plate, probes
from kp_pinns.study.scoreboard import problems
from kp_pinns.study.scoreboard.cases import FRAMES, Fields, Points


def _factor(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def _held(
    basis: Any, matrix: Any, load: np.ndarray, discs: Discs, side: float, rim: float
) -> Fields:
    """Solve with the value `side` on the rectangle and `rim` on the circles."""
    fixed, u = basis.get_dofs().all(), basis.zeros()
    u[fixed] = np.where(gaps(basis.doflocs[:, fixed], discs).min(0) < 0.01, rim, side)
    inner, load, _, free = skfem.condense(matrix, load, u, D=fixed)
    u[free] = _factor(inner)(load)
    return lambda at: probes(basis, at) @ u[:, None]


def poisson_discs(h: float) -> Fields:
    basis = skfem.Basis(plate(0.5, 0.5, problems.POISSON_DISCS, h), skfem.ElementTriP3())
    return _held(basis, laplace.assemble(basis), basis.zeros(), problems.POISSON_DISCS, 1, 0)


def poisson_boltzmann(h: float) -> Fields:
    basis = skfem.Basis(plate(1, 1, problems.BOLTZMANN_DISCS, h), skfem.ElementTriP3())
    x, y = np.asarray(basis.global_coordinates())
    source = 10 * (17 + x**2 + y**2) * sin(pi * x) * sin(4 * pi * y)
    load = skfem.LinearForm(lambda v, _: source * v).assemble(basis)
    matrix = laplace.assemble(basis) + 64 * mass.assemble(basis)
    return _held(basis, matrix, load, problems.BOLTZMANN_DISCS, 0.2, 1)


def heat_pipes(h: float, steps: int) -> Fields:
    """Step by the L-stable diagonally implicit rule of second order."""
    large, small = problems.LARGE_PIPES, problems.SMALL_PIPES
    basis = skfem.Basis(plate(8, 12, large + small, h), skfem.ElementTriP3())
    walls = basis.boundary()
    where = np.asarray(walls.global_coordinates())
    outside = np.select([gaps(where, pipes).min(0) < 0.05 for pipes in (large, small)], [5, 1], 0.1)
    load = skfem.LinearForm(lambda v, _: outside * v).assemble(walls)
    capacity, loss = mass.assemble(basis), laplace.assemble(basis) + mass.assemble(walls)
    share = 1 - np.sqrt(0.5)
    dt = share * 3 / (FRAMES * steps)
    solve = _factor(capacity + dt * loss)

    def step(u: np.ndarray, t: float) -> np.ndarray:
        stage = solve(capacity @ u + dt * load)
        return solve(capacity @ (u + (1 - share) / share * (stage - u)) + dt * load)

    frames = march(step, basis.zeros(), 3, steps)

    def fields(at: Points) -> np.ndarray:
        values = probes(basis, at) @ np.column_stack(frames)
        return np.take_along_axis(values, frame_of(at["t"], 3)[:, None], axis=1)

    return fields
