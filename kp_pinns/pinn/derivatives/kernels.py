"""Compiled forward and backward passes of a tanh network in Taylor mode.

The points go through in blocks of LANES, so that one block's work stays in the cache. The tape has
shape (blocks, units, coefficients * LANES): the inputs, each hidden layer, then the outputs. A rule
is an `algebra.Rule` as a tuple. `taylor.TorchTaylor` is the same computation in plain PyTorch.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from kp_pinns.compiling import compiled, leaf
from kp_pinns.pinn.derivatives.lanes import (
    LANES,
    NATIVE,
    clamp,
    load,
    load_native,
    prefetch,
    spread,
    store,
)
from kp_pinns.pinn.derivatives.products import add_outer, multiply

Rule = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@njit(inline="always")
def _tanh(z: Any) -> Any:
    # Lambert's continued fraction for tanh(z / 8) as p / q, then the angle doubled three times.
    # Beyond 20, tanh is 1 to the last bit.
    x = clamp(z, 20.0) * 0.125
    xx = x * x
    p = x * (135135.0 + xx * (17325.0 + xx * (378.0 + xx)))
    q = 135135.0 + xx * (62370.0 + xx * (3150.0 + xx * 28.0))
    for _ in range(3):
        p, q = (p + p) * q, p * p + q * q
    return p / q


@njit(inline="always")
def _sum(rule: Rule, k: int, a: np.ndarray, a0: int, b: np.ndarray, b0: int) -> Any:
    starts, left, right, multiples = rule
    total = spread(0.0)
    for e in range(starts[k], starts[k + 1]):
        total = total + multiples[e] * load(a, a0 + left[e]) * load(b, b0 + right[e])
    return total


@leaf
def _activate(
    z: np.ndarray, bias: np.ndarray, y: np.ndarray, s: np.ndarray, value: Rule, slope: Rule
) -> None:
    """Set y = tanh(z + bias) with all its coefficients. `s` is scratch."""
    size = len(value[0]) - 1
    needed = 0
    for e in range(len(value[2])):
        needed = max(needed, value[2][e])
    for unit in range(len(bias)):
        prefetch(y, (len(y) + unit) * size)  # the next layer's place on the tape
        store(y, unit * size, _tanh(load(z, unit * size) + bias[unit]))
    for at in range(0, len(bias) * size, size):
        store(s, 0, 1.0 + -1.0 * load(y, at) * load(y, at))
        for k in range(1, size):
            prefetch(y, len(y) * size + at + k)
            store(y, at + k, _sum(value, k, z, at, s, 0))
            if k <= needed:
                store(s, k, _sum(slope, k, y, at, y, at))


@leaf
def _retract(bar: np.ndarray, y: np.ndarray, s: np.ndarray, slope: Rule, adjoint: Rule) -> None:
    """Turn `bar`, the adjoint of y = tanh(z), into the adjoint of z. `s` is scratch."""
    size = len(slope[0]) - 1
    for at in range(0, len(y) * size, size):
        store(s, 0, 1.0 + -1.0 * load(y, at) * load(y, at))
        for k in range(1, size):
            store(s, k, _sum(slope, k, y, at, y, at))
        # In place: coefficient k needs only those from k on.
        for k in range(size):
            prefetch(y, at + k - len(y) * size)  # the layer below
            store(bar, at + k, _sum(adjoint, k, bar, at, s, 0))


@leaf
def _outer(bar: np.ndarray, h: np.ndarray, out: np.ndarray, first: int, block: int) -> None:
    """Write each point's own gradient for one layer, from row `first` of `out` on."""
    size, stride = h.shape[1] // LANES, out.shape[1] // LANES
    for i in range(len(bar)):
        for j in range(len(h)):
            total = spread(0.0)
            for k in range(size):
                total = total + load(bar, i * size + k) * load(h, j * size + k)
            store(out, (first + i * len(h) + j) * stride + block, total)
        store(out, (first + len(bar) * len(h) + i) * stride + block, load(bar, i * size))


@leaf
def _add_biases(bar: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(bar)):
        total, first = load_native(sums, i), i * bar.shape[1] // NATIVE
        for g in range(LANES // NATIVE):
            total = total + load_native(bar, first + g)
        store(sums, i, total)


@compiled
def forward(
    weights: np.ndarray,
    sizes: np.ndarray,
    tape: np.ndarray,
    scratch: np.ndarray,
    value: Rule,
    slope: Rule,
) -> None:
    """Fill the tape from its inputs."""
    for block in range(len(tape)):
        at, row = 0, 0
        for layer in range(len(sizes) - 1):
            n, m = sizes[layer], sizes[layer + 1]
            matrix = weights[at : at + m * n].reshape(m, n)
            bias = weights[at + m * n : at + m * n + m]
            h, y = tape[block, row : row + n], tape[block, row + n : row + n + m]
            if layer < len(sizes) - 2:
                multiply(matrix, h, scratch[0, :m])
                _activate(scratch[0], bias, y, scratch[2], value, slope)
            else:
                multiply(matrix, h, y)
                for i in range(m):
                    store(y[i], 0, load(y[i], 0) + bias[i])
            at, row = at + m * n + m, row + n


@compiled
def backward(
    weights: np.ndarray,
    sizes: np.ndarray,
    tape: np.ndarray,
    scratch: np.ndarray,
    slope: Rule,
    adjoint: Rule,
    outputs: np.ndarray,
    gradient: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Pull `outputs`, the outputs' adjoint, back to the weights.

    Fills `jacobian`, (weights, blocks * LANES), point by point; or, if that is empty, adds the
    sum over the points to `gradient`.
    """
    sums = np.zeros((len(gradient), NATIVE))
    for block in range(len(tape) - 1, -1, -1):  # the end of the tape is still in the cache
        at, row = len(weights), tape.shape[1] - sizes[-1]
        bar = outputs[block]
        for layer in range(len(sizes) - 2, -1, -1):
            n, m = sizes[layer], sizes[layer + 1]
            at, row = at - m * n - m, row - n
            h = tape[block, row : row + n]
            if jacobian.size:
                _outer(bar, h, jacobian, at, block)
            else:
                add_outer(bar, h, sums[at:])
                _add_biases(bar, sums[at + m * n :])
            if layer:
                below = scratch[layer % 2, :n]
                multiply(weights[at : at + m * n].reshape(m, n).T, bar, below)
                _retract(below, h, scratch[2], slope, adjoint)
                bar = below
    for at in range(len(gradient)):
        for lane in range(NATIVE):
            gradient[at] += sums[at, lane]
