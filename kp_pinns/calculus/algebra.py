"""The derivatives that Taylor mode must carry, and the product rule among them.

A residual asks for some differential operators, such as d/dt and the Laplacian. The product rule
for those brings in others, of lower order. This module finds the smallest set that is closed
under that rule, and writes the rule out as a table that the engines run through.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

Index = tuple[int, ...]
"""How often each coordinate is differentiated: (2, 0) is u_xx in the coordinates x, t."""

Operator = tuple[tuple[Index, int], ...]
"""A sum of derivatives of one order, as (index, multiple) pairs."""

_Polynomial = dict[Index, Fraction]


def single(index: Index) -> Operator:
    """Return the operator that is one plain derivative."""
    return ((index, 1),)


def up_to(index: Index) -> list[Index]:
    """Return every index that is nowhere larger than `index`, lowest order first."""
    return sorted(itertools.product(*(range(n + 1) for n in index)), key=sum)


@dataclass(frozen=True)
class Algebra:
    """Operators D_0 = identity, D_1, ... by rising order, closed under the product rule.

    Row e of `products` is (k, i, j): D_k(f g) is the sum of multiples[e] D_i(f) D_j(g) over its
    rows. `slopes[k, a]` is D_k of coordinate a. Row n of `readout` combines the D_k into the n-th
    operator that was asked for.
    """

    orders: np.ndarray
    products: np.ndarray
    multiples: np.ndarray
    slopes: np.ndarray
    readout: np.ndarray

    def __len__(self) -> int:
        return len(self.orders)


def _subtract(target: _Polynomial, factor: Fraction, other: _Polynomial) -> None:
    for index, value in other.items():
        target[index] = target.get(index, Fraction(0)) - factor * value
        if not target[index]:
            del target[index]


def _echelon(polynomials: Iterable[_Polynomial]) -> dict[Index, _Polynomial]:
    """Return a basis of the span, each member 1 at its own key and 0 at the others' keys."""
    basis: dict[Index, _Polynomial] = {}
    for polynomial in polynomials:
        for key, member in basis.items():
            if key in polynomial:
                _subtract(polynomial, polynomial[key], member)
        if polynomial:
            key = max(polynomial)
            new = {index: value / polynomial[key] for index, value in polynomial.items()}
            for member in basis.values():
                if key in member:
                    _subtract(member, member[key], new)
            basis[key] = new
    return basis


def _lowered(polynomial: _Polynomial, axis: int) -> _Polynomial:
    """Differentiate an operator's symbol: the result is a factor in its product rule."""
    return {
        (*index[:axis], index[axis] - 1, *index[axis + 1 :]): value * index[axis]
        for index, value in polynomial.items()
        if index[axis]
    }


@lru_cache(maxsize=256)
def algebra_of(operators: tuple[Operator, ...], dimension: int) -> Algebra:
    """Return the smallest algebra from which all of `operators` can be read."""
    wanted = [{index: Fraction(multiple) for index, multiple in op} for op in operators]
    wanted_orders = [sum(op[0][0]) for op in operators]
    basis = {(0,) * dimension: {(0,) * dimension: Fraction(1)}}
    level: dict[Index, _Polynomial] = {}
    for order in range(max(wanted_orders, default=0), 0, -1):
        asked = [dict(p) for p, n in zip(wanted, wanted_orders, strict=True) if n == order]
        level = _echelon(asked + [_lowered(p, a) for p in level.values() for a in range(dimension)])
        basis |= level
    keys = sorted(basis, key=sum)
    position = {key: k for k, key in enumerate(keys)}

    products, multiples = [], []
    for k, key in enumerate(keys):
        for index, value in basis[key].items():
            for left in up_to(index):
                right = tuple(a - b for a, b in zip(index, left, strict=True))
                # In an echelon basis a bilinear form's coordinates are its entries at the keys.
                if left in position and right in position:
                    products.append((k, position[left], position[right]))
                    multiples.append(float(value * math.prod(map(math.comb, index, left))))
    units = [tuple(int(a == b) for b in range(dimension)) for a in range(dimension)]
    return Algebra(
        orders=np.array([sum(key) for key in keys]),
        products=np.array(products, dtype=np.int64),
        multiples=np.array(multiples),
        slopes=np.array([[float(basis[key].get(unit, 0)) for unit in units] for key in keys]),
        readout=np.array([[float(p.get(key, 0)) for key in keys] for p in wanted]),
    )


@dataclass(frozen=True)
class Rule:
    """Sums of products: result k adds multiples[e] a[left[e]] b[right[e]] over its entries e.

    The entries of result k are starts[k] up to starts[k + 1].
    """

    starts: np.ndarray
    left: np.ndarray
    right: np.ndarray
    multiples: np.ndarray


def tanh_rules(algebra: Algebra) -> tuple[Rule, Rule, Rule]:
    """Return the three recurrences of y = tanh(z), whose slope is s = 1 - y^2.

    They give y from (z, s), by y' = s z'; s from (y, y); and the adjoint of z from the adjoint
    of y and s, because a change dz makes the change dy = s dz.
    """
    k, i, j = algebra.products.T
    multiples, orders = algebra.multiples, algebra.orders

    def rule(result: np.ndarray, left: np.ndarray, right: np.ndarray, weight: np.ndarray) -> Rule:
        keep = np.flatnonzero(weight)
        keep = keep[np.argsort(result[keep], kind="stable")]
        starts = np.searchsorted(result[keep], np.arange(len(algebra) + 1))
        return Rule(starts, left[keep], right[keep], weight[keep])

    return (
        rule(k, i, j, multiples * orders[i] / np.maximum(orders[k], 1)),
        rule(k, i, j, -multiples * (1 + np.sign(j - i))),  # each unordered pair once
        rule(i, k, j, multiples),
    )
