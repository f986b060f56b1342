"""The steady flows, by Newton's method on quartic velocities and cubic pressures.

Each block of the mesh has `n` intervals to a unit of length, and they shrink towards its corners.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace

from benchmarks.public.classical.triangles import probes
from kp_pinns.study.scoreboard.cases import Fields, Points

VISCOSITY = 0.01


def _graded(n: int, power: float) -> np.ndarray:
    """Return n + 1 points of [0, 1] that crowd at both ends."""
    s = np.linspace(0, 1, n + 1)
    return s**power / (s**power + (1 - s) ** power)


def _flow(mesh: Any, walls: Any, given: Callable[..., np.ndarray], closed: bool) -> Fields:
    """Solve with the velocity (given, 0) on `walls`. If `closed`, p is 0 at the first vertex."""
    speed = skfem.Basis(mesh, skfem.ElementTriP4(), intorder=9)
    pressure, n = speed.with_element(skfem.ElementTriP3()), speed.N
    friction = VISCOSITY * laplace.assemble(speed)
    bx, by = (
        skfem.BilinearForm(lambda u, q, _, i=i: -u.grad[i] * q).assemble(speed, pressure)
        for i in (0, 1)
    )
    fixed, state = speed.get_dofs(walls).all(), np.zeros(2 * n + pressure.N)
    state[fixed] = given(*speed.doflocs[:, fixed])
    free = np.setdiff1d(np.arange(len(state)), [*fixed, *(fixed + n), *([2 * n] if closed else [])])
    weighted = skfem.BilinearForm(lambda u, v, w: w.c * u * v)
    carried = skfem.BilinearForm(lambda u, v, w: (w.a * u.grad[0] + w.b * u.grad[1]) * v)
    change = np.inf
    for iteration in range(30):
        flow = [speed.interpolate(state[i * n : (i + 1) * n] * (iteration > 0)) for i in (0, 1)]
        own = friction + carried.assemble(speed, a=flow[0], b=flow[1])
        matrix = sparse.bmat([[own, None, bx.T], [None, own, by.T], [bx, by, None]], "csr")
        residual = matrix @ state
        if change < 0.3:  # Until then Picard's steps, which are slower but safe.
            shear = [[weighted.assemble(speed, c=slope) for slope in f.grad] for f in flow]
            matrix += sparse.block_diag([sparse.bmat(shear), sparse.csr_array(2 * (pressure.N,))])
        step = splu(matrix[free][:, free].tocsc()).solve(residual[free])
        state[free] -= step
        if (change := float(np.linalg.norm(step) / np.linalg.norm(state))) < 1e-5:
            break
    else:
        raise ArithmeticError("Newton's method did not converge.")

    def fields(at: Points) -> np.ndarray:
        velocity = probes(speed, at) @ state[: 2 * n].reshape(2, n).T
        return np.column_stack([velocity, probes(pressure, at) @ state[2 * n :]])

    return fields


def cavity(n: int) -> Fields:
    mesh = skfem.MeshTri.init_tensor(*2 * [_graded(n, 2)])
    return _flow(mesh, None, lambda x, y: 4 * x * (1 - x) * np.isclose(y, 1, 0, 1e-12), True)


def back_step(n: int) -> Fields:
    """The outlet's condition is the weak form's natural one."""
    x, y = (np.union1d(s, 1 + s) for s in (_graded(2 * n, 2.5), _graded(n, 2.5)))
    mesh = skfem.MeshTri.init_tensor(2 * x, y)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda at: (at[0] < 2) & (at[1] > 1)))
    walls = mesh.facets_satisfying(lambda at: at[0] < 4, boundaries_only=True)
    return _flow(mesh, walls, lambda x, y: 4 * y * (1 - y) * (abs(x) < 1e-12), False)
