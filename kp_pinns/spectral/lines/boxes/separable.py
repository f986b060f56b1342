"""The linear solves of a step in several axes of space, by fast diagonalisation.

Each field's operator is replaced by the nearest sum of operators along single axes. In their
eigenvectors that is diagonal, for any shift (Lynch, Rice and Thomas). What the reaction has beyond
its mean is a further factor, point by point. The step's iteration makes up for the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from kp_pinns.calculus import chebyshev
from kp_pinns.control import WorkMeter
from kp_pinns.spectral.lines.axes import along
from kp_pinns.spectral.lines.boxes.splines import Splines
from kp_pinns.spectral.lines.boxes.tensor import TensorSplines
from kp_pinns.spectral.lines.space import Slopes
from kp_pinns.spectral.newton import Unsolved

_ALIKE = 0.05  # An axis keeps its eigenvectors while its coefficients change by less than this.
_MOST_CONTRAST = 10  # Beyond this the iteration would take more steps than exact factors cost.
_MOST_COUPLING, _PROBES = 2, 2000  # The same for what the fields exchange, seen at so many points.
_SYMMETRIC = 1e-7  # A matrix that differs from its transpose by less does so by rounding.
_WORK_OF_EIG = 30  # Times the cube of the size.
_WORK_PER_UNKNOWN, _TRANSFORMS = 600, 6  # A solve's copying, and its real products on each axis.


class _Axis:
    """An operator along one axis, with its boundary conditions, in its eigenvectors.

    `coefficients` are those of the first and second derivative, (2, points), and `conditions` those
    of the value and the slope at each end, (2, 2).

    Attributes:
        to_modes, from_modes: From values at Gauss's points; and back to those.
        to_unknowns: From those values, followed by the conditions', to the spline's unknowns.
        lifting: What the conditions' values add to the operator's.
        from_throughout: From the values at all points, both ends too, to what `to_unknowns` takes.
    """

    def __init__(self, splines: Splines, coefficients: np.ndarray, conditions: np.ndarray) -> None:
        self._stated = coefficients, conditions
        rows = [splines.dense("inside", 0)]
        for k, end in enumerate(() if splines.periodic else ("low", "high")):
            rows.append(sum(conditions[k, n] * splines.dense(end, n) for n in (0, 1)))  # type: ignore[arg-type]
        matrix, count = np.vstack(rows), len(rows[0])
        self.to_unknowns = np.linalg.inv(matrix)
        self.from_throughout = matrix @ np.linalg.inv(splines.dense("throughout", 0))
        operator = sum(coefficients[n - 1, :, None] * splines.dense("inside", n) for n in (1, 2))
        operator, self.lifting = np.split(operator @ self.to_unknowns, [count], axis=1)
        # With Gauss's weights, collocation of a second derivative is symmetric.
        weights = np.outer(np.diff(splines.edges), chebyshev.gauss(splines.points)[1]).ravel()
        roots = np.sqrt(weights / np.abs(coefficients[1]))
        operator = roots[:, None] * operator / roots
        if np.abs(operator - operator.T).max() < _SYMMETRIC * np.abs(operator).max():
            self.eigenvalues, vectors = np.linalg.eigh(operator)
            inverse = vectors.T
        else:
            self.eigenvalues, vectors = np.linalg.eig(operator)
            inverse = np.linalg.inv(vectors)
        self.to_modes, self.from_modes = inverse * roots, vectors / roots[:, None]

    def serves(self, *stated: np.ndarray) -> bool:
        pairs = zip(stated, self._stated, strict=True)
        return all(np.allclose(new, old, rtol=_ALIKE, atol=0) for new, old in pairs)


def _transformed(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Apply a matrix to each of a complex array's last axes."""
    is_real = not any(map(np.iscomplexobj, matrices))
    array = np.stack([array.real, array.imag]) if is_real else array
    for a, matrix in enumerate(matrices, start=array.ndim - len(matrices)):
        array = along(matrix, array, a)
    if not is_real:
        return array
    found = np.empty(array.shape[1:], complex)
    found.real, found.imag = array
    return found


def _refuse_contrast(true: np.ndarray, taken: np.ndarray) -> None:
    """Refuse a coefficient that is far from what the factors take it for.

    Where they overstate the operator, the iteration's steps are short although its error is not.
    """
    if (np.abs(taken) > _MOST_CONTRAST * np.abs(true)).any():
        raise Unsolved("the operator is too far from a sum along the axes")


def _refuse_stiff_coupling(tensor: TensorSplines, slopes: Slopes, shift: complex) -> None:
    """Refuse fields that exchange so fast that a step for each alone would hardly move them."""
    layout, rows = tensor.layout, list(tensor.layout.rows)
    points = next(iter(slopes[0].values()))[0].size
    chosen = np.linspace(0, points - 1, min(points, _PROBES), dtype=int)
    blocks = np.zeros((len(chosen), len(rows), len(rows)), complex)
    for (field, index), slope in slopes[0].items():
        if sum(index) == index[layout.time]:
            blocks[..., field] += shift ** sum(index) * slope.reshape(-1, points)[:, chosen][rows].T
    # This product does not depend on the fields' units.
    if np.abs(np.einsum("nii,nii->ni", np.linalg.inv(blocks), blocks)).max() > _MOST_COUPLING:
        raise Unsolved("the fields are coupled too stiffly")


