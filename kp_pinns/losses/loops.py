"""The loops that a training step runs on the CPU, compiled.

A step of a small PINN takes two milliseconds. As array operations, these would add as much again.
"""

from __future__ import annotations

import math

import numpy as np

from kp_pinns.compiling import compiled


@compiled
def thin_to_axes(ascending: np.ndarray, counts: np.ndarray) -> None:
    """Overwrite the start of each sorted row with the axis that it would have on a grid.

    On a grid, each node of an axis is taken by equally many points. So a value's count, over the
    greatest common divisor of the counts, says how often the axis repeats it. `counts` gets the
    length of each axis.
    """
    for a, row in enumerate(ascending):
        divisor, run = 0, 1
        for i in range(1, len(row)):
            if row[i] != row[i - 1]:
                divisor, run = math.gcd(divisor, run), 0
            run += 1
        divisor = math.gcd(divisor, run)
        counts[a] = len(row) // divisor
        for i in range(counts[a]):
            row[i] = row[i * divisor]


@compiled
def seat_on_grid(
    coordinates: np.ndarray, axes: np.ndarray, counts: np.ndarray, order: np.ndarray
) -> bool:
    """Put each point's number at its node in `order`, and say whether every point found one.

    Axis a is axes[a, :counts[a]], ascending, and the last runs fastest. `order` starts as zeros.
    """
    seated = order.copy()  # By the first of the nodes that share a place: how many are taken.
    for point in range(coordinates.shape[1]):
        first = 0
        for a in range(len(axes)):
            low, high = 0, counts[a] - 1
            while low < high:
                middle = (low + high) // 2
                if axes[a, middle] < coordinates[a, point]:
                    low = middle + 1
                else:
                    high = middle
            first = first * counts[a] + low
        earlier, node, stride = seated[first], first, 1
        seated[first] += 1
        for a in range(len(axes) - 1, -1, -1):
            if earlier == 0:
                break
            start, twins = first // stride % counts[a], 1
            while start + twins < counts[a] and axes[a, start + twins] == axes[a, start]:
                twins += 1
            node += earlier % twins * stride
            earlier //= twins
            stride *= counts[a]
        if earlier > 0:
            return False
        order[node] = point
    return True


@compiled
def exponential_filter(
    x: np.ndarray,
    rate: float,
    nugget: float,
    steps: np.ndarray,
    inputs: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Fill in the `Recurrence` for nu = 1/2, whose state is one number."""
    predicted = 1.0  # The variance of the process at x[i], given the values before it.
    constant = cost = 0.0  # The prediction of a constant one, and what its errors have cost.
    for i in range(len(x)):
        variance = predicted + nugget
        scales[i] = 1 / math.sqrt(variance)
        cost += (1 - constant) ** 2 / variance
        if i + 1 < len(x):
            change = math.expm1(-rate * (x[i + 1] - x[i]))
            decay, kept = 1 + change, nugget / variance
            steps[i, 0, 0] = decay * kept
            inputs[i, 0] = decay * predicted / variance
            constant = steps[i, 0, 0] * constant + inputs[i, 0]
            predicted = decay**2 * predicted * kept - change * (2 + change)
    for i in range(len(x)):
        scales[i] /= math.sqrt(cost)


@compiled
def whiten_lines(y: np.ndarray, steps: np.ndarray, inputs: np.ndarray, scales: np.ndarray) -> None:
    """Overwrite each line y[a, :, b] with W times it. See `Recurrence`."""
    order, lines = inputs.shape[1], y.shape[2]
    state, following = np.empty((order, lines)), np.empty((order, lines))
    for block in y:
        state.fill(0)
        for i in range(len(scales)):
            if i < len(steps):
                for j in range(order):
                    for b in range(lines):
                        following[j, b] = inputs[i, j] * block[i, b]
                        for k in range(order):
                            following[j, b] += steps[i, j, k] * state[k, b]
            for b in range(lines):
                block[i, b] = scales[i] * (block[i, b] - state[0, b])
            for j in range(order):
                for b in range(lines):
                    state[j, b] = following[j, b]


@compiled
def whiten_lines_transposed(
    y: np.ndarray, steps: np.ndarray, inputs: np.ndarray, scales: np.ndarray
) -> None:
    """Overwrite each line y[a, :, b] with W' times it: the same recurrence, run backwards."""
    order, lines = inputs.shape[1], y.shape[2]
    state, preceding = np.empty((order, lines)), np.empty((order, lines))
    for block in y:
        for i in range(len(scales) - 1, -1, -1):
            for b in range(lines):
                error = scales[i] * block[i, b]
                total = error
                for j in range(order):
                    preceding[j, b] = error if j == 0 else 0.0
                    if i < len(steps):
                        total -= inputs[i, j] * state[j, b]
                        for k in range(order):
                            preceding[j, b] += steps[i, k, j] * state[k, b]
                block[i, b] = total
                for j in range(order):
                    state[j, b] = preceding[j, b]


@compiled
def mean_norm_and_slope(z: np.ndarray) -> float:
    """Return |z|^2 averaged over the columns, and overwrite `z` with the derivative of that."""
    total, columns = 0.0, z.shape[1]
    for i in range(len(z)):
        for j in range(columns):
            total += np.float64(z[i, j]) ** 2
            z[i, j] *= 2 / columns
    return total / columns


@compiled
def sparse_norm_and_gradient(
    values: np.ndarray, columns: np.ndarray, starts: np.ndarray, y: np.ndarray, gradient: np.ndarray
) -> float:
    """Return |W y|^2 averaged over y's columns, and add its gradient, in one pass over W's rows.

    The indices are unsigned, which spares a test for negative ones at each entry.
    """
    total, count = 0.0, y.shape[1]
    for k in range(count):
        for row in range(len(y)):
            whitened = y.dtype.type(0)
            for entry in range(starts[row], starts[row + 1]):
                whitened += values[entry] * y[columns[entry], k]
            total += np.float64(whitened) ** 2
            slope = y.dtype.type(2 / count * whitened)
            for entry in range(starts[row], starts[row + 1]):
                gradient[columns[entry], k] += values[entry] * slope
    return total / count


@compiled
def line_norm_and_gradient(
    order: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
    scales: np.ndarray,
    y: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The same on one axis, whose node i is point order[i]. It overwrites `gradient`."""
    z = np.empty((1, y.shape[0], y.shape[1]), y.dtype)
    for i in range(len(y)):
        for k in range(y.shape[1]):
            z[0, i, k] = y[order[i], k]
    whiten_lines(z, steps, inputs, scales)
    value = mean_norm_and_slope(z[0])
    whiten_lines_transposed(z, steps, inputs, scales)
    for i in range(len(y)):
        for k in range(y.shape[1]):
            gradient[order[i], k] = z[0, i, k]
    return value
