"""Meshes with curved sides around discs, and a finite-element function's values at any points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import skfem
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.spatial import Delaunay

from kp_pinns.study.scoreboard.cases import Points

Discs = Sequence[Sequence[float]]


def gaps(where: np.ndarray, discs: Discs) -> np.ndarray:
    """Return the distance of points, (2, ...), from each circle: negative inside."""
    return np.array([np.hypot(where[0] - x, where[1] - y) - r for x, y, r in discs])


def plate(half_width: float, half_height: float, discs: Discs, h: float) -> skfem.MeshTri2:
    """Return a centred rectangle less the discs, in triangles of size `h`."""
    axes = [np.linspace(-a, a, round(2 * a / h) + 1) for a in (half_width, half_height)]
    grid = np.reshape(np.meshgrid(*axes), (2, -1))
    on_side = (abs(grid[0]) == half_width) | (abs(grid[1]) == half_height)
    parts = [grid[:, on_side | (gaps(grid, discs).min(0) > 0.5 * h)]]
    for x, y, r in discs:
        count = max(8, round(3 * np.pi * r / h))
        angles = 2 * np.pi * np.arange(count) / count
        parts.append(np.array([x + r * np.cos(angles), y + r * np.sin(angles)]))
    corners = np.hstack(parts)
    triangles = Delaunay(corners.T).simplices.T
    in_hole = (gaps(corners, discs)[:, triangles] < 1e-9).all(1).any(0)
    straight = skfem.MeshTri(corners, np.ascontiguousarray(triangles[:, ~in_hole]))
    mesh = skfem.MeshTri2.from_mesh(straight)
    nodes, sides = mesh.doflocs.copy(), straight.boundary_facets()
    for disc, ends in zip(discs, gaps(corners[:, straight.facets[:, sides]], discs), strict=True):
        middles = mesh.dofs.facet_dofs[0, sides[(ends < 1e-9).all(0)]]
        centre = np.array(disc[:2])[:, None]
        outward = nodes[:, middles] - centre
        nodes[:, middles] = centre + disc[2] * outward / np.hypot(*outward)
    return replace(mesh, doflocs=nodes)


def probes(basis: skfem.CellBasis, at: Points) -> sparse.csr_array:
    """Return the matrix from a function's unknowns to its values at points of the domain.

    scikit-fem's own cannot search a curved mesh. Holes are convex, so the straight triangles
    cover the curved ones.
    """
    mesh, where = basis.mesh, np.array([at["x"], at["y"]])
    cells = np.asarray(
        Triangulation(mesh.doflocs[0], mesh.doflocs[1], mesh.t.T).get_trifinder()(*where)
    )
    if (cells < 0).any():
        raise ValueError(f"{where[:, cells.argmin()]} is outside the mesh.")
    local = np.full_like(where, 1 / 3)
    nodes = mesh.doflocs[:, mesh.dofs.element_dofs[:, cells]]
    for _ in range(6):  # Newton's method inverts each triangle's map.
        values, slopes = zip(
            *(mesh.elem().lbasis(local, i) for i in range(nodes.shape[1])), strict=True
        )
        jacobian = np.einsum("ikp,kjp->pij", nodes, slopes)
        miss = where - np.einsum("ikp,kp->ip", nodes, values)
        local += np.linalg.solve(jacobian, miss.T[..., None])[..., 0].T
    weights = np.ravel([basis.elem.lbasis(local, i)[0] for i in range(basis.Nbfun)])
    places = np.tile(np.arange(len(cells)), basis.Nbfun), basis.element_dofs[:, cells].ravel()
    return sparse.csr_array((weights, places), (len(cells), basis.N))
