"""The multifrontal QR and Cholesky against a dense least-squares solve."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from kp_pinns.spectral.linear import qr
from kp_pinns.spectral.linear.cholesky import SparseCholesky
from kp_pinns.spectral.linear.condensation import LENIENT, ROUGH, STRICT
from kp_pinns.spectral.linear.dissection import Dissection
from kp_pinns.spectral.linear.qr import SparseQR
from kp_pinns.spectral.mesh import bisect


def factorised(tree, links, blocks, ridges, kind=SparseQR):
    def rows(k):
        own, coupling = blocks[k]
        return own.T, (*np.nonzero(coupling), coupling[coupling != 0]), ridges[k]

    return kind(Dissection(tree, links), rows, lambda work: None)


def dense(links, blocks):
    """Return the whole matrix: every block's own columns, and then the links."""
    couplings = [np.zeros((len(own), 1 + max(np.concatenate([[0], *links])))) for own, _ in blocks]
    for whole, numbers, (_, coupling) in zip(couplings, links, blocks, strict=True):
        whole[:, numbers] = coupling
    return np.hstack([linalg.block_diag(*(own for own, _ in blocks)), np.vstack(couplings)])


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(0, 2), st.sampled_from([0.0, 0.5]))
def test_any_pattern_of_links_gives_the_dense_minimum(seed, cells, outside, ridge):
    random, count = np.random.default_rng(seed), cells + outside
    links = [random.permutation(12)[: random.integers(0, 7)] for _ in range(count)]
    sizes = random.integers(1, 6, count)
    blocks = [
        (random.normal(size=(n + 9, n)), random.normal(size=(n + 9, len(numbers))))
        for n, numbers in zip(sizes, links, strict=True)
    ]
    ridges = [ridge * random.uniform(size=n) for n in sizes]
    sides = [random.normal(size=(n + 9, 2)) for n in sizes]
    centres = [random.normal(size=(n, 2)) for n in sizes]
    lows = random.integers(0, 4, (cells, 2)).astype(float)  # Some coincide, and share a leaf.
    found, left = factorised(bisect(lows, lows + 1), links, blocks, ridges).solve(sides, centres)

    matrix, diagonal = dense(links, blocks), np.concatenate(ridges)
    matrix = np.vstack([matrix, np.eye(len(diagonal), matrix.shape[1]) * diagonal[:, None]])
    side = np.vstack([*sides, diagonal[:, None] * np.vstack(centres)])
    best = np.linalg.lstsq(matrix, side)[0]
    assert np.allclose(np.vstack(found), best[: sizes.sum()], rtol=0, atol=1e-10)
    misfit = matrix @ best - side
    assert np.allclose(left.T @ left, misfit.T @ misfit, rtol=0, atol=1e-9)
    normal = factorised(bisect(lows, lows + 1), links, blocks, ridges, SparseCholesky)
    assert np.allclose(np.vstack(normal.solve(sides, centres)[0]), np.vstack(found), 0, 1e-10)


def test_the_normal_equations_refuse_links_that_are_nearly_alike():
    random, lows = np.random.default_rng(0), np.zeros((1, 1))
    coupling = random.normal(size=(9, 1)) + 1e-6 * random.normal(size=(9, 2))
    arguments = bisect(lows, lows + 1), [np.arange(2)], [(random.normal(size=(9, 3)), coupling)]
    with pytest.raises(np.linalg.LinAlgError):
        factorised(*arguments, [np.zeros(3)], SparseCholesky)


def test_a_condition_number_of_1e10_is_not_squared():
    random, links = np.random.default_rng(0), [np.array([k, k + 1]) for k in range(4)]
    blocks = []
    for _ in links:
        left, _, right = np.linalg.svd(random.normal(size=(12, 6)), full_matrices=False)
        blocks.append((left * np.logspace(0, -10, 6) @ right, random.normal(size=(12, 2))))
    true = random.normal(size=(29, 1))
    lows = np.arange(4.0)[:, None]
    solver = factorised(bisect(lows, lows + 1), links, blocks, 4 * [np.zeros(6)])
    found, _ = solver.solve(np.split(dense(links, blocks) @ true, 4))
    assert np.abs(np.vstack(found) - true[:24]).max() < 1e-4


@pytest.mark.parametrize(("precision", "bound"), [(STRICT, 1e-11), (LENIENT, 1e-6), (ROUGH, 1e-5)])
def test_nearly_dependent_columns_still_meet_their_rows(precision, bound):
    random, links = np.random.default_rng(0), [np.array([k, k + 1]) for k in range(4)]
    blocks = []
    for _ in links:
        left, _, right = np.linalg.svd(random.normal(size=(12, 6)), full_matrices=False)
        blocks.append((left * np.logspace(0, -10, 6) @ right, random.normal(size=(12, 2))))
    matrix, lows = dense(links, blocks), np.arange(4.0)[:, None]
    side, kind = matrix @ random.normal(size=(29, 1)), partial(SparseCholesky, precision=precision)
    solver = factorised(bisect(lows, lows + 1), links, blocks, 4 * [np.zeros(6)], kind)
    left = side - matrix[:, :24] @ np.vstack(solver.solve(np.split(side, 4))[0])
    assert np.abs(left - matrix[:, 24:] @ np.linalg.lstsq(matrix[:, 24:], left)[0]).max() < bound


def test_a_large_front_is_reflected_in_strips_with_polls_between(monkeypatch):
    random, lows = np.random.default_rng(0), np.arange(3.0)[:, None]
    links = [np.arange(30 * k, 30 * k + 61) for k in range(3)]
    blocks = [(random.normal(size=(110, 20)), random.normal(size=(110, 61))) for _ in links]
    arguments = bisect(lows, lows + 1), links, blocks, 3 * [np.full(20, 0.1)]
    sides, polls = [random.normal(size=(110, 2)) for _ in links], []
    expected, _ = factorised(*arguments).solve(sides)
    monkeypatch.setattr(qr, "_MOST_UNPOLLED_WORK", 0)
    monkeypatch.setattr(qr, "_STRIP_PANELS", 1)
    monkeypatch.setattr(qr, "keep_to_budget", lambda: polls.append(None))
    solver = factorised(*arguments)
    assert len(polls) > 30
    assert np.allclose(solver.solve(sides)[0], expected, rtol=0, atol=1e-12)
