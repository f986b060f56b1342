"""Polynomials on cells as named arrays, for a solution's file or a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kp_pinns.files import Arrays
from kp_pinns.problem import Geometry
from kp_pinns.spectral.basis import polynomial_count
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import PiecewisePolynomial, Slab

_MOST_COUNT = 64


def store_cells(polynomials: PiecewisePolynomial, prefix: str) -> Arrays:
    """Return one row for each cell, and all the coefficients, (functions, polynomials)."""
    slabs = polynomials.slabs
    lows, highs = polynomials.corners
    cells = polynomials.cells
    arrays = {
        "low": lows,
        "high": highs,
        "counts": np.array([cell.counts for cell in cells]),
        "material": np.array([cell.material for cell in cells]),
        "cut": np.array([cell.cut for cell in cells]),
        "piece": np.repeat(np.arange(len(slabs)), [len(slab.cells) for slab in slabs]),
        "on_network": polynomials.added.copy(),
        "on_grids": np.array(isinstance(slabs[0].cells, Grid)),
        "full": np.array(slabs[0].cells[0].full),
        "coefficients": np.hstack([c for slab in slabs for c in slab.coefficients]),
    }
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def restore_cells(
    arrays: Mapping[str, np.ndarray], prefix: str, geometry: Geometry
) -> PiecewisePolynomial | None:
    """Undo `store_cells`, if the file has one under this prefix."""
    own = {
        n.partition(".")[2]: np.array(a) for n, a in arrays.items() if n.startswith(f"{prefix}.")
    }
    if not own:
        return None
    if not 0 < own["counts"].min() <= own["counts"].max() <= _MOST_COUNT:
        raise KeyError(f"{prefix}.counts")
    rows = zip(own["low"], own["high"], own["counts"], own["material"], own["cut"], strict=True)
    on_grids = bool(own.get("on_grids", False))
    full = bool(own.get("full", False))
    cells = [
        Cell(a, b, tuple(n.tolist()), int(m), bool(cut), full=full) for a, b, n, m, cut in rows
    ]
    ends = np.cumsum([polynomial_count(cell) for cell in cells])
    if ends[-1] != own["coefficients"].shape[1]:
        raise KeyError(f"{prefix}.coefficients")
    coefficients = np.split(own["coefficients"], ends[:-1], axis=1)
    slabs = []
    ends = np.cumsum(np.bincount(own["piece"], minlength=len(own["on_network"])))
    for members in np.split(np.argsort(own["piece"], kind="stable"), ends[:-1]):
        slab = Slab(tuple(cells[k] for k in members), [coefficients[k] for k in members])
        if on_grids:
            edges = map(np.union1d, own["low"][members].T, own["high"][members].T)
            slab = Slab(Grid(tuple(edges), slab.cells[0].counts), np.array(slab.coefficients))
            if len(slab.cells) != len(members):
                raise KeyError(f"{prefix}.low")
        slabs.append(slab)
    return PiecewisePolynomial(slabs, geometry, own["on_network"].tolist())
