"""Compiled products of a layer's small matrix with a block of points.

A BLAS first copies its operands into a layout of its own, which at these sizes costs as much as the
arithmetic. These loops read them in place. Each keeps eight sums in registers, enough to hide the
latency of a multiply-add. At an edge they repeat the last row, so any width works.
"""

from __future__ import annotations

import numpy as np

from kp_pinns.compiling import leaf
from kp_pinns.pinn.derivatives.lanes import NATIVE, load_native, spread_native, store


@leaf
def multiply(matrix: np.ndarray, h: np.ndarray, out: np.ndarray) -> None:
    """Set out = matrix @ h. The last two are contiguous, with a multiple of LANES columns."""
    (m, n), groups = matrix.shape, h.shape[1] // NATIVE
    for g in range(0, groups, 2):
        for a in range(0, m, 4):
            b, c, d = min(a + 1, m - 1), min(a + 2, m - 1), min(a + 3, m - 1)
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread_native(0.0)
            for j in range(n):
                h0, h1 = load_native(h, j * groups + g), load_native(h, j * groups + g + 1)
                k = np.uintp(j)  # Numba tests a signed index for wrapping round.
                wa, wb = matrix[np.uintp(a), k], matrix[np.uintp(b), k]
                wc, wd = matrix[np.uintp(c), k], matrix[np.uintp(d), k]
                a0, a1, b0, b1 = a0 + wa * h0, a1 + wa * h1, b0 + wb * h0, b1 + wb * h1
                c0, c1, d0, d1 = c0 + wc * h0, c1 + wc * h1, d0 + wd * h0, d1 + wd * h1
            store(out, a * groups + g, a0)
            store(out, a * groups + g + 1, a1)
            store(out, b * groups + g, b0)
            store(out, b * groups + g + 1, b1)
            store(out, c * groups + g, c0)
            store(out, c * groups + g + 1, c1)
            store(out, d * groups + g, d0)
            store(out, d * groups + g + 1, d1)


@leaf
def add_outer(bar: np.ndarray, h: np.ndarray, sums: np.ndarray) -> None:
    """Add bar @ h.T to `sums`, which keeps NATIVE partial sums of each entry, row by row."""
    m, n, groups = len(bar), len(h), h.shape[1] // NATIVE
    for a in range(0, m, 4):
        b, c, d = min(a + 1, m - 1), min(a + 2, m - 1), min(a + 3, m - 1)
        for i in range(0, n, 2):
            j = min(i + 1, n - 1)
            a0, a1 = load_native(sums, a * n + i), load_native(sums, a * n + j)
            b0, b1 = load_native(sums, b * n + i), load_native(sums, b * n + j)
            c0, c1 = load_native(sums, c * n + i), load_native(sums, c * n + j)
            d0, d1 = load_native(sums, d * n + i), load_native(sums, d * n + j)
            for g in range(groups):
                h0, h1 = load_native(h, i * groups + g), load_native(h, j * groups + g)
                wa, wb = load_native(bar, a * groups + g), load_native(bar, b * groups + g)
                wc, wd = load_native(bar, c * groups + g), load_native(bar, d * groups + g)
                a0, a1, b0, b1 = a0 + wa * h0, a1 + wa * h1, b0 + wb * h0, b1 + wb * h1
                c0, c1, d0, d1 = c0 + wc * h0, c1 + wc * h1, d0 + wd * h0, d1 + wd * h1
            store(sums, a * n + i, a0)
            store(sums, a * n + j, a1)
            store(sums, b * n + i, b0)
            store(sums, b * n + j, b1)
            store(sums, c * n + i, c0)
            store(sums, c * n + j, c1)
            store(sums, d * n + i, d0)
            store(sums, d * n + j, d1)
