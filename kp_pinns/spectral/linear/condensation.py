"""Static condensation: a block's own columns A as Q R, by reflections or from their products."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

_ROUGH_RIDGE = 3e-7  # of a column's length


class Precision(NamedTuple):
    """How many digits the normal equations may lose.

    Attributes:
        most_growth: Of rounding, in a block's own. A block that passes it is reflected instead.
        least_pivot: Of an interface unknown, over its column's squared length.
        rough: Whether a ridge outweighs that rounding instead, so that every block passes.
    """

    most_growth: float
    least_pivot: float
    rough: bool = False


STRICT = Precision(most_growth=1e5, least_pivot=1e-8)
LENIENT = Precision(most_growth=1e9, least_pivot=1e-11)  # Newton's next steps refine what is left.
ROUGH = LENIENT._replace(rough=True)


class Reflected:
    """Householder's factors, for any columns, (n, m). `r` is the triangle."""

    def __init__(self, columns: np.ndarray, ridge: np.ndarray) -> None:
        n, m = columns.shape
        self.r, upper, lower = np.diag(ridge), np.eye(n), np.zeros((m, n))
        if n and m:
            self.r, reflectors, factors, _ = lapack.dtpqrt(0, min(n, 48), self.r, columns.T)
            upper, lower, _ = lapack.dtpmqrt(0, reflectors, factors, upper, lower)
        self._pull, self._q = upper.T * ridge, np.ascontiguousarray(lower)

    def projected(self, coupling: sparse.csr_array) -> np.ndarray:
        """Return C Q, for further columns C, (interface unknowns, m)."""
        return np.asarray(coupling @ self._q)

    def head(self, side: np.ndarray, centre: np.ndarray | None) -> np.ndarray:
        """Return Q' times the right-hand sides, where the ridge pulls towards `centre`."""
        return self._q.T @ side + (0 if centre is None else self._pull @ centre)


class Squared:
    """The same from Cholesky's factor of A'A, five times sooner. It never forms Q.

    Nearly dependent columns raise `LinAlgError`. A `rough` solve takes those too, under a ridge
    that outweighs the rounding of their products.
    """

    def __init__(self, columns: np.ndarray, ridge: np.ndarray, precision: Precision) -> None:
        gram, (most_growth, _, rough) = blas.dsyrk(1.0, columns.T, trans=1), precision
        squares = gram.diagonal().copy()
        self._columns, self._pull = columns, np.maximum(ridge**2, rough * _ROUGH_RIDGE**2 * squares)
        gram[np.diag_indices(len(gram))] += self._pull
        self.r, failed = lapack.dpotrf(gram, overwrite_a=1)
        if failed or (not rough and (squares @ lapack.dtrtri(self.r)[0] ** 2).max() > most_growth):
            raise np.linalg.LinAlgError("the columns are too nearly dependent")

    def projected(self, coupling: sparse.csr_array) -> np.ndarray:
        tied = np.unique(coupling.indices)
        products = coupling[:, tied] @ self._columns[:, tied].T
        return blas.dtrsm(1.0, self.r, products.T, trans_a=1).T if products.size else products

    def head(self, side: np.ndarray, centre: np.ndarray | None) -> np.ndarray:
        pulled = 0 if centre is None else self._pull[:, None] * centre
        return np.asarray(lapack.dtrtrs(self.r, self._columns @ side + pulled, trans=1)[0])


def factorised(
    columns: np.ndarray, ridge: np.ndarray, precision: Precision, spend: Callable[[float], None]
) -> Reflected | Squared:
    """Return the quicker factors where they are accurate enough."""
    work = columns.size * len(columns)
    if columns.size:
        spend(0.6 * work)
        with suppress(np.linalg.LinAlgError):
            return Squared(columns, ridge, precision)
    spend(3 * work)
    return Reflected(columns, ridge)
