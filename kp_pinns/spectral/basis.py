"""Products of Chebyshev polynomials on a cell: which are used, their values, and their points."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from kp_pinns.calculus import Index, nodes, table
from kp_pinns.spectral.mesh import Cell


def _reach(degrees: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Return how far out each row of degrees lies. Those up to 1 are used.

    One and two axes take every product. Beyond that most products matter little, and three axes
    take an ellipsoid of degrees, and more a simplex.
    """
    power = {1: np.inf, 2: np.inf, 3: 2}.get(len(counts), 1)
    return np.linalg.norm(degrees / (np.array(counts) - 0.5), ord=power, axis=1)


@lru_cache(maxsize=1024)
def modes(counts: tuple[int, ...], full: bool = False) -> np.ndarray:
    """Return the degrees of a cell's polynomials, (K, d), with the last axis running fastest."""
    found = np.zeros((1, len(counts)), int)
    for axis, count in enumerate(counts):
        found = np.repeat(found, count, axis=0)
        found[:, axis] = np.tile(np.arange(count), len(found) // count)
        found = found if full else found[_reach(found, counts) <= 1]
    return found


@lru_cache(maxsize=1024)
def shell(counts: tuple[int, ...], start: int, stop: int) -> np.ndarray:
    """Return each polynomial's share, (K, d), of the degrees `start` to `stop` below the top."""
    degrees, sizes = modes(counts), np.array(counts)
    if len(counts) <= 2:
        return ((degrees < sizes - start) & (degrees >= sizes - stop)).astype(float)
    shares = np.zeros(degrees.shape)
    for axis, step in enumerate(np.eye(len(counts), dtype=int)):
        inner, outer = (_reach(degrees + n * step, counts) for n in (start, stop))
        shares[:, axis] = (inner <= 1) & (outer > 1)
    parts = (degrees / sizes) ** 2
    return shares * parts / np.maximum(parts.sum(1, keepdims=True), 1e-300)


@lru_cache(maxsize=1024)
def _rest(counts: tuple[int, ...], full: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct degrees along all axes but the first, and which each polynomial has."""
    rest, which = np.unique(modes(counts, full)[:, 1:], axis=0, return_inverse=True)
    return rest, which.ravel()


@lru_cache(maxsize=4096)
def _without(counts: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    """Return the number of the polynomial that each one is, less its factors along some axes."""
    degrees = modes(counts)
    keys = np.ravel_multi_index(tuple(degrees.T), counts)
    kept = degrees * ~np.isin(range(len(counts)), axes)
    return np.searchsorted(keys, np.ravel_multi_index(tuple(kept.T), counts))


class Basis:
    """A cell's polynomials at `points`, (N, d), with their derivatives up to `top`."""

    def __init__(self, cell: Cell, points: np.ndarray, top: Sequence[int]) -> None:
        self._counts, self._full = cell.counts, cell.full
        self._tables = [
            table(cell.local(points[:, a], a), count, order)
            / (cell.half[a] ** np.arange(order + 1))[:, None, None]
            for a, (count, order) in enumerate(zip(cell.counts, top, strict=True))
        ]

    def matrix(self, index: Index, chosen: slice = slice(None)) -> np.ndarray:
        """Return one derivative of every polynomial at the chosen points, (K, N)."""
        if len(index) > 4:
            live, part = self._nonzero(index, chosen)
            found = np.zeros((len(live), part.shape[1]))
            found[live] = part
            return found
        first = self._tables[0][index[0], :, chosen]
        if len(index) == 1:
            return first
        return (
            first[modes(self._counts, self._full)[:, 0]]
            * self._others(index, chosen)[_rest(self._counts, self._full)[1]]
        )

    def combine(self, factors: Mapping[Index, np.ndarray], chosen: slice, out: np.ndarray) -> None:
        """Set `out`, (K, N), to a sum of such matrices, each times its factor at each point."""
        if len(self._counts) not in (2, 3, 4):
            out[:] = sum(self.matrix(index, chosen) * factor for index, factor in factors.items())
            return
        # The other axes are summed first, for each order along this one: they have fewer rows.
        sums: dict[int, np.ndarray] = {}
        for index, factor in factors.items():
            sums[index[0]] = sums.get(index[0], 0) + self._others(index, chosen) * factor
        degrees, which = modes(self._counts, self._full)[:, 0], _rest(self._counts, self._full)[1]
        others, first = np.stack(list(sums.values())), self._tables[0][list(sums), :, chosen]
        starts = np.searchsorted(degrees, np.arange(self._counts[0] + 1))
        for degree, (start, stop) in enumerate(pairwise(starts)):
            own = others if stop - start == others.shape[1] else others[:, which[start:stop]]
            np.einsum("on,orn->rn", first[:, degree], own, out=out[start:stop])

    @cached_property
    def _products(self) -> np.ndarray:
        """The polynomials' values, each from one with a factor fewer."""
        degrees = modes(self._counts, self._full)
        found = np.ones((len(degrees), self._tables[0].shape[2]))
        for a, own in enumerate(self._tables):
            last = (degrees[:, a] > 0) & ~degrees[:, a + 1 :].any(1)
            found[last] = found[_without(self._counts, (a,))[last]] * own[0, degrees[last, a]]
        return found

    def _nonzero(self, index: Index, chosen: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return which polynomials have this derivative, and its values. In many axes few do."""
        degrees, axes = modes(self._counts, self._full), tuple(np.flatnonzero(index).tolist())
        live = np.all(degrees >= np.array(index), axis=1)
        part = self._products[_without(self._counts, axes)[live] if axes else slice(None), chosen]
        for a in axes:
            part *= self._tables[a][index[a], degrees[live, a], chosen]
        return live, part

    def _others(self, index: Index, chosen: slice) -> np.ndarray:
        degrees = _rest(self._counts, self._full)[0]
        product = self._tables[1][index[1], degrees[:, 0], chosen]
        for a in range(2, len(index)):
            product *= self._tables[a][index[a], degrees[:, a - 1], chosen]
        return product

    def values(self, coefficients: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
        """Return derivatives of the sums with `coefficients`, (F, K), as (F, indices, N)."""
        if len(self._counts) == 1:
            return (coefficients @ self._tables[0][[index[0] for index in indices]]).swapaxes(0, 1)
        if len(self._counts) > 4:
            parts = (self._nonzero(index, slice(None)) for index in indices)
            return np.stack([coefficients[:, live] @ part for live, part in parts], axis=1)
        if len(coefficients) > self._counts[0]:
            return np.stack([coefficients @ self.matrix(index) for index in indices], axis=1)
        rest, which = _rest(self._counts, self._full)
        dense = np.zeros((len(coefficients), len(rest), self._counts[0]))
        dense[:, which, modes(self._counts, self._full)[:, 0]] = coefficients
        inner = {n: dense @ self._tables[0][n] for n in {index[0] for index in indices}}
        each = [np.einsum("frn,rn->fn", inner[i[0]], self._others(i, slice(None))) for i in indices]
        return np.stack(each, axis=1)


def _transform(dense: np.ndarray, matrices: Sequence[np.ndarray], cell: Cell) -> np.ndarray:
    for matrix in matrices:
        dense = np.tensordot(dense, matrix, (1, 1))
    return dense[(slice(None), *modes(cell.counts).T)]


def sampled(
    function: Callable[[np.ndarray], np.ndarray], cells: Sequence[Cell]
) -> list[np.ndarray]:
    """Return each cell's coefficients, (F, K), of a function from (N, d) points to (F, N) values.

    Beyond four axes no grid can be afforded, and a cell takes the value at its middle.
    """
    coarse = [c if len(c.counts) <= 4 else replace(c, counts=(1,) * len(c.counts)) for c in cells]
    grids = [np.meshgrid(*(nodes(n)[0] for n in c.counts), indexing="ij") for c in coarse]
    points = [
        cell.low + cell.half * (np.stack(grid, -1).reshape(-1, len(grid)) + 1)
        for cell, grid in zip(coarse, grids, strict=True)
    ]
    values = np.split(function(np.vstack(points)), np.cumsum([len(p) for p in points])[:-1], axis=1)
    found = []
    for own, small, cell in zip(values, coarse, cells, strict=True):
        middle = own[:, :1]  # Taken out first, so that a constant gets no rounding for a slope.
        dense = (own - middle).reshape(-1, *small.counts)
        coefficients = _transform(dense, [nodes(n)[1] for n in small.counts], small)
        coefficients[:, :1] += middle
        found.append(coefficients if small is cell else restate(coefficients, small, cell))
    return found


def restate(coefficients: np.ndarray, old: Cell, new: Cell) -> np.ndarray:
    """Return the coefficients of the same polynomials on a cell inside the old one."""
    if np.array_equal(old.low, new.low) and np.array_equal(old.high, new.high):
        sizes = np.maximum(old.counts, new.counts)
        had, keys = [
            np.ravel_multi_index(tuple(modes(c.counts, c.full).T), sizes) for c in (old, new)
        ]
        _, source, target = np.intersect1d(had, keys, assume_unique=True, return_indices=True)
        result = np.zeros((len(coefficients), len(keys)))
        result[:, target] = coefficients[:, source]
        return result
    dense = np.zeros((len(coefficients), *old.counts))
    dense[(slice(None), *modes(old.counts).T)] = coefficients
    matrices = []
    for a, count in enumerate(new.counts):
        points, forward = nodes(max(count, old.counts[a]))
        s = old.local(new.low[a] + new.half[a] * (points + 1), a)
        # Exactly triangular: rounding would give a tiny cell enormous derivatives.
        matrices.append(np.triu(forward @ table(s, old.counts[a])[0].T)[:count])
    return _transform(dense, matrices, new)


def polynomial_count(cell: Cell) -> int:
    """Return the number of a cell's polynomials."""
    is_product = cell.full or len(cell.counts) <= 2
    return math.prod(cell.counts) if is_product else len(modes(cell.counts))
