"""The solid with holes, by finite volumes on `n` cubes to an edge, some of which the balls cut."""

from __future__ import annotations

import itertools

import numpy as np
import torch
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from kp_pinns.study.scoreboard.cases import Fields, Points
from kp_pinns.study.scoreboard.problems import BALLS, solid_source


def _gap(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    gaps = [np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) - r for a, b, c, r in BALLS]
    return np.minimum.reduce(gaps)


def _shares(axes: list[np.ndarray], h: float, flat: int | None = None) -> np.ndarray:
    """Return the solid's share of each cube around a grid's points, or of each `flat` square."""
    gap = _gap(*np.ix_(*axes))
    shares, cut = (gap > 0).astype(float), np.nonzero(abs(gap) < h)
    offsets = [[0] if a == flat else h * np.linspace(-3 / 8, 3 / 8, 4) for a in range(3)]
    samples = [
        _gap(*(axes[a][cut[a]] + offset[a] for a in range(3)))
        for offset in itertools.product(*offsets)
    ]
    shares[cut] = np.clip(0.5 + np.array(samples) / (h / 4), 0, 1).mean(0)
    return shares


def poisson_solid(n: int) -> Fields:
    """`n` is even, so that the materials meet between two layers of cubes."""
    h, shape = 1 / n, (n, n, n)
    middles, faces = h * (np.arange(n) + 0.5), h * np.arange(1, n)
    volume = _shares(3 * [middles], h)
    areas = [
        _shares([faces if b == a else middles for b in range(3)], h, a) / h**2 for a in range(3)
    ]
    uptake = volume * np.where(middles < 0.5, 64, 100)
    load = volume * solid_source(*map(torch.tensor, np.ix_(*3 * [middles]))).numpy()
    k2 = np.ix_(*3 * [(2 / h * np.sin(np.pi * h * np.arange(n) / 2)) ** 2])
    whole = 80 + k2[0] + k2[1] + k2[2]

    def apply(flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(shape)
        result = uptake * u
        for axis, area in enumerate(areas):
            flux = np.moveaxis(area * np.diff(u, axis=axis), axis, 0)
            np.moveaxis(result, axis, 0)[:-1] -= flux
            np.moveaxis(result, axis, 0)[1:] += flux
        return result.ravel()

    # The cube without holes preconditions, and fills the holes smoothly for the interpolation.
    def without_holes(flat: np.ndarray) -> np.ndarray:
        return fft.idctn(fft.dctn(flat.reshape(shape)) / whole).ravel()

    matrix, inverse = (LinearOperator((n**3, n**3), f, dtype=float) for f in (apply, without_holes))
    u, failed = cg(matrix, load.ravel(), rtol=h**2, maxiter=500, M=inverse)
    if failed:
        raise ArithmeticError("Conjugate gradients did not converge.")

    def fields(at: Points) -> np.ndarray:
        places = [at[c] / h - 0.5 for c in "xyz"]
        return ndimage.map_coordinates(u.reshape(shape), places, mode="reflect")[:, None]

    return fields