class _Field:
    """One field's part of the matrix."""

    def __init__(
        self,
        tensor: TensorSplines,
        field: int,
        slopes: Slopes,
        shifts: np.ndarray,
        meter: WorkMeter,
    ) -> None:
        layout, count = tensor.layout, len(tensor.edges)
        self._row, self._count = layout.rows[field], count
        in_time, in_space = {}, {}
        for (asked, index), slope in slopes[0].items():
            spatial = [(a, index[axis]) for a, axis in enumerate(layout.space) if index[axis]]
            if asked == field and not spatial:
                in_time[index[layout.time]] = slope[self._row]
            elif asked == field:
                in_space[spatial[0]] = slope[self._row]
        mass = in_time[max(in_time)]
        column = shifts.reshape(-1, *[1] * count)
        local = sum(column**k * (slope / mass) for k, slope in in_time.items())
        mean = np.mean(local, axis=tuple(range(1, count + 1)), keepdims=True)

        # The rows of this field on each face: their place, their row in it, and their coefficients.
        self._faces: dict[tuple[int, Any], tuple[int, int]] = {}
        conditions = np.zeros((count, 2, 2))
        for number, place in enumerate(layout.places):
            for row, asks in enumerate(place.asks):
                if place.face and field in {asked for asked, _ in asks}:
                    self._faces[place.face] = number, row
                    for each in asks:
                        own = conditions[place.face[0], int(place.face[1] == "high")]
                        own[sum(each[1])] = slopes[number][each][row].mean()
                    highest = max(asks)
                    _refuse_contrast(slopes[number][highest][row], own[sum(highest[1])])
        self._axes = []
        for a, splines in enumerate(
            tensor.splines[field] if tensor.splines[field][0].order else ()
        ):
            others = tuple(b for b in range(count) if b != a)
            profiles = np.array([(in_space.get((a, n), 0) / mass).mean(others) for n in (1, 2)])
            _refuse_contrast(in_space[a, 2] / mass, np.expand_dims(profiles[1], others))
            known = splines.notes.get(field)
            if not (known and known.serves(profiles, conditions[a])):
                meter.spend(_WORK_OF_EIG * splines.size**3)
                splines.notes[field] = _Axis(splines, profiles, conditions[a])
            self._axes.append(splines.notes[field])
        self._factor = (mean if self._axes else 1) / (local * mass)
        if self._axes:
            self._inverse = 1 / (mean + reduce(np.add.outer, (a.eigenvalues for a in self._axes)))

    def solve(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        inner = residuals[0][:, :, self._row] * self._factor
        if not self._axes:
            return inner
        whole = np.zeros((*inner.shape[:2], *(len(a.to_unknowns) for a in self._axes)), complex)
        inside = [slice(size) for size in inner.shape[2:]]
        for a, axis in enumerate(self._axes):
            if (a, "low") not in self._faces:
                continue
            places = (self._faces[a, end] for end in ("low", "high"))
            faces = np.concatenate([residuals[number][:, :, row] for number, row in places], 2 + a)
            for b in range(a + 1, self._count):
                faces = along(self._axes[b].from_throughout, faces, 2 + b)
            whole[:, :, *inside[:a], -2:] = faces
            inner -= along(axis.lifting, faces[:, :, *inside[:a], :, *inside[a + 1 :]], 2 + a)
        modes = _transformed([a.to_modes for a in self._axes], inner) * self._inverse
        whole[:, :, *inside] = _transformed([a.from_modes for a in self._axes], modes)
        return _transformed([a.to_unknowns for a in self._axes], whole)


class SeparableFactors:
    """Does what `BandedFactors` does, but only nearly."""

    def __init__(
        self, tensor: TensorSplines, slopes: Slopes, shifts: np.ndarray, meter: WorkMeter
    ) -> None:
        self._tensor = tensor
        try:
            if len(tensor.splines) > 1:
                _refuse_stiff_coupling(tensor, slopes, shifts[np.abs(shifts).argmin()])
            fields = range(len(tensor.splines))
            self._fields = [_Field(tensor, field, slopes, shifts, meter) for field in fields]
        except np.linalg.LinAlgError:
            raise Unsolved("the linearised equation is singular") from None
        each = _WORK_PER_UNKNOWN + _TRANSFORMS * sum(tensor.shapes[0])
        self.work = len(shifts) * tensor.size * each  # Of one solve.

    def solve(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        """As `BandedFactors.solve`."""
        return self._tensor.joined([field.solve(residuals) for field in self._fields])
