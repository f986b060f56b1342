"""One cell of an ordinary equation, in its own time s, which runs from 0 to 1.

A field of order m is given by its *traces*, which are its derivatives below m at s = 0, and by its
m-th derivative at Radau's points. All are derivatives by s, so all have the field's units.
Integrating those values, as a Runge-Kutta method does, loses no digits however short the cell is.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev as series

from kp_pinns.calculus import chebyshev


class Element:
    """The linear maps from a cell's unknowns, (fields, size): `top` traces, then the rest.

    Attributes:
        points: 0, and then Radau's points.
        traces: The field and the order of each trace that is in use.
        jets: To each derivative at the points, (fields, top + 1, points, size).
        outflow: To the traces at s = 1, (traces, fields * size).
    """

    def __init__(self, orders: tuple[int, ...], size: int) -> None:
        self.orders, self.size, self.top = np.array(orders), size, max(orders)
        self.points = np.append(0.0, chebyshev.radau(size - self.top))
        self.traces = np.nonzero(np.arange(self.top) < self.orders[:, None])
        own = {order: self._to_coefficients(order) for order in set(orders)}
        self._coefficients = np.array([own[order] for order in orders])
        at_points = self._derivatives(self.points)
        self.jets = self._to_jets(at_points)
        self.outflow = self._to_outflow()
        self._unknowns = self._from_coefficients(at_points)
        self._flip = (-1.0) ** np.arange(size)

    def _to_jets(self, at_points: np.ndarray) -> np.ndarray:
        jets = np.einsum("knp,fnl->fkpl", at_points, self._coefficients)
        # What is known exactly is kept free of rounding.
        for field, order in enumerate(self.orders):
            for k in range(self.top + 1):
                jets[field, k, :, :k] = 0
            jets[field, :order, 0] = np.eye(order, self.size)
            jets[field, order, 1:] = np.eye(self.size)[self.top :]
        return jets

    def _to_outflow(self) -> np.ndarray:
        fields, orders = self.traces
        count = len(fields)
        outflow = np.zeros((count, len(self.orders), self.size))
        outflow[np.arange(count), fields] = self.jets[fields, orders, -1]
        return outflow.reshape(count, -1)

    def _from_coefficients(self, at_points: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(self.orders), self.size, self.size))
        for field, order in enumerate(self.orders):
            matrices[field, :order] = at_points[:order, :, 0]
            matrices[field, self.top :] = at_points[order, :, 1:].T
        return matrices

    def _derivatives(self, s: np.ndarray) -> np.ndarray:
        table = chebyshev.table(2 * s - 1, self.size, self.top)
        return table * 2.0 ** np.arange(self.top + 1)[:, None, None]

    def _to_coefficients(self, order: int) -> np.ndarray:
        matrix, count = np.zeros((self.size, self.size)), self.size - self.top
        for k in range(order):
            matrix[: k + 1, k] = series.chebpow([0.5, 0.5], k) / math.factorial(k)
        cardinal = np.linalg.inv(series.chebvander(2 * self.points[1:] - 1, count - 1))
        matrix[: count + order, self.top :] = series.chebint(cardinal, order, lbnd=-1, scl=0.5)
        return matrix

    def coefficients(self, unknowns: np.ndarray, forwards: bool = True) -> np.ndarray:
        """Return Chebyshev's coefficients of unknowns, (..., fields, size), along the axis."""
        found = (self._coefficients @ unknowns[..., None])[..., 0]
        return found if forwards else found * self._flip

    def unknowns(self, coefficients: np.ndarray, forwards: bool = True) -> np.ndarray:
        """Undo `coefficients`."""
        coefficients = coefficients if forwards else coefficients * self._flip
        return (self._unknowns @ coefficients[..., None])[..., 0]

    def tails(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the size of each field's two highest coefficients, (cells, fields)."""
        fields, last = np.arange(len(self.orders)), self.size - self.top + self.orders - 1
        coefficients = self.coefficients(unknowns)
        return np.hypot(coefficients[:, fields, last], coefficients[:, fields, last - 1])


@lru_cache(maxsize=32)
def element_for(orders: tuple[int, ...], size: int) -> Element:
    """Return the element with `size` polynomials for fields of these orders."""
    return Element(orders, size)
