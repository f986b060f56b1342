"""Whether a field has passed a pole of its equation, as c does in c / (c + K) at -K.

Beyond a pole lies a false branch, which may meet the equation at every sample: the spike between
them can be as narrow as K is small. So this looks at the denominators' signs, not at the residual.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch.overrides import TorchFunctionMode

from kp_pinns.pinn import Discretisation, values_at
from kp_pinns.problem import curve_arguments, evaluate, fixed_arguments, grid_points
from kp_pinns.stages import DOUBTFUL

_MOST_SAMPLES = 20_000  # In all the cells together, beyond their corners.
_MOST_GRIDDED = 3  # In more coordinates a cell's grid is too large, and the network's points serve.
_STARTS = 16  # Samples on each side of a zero from which it is approached, as a rate may vanish.
_SECTIONS, _ROUNDS = 32, 10  # A search for a zero narrows so much, so often: down to rounding.
# A sample is on one side of a zero if it is so many times the fields' error away, and not rounding.
_CLEAR, _ROUNDING = 10.0, 1e-13
_DISTANCES = 10.0 ** -np.arange(1, 13)  # From a zero, as shares of the way to a sample.
# Towards a pole the residual's steps grow from decade to decade by one factor: ten, for a simple
# one. Those of rounding at a removable singularity grow too, but erratically.
_LEAST_GROWTH, _STEADY_WITHIN, _STEADY_DECADES = 2.0, 0.02, 3

_QUOTIENTS = ("div", "truediv", "itruediv", "divide", "true_divide")
_INVERSES = ("rdiv", "rtruediv", "reciprocal", "rsqrt")
_POWERS = ("pow", "float_power")
_PRODUCTS = ("mul", "rmul", "multiply")
_WITH_THE_SAME_ZEROS = ("square", "abs", "absolute", "neg", "sqrt", *_POWERS)

Arrays = dict[str, np.ndarray]


def _varies(value: Any) -> bool:
    return isinstance(value, torch.Tensor) and value.requires_grad


class _Denominators(TorchFunctionMode):
    """Records the factors of a formula's denominators that depend on the fields.

    It takes products and powers apart, since (c + K)**2 keeps its sign where c + K changes it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, torch.Tensor] = {}
        # Each product is held, so that no other tensor takes its id.
        self._products: dict[int, tuple[Any, list[torch.Tensor]]] = {}

    def _factors(self, value: Any) -> list[torch.Tensor]:
        if id(value) in self._products:
            return self._products[id(value)][1]
        return [value] if _varies(value) else []

    def _divide_by(self, value: Any) -> None:
        self.found |= {id(factor): factor for factor in self._factors(value)}

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "").strip("_")
        result = func(*args, **kwargs)
        if not _varies(result):
            return result
        operands = [*args, *kwargs.values()]
        if name in _QUOTIENTS:
            self._divide_by(operands[1])
        elif name in _INVERSES or (name in _POWERS and (torch.as_tensor(operands[1]) < 0).any()):
            self._divide_by(operands[0])
        elif name == "tan":
            self._divide_by(torch.cos(operands[0]))

        if name in _PRODUCTS:
            factors = {id(each): each for x in operands[:2] for each in self._factors(x)}
            self._products[id(result)] = result, list(factors.values())
        elif name in (*_QUOTIENTS, *_WITH_THE_SAME_ZEROS):
            self._products[id(result)] = result, self._factors(operands[0])
        return result


class _Equation:
    """A solution's equation at `points`, for any values of the fields' derivatives."""

    def __init__(
        self, discretisation: Discretisation, weights: np.ndarray, points: np.ndarray
    ) -> None:
        self._model, self._formula = discretisation.model, discretisation.stated.equation
        place = self._model.geometry.columns(self._formula, points)
        self._fixed = fixed_arguments(self._formula, place, self._model.parameter_values(weights))
        for name in self._formula.integrals:
            integral = discretisation.stated.names.quantities((name,), name)
            self._fixed[name] = torch.tensor(values_at(integral, self._model, points, weights)[0])

    def __call__(
        self, leaves: Mapping[str, torch.Tensor], at: np.ndarray
    ) -> tuple[np.ndarray, list[torch.Tensor]]:
        """Return the residuals and the denominators' factors at the points numbered `at`."""
        arguments = {
            name: x[at] if isinstance(x, torch.Tensor) and x.ndim and len(x) > 1 else x
            for name, x in self._fixed.items()
        }
        arguments |= leaves
        with torch.enable_grad():
            arguments |= curve_arguments(self._formula, self._model.curves, arguments)
            with _Denominators() as denominators:
                residuals = evaluate(self._formula, arguments, len(at))
        factors = [each for each in denominators.found.values() if each.shape == (len(at),)]
        return residuals.detach().numpy(), factors


def _leaves(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(x.ravel(), requires_grad=True) for name, x in arrays.items()}


def _unit_grid(counts: tuple[int, ...], most: int) -> np.ndarray:
    """Return Chebyshev's points in the unit cube, corners included, at `most` so many an axis."""
    angles = [np.linspace(0, np.pi / 2, min(count + 1, most)) for count in counts]
    return grid_points([np.sin(each) ** 2 for each in angles])


def _samples(discretisation: Discretisation) -> np.ndarray:
    """Return the network's points and each cell's, as far as the solution reaches."""
    model, points = discretisation.model, discretisation.terms[0].points
    if model.polynomials is None:
        return points
    cells, (low, high) = model.polynomials.cells, model.polynomials.extent
    found = [points[((low <= points) & (points <= high)).all(1)]]
    if len(low) <= _MOST_GRIDDED and not discretisation.stated.equation.integrals:
        most = max(int((_MOST_SAMPLES / len(cells)) ** (1 / len(low))), 2)
        grids = {counts: _unit_grid(counts, most) for counts in {cell.counts for cell in cells}}
        own = np.vstack([cell.low + 2 * cell.half * grids[cell.counts] for cell in cells])
        found.append(own[model.geometry.contains(own)])
    return np.vstack(found)


def _fields_at(discretisation: Discretisation, weights: np.ndarray, points: np.ndarray) -> Arrays:
    """Return the derivatives that the equation asks for, with each field held in its bounds."""
    formula = discretisation.stated.equation
    indices = sorted({index for _, index in formula.derivatives.values()})
    jets = discretisation.model.jets(weights, points, indices)
    found = {name: jets[f, indices.index(i)] for name, (f, i) in formula.derivatives.items()}
    return found | {name: found[name].clip(*ends) for name, ends in formula.bounds.items()}


def _blows_up(residuals: np.ndarray) -> np.ndarray:
    """Say along which ways some row grows like a pole. `residuals` is (rows, ways, distances)."""
    steps = np.diff(residuals)
    growth = steps[..., 1:] / steps[..., :-1]
    runs = np.lib.stride_tricks.sliding_window_view(growth, _STEADY_DECADES, axis=-1)
    least = runs.min(-1)
    steady = (least > _LEAST_GROWTH) & (runs.max(-1) < (1 + _STEADY_WITHIN) * least)
    return steady.any((0, 2))


def _pole_between(
    equation: _Equation, number: int, fields: Arrays, starts: np.ndarray, ends: np.ndarray
) -> Arrays | None:
    """Return the fields at a pole, if there is one where the factor with this number vanishes.

    The coordinates stay at each of the samples `starts`, while the fields move to those of `ends`.
    """

    def moved(shares: np.ndarray) -> Arrays:
        return {
            n: x[starts, None] + shares * (x[ends] - x[starts])[:, None] for n, x in fields.items()
        }

    def along(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, factors = equation(_leaves(moved(shares)), np.repeat(starts, shares.shape[1]))
        # A formula that branches on all its points at once may divide by other things now.
        factor = factors[number].detach().numpy() if number < len(factors) else np.ones(shares.size)
        return residuals.reshape(-1, *shares.shape), factor.reshape(shares.shape)

    zeros, width = np.zeros((len(starts), 1)), 1.0
    crosses = np.ones(len(starts), bool)
    for attempt in range(_ROUNDS):
        width /= _SECTIONS
        signs = np.sign(along(zeros + width * np.arange(_SECTIONS + 1))[1])
        changed = signs[:, 1:] != signs[:, :1]
        zeros += width * changed.argmax(1)[:, None]
        if attempt == 0 and not (crosses := changed.any(1)).any():
            return None

    for side in (0.0, 1.0):
        residuals, factor = along(zeros + (side - zeros) * _DISTANCES)
        # As exp(-1 / T) does, below zero.
        overflows = np.isfinite(residuals[..., :1]) & np.isinf(residuals) & (factor != 0)
        poles = crosses & (_blows_up(residuals) | overflows.any((0, 2)))
        if poles.any():
            return {name: x[poles.argmax(), 0] for name, x in moved(zeros).items()}
    return None


def _reach(factor: torch.Tensor, leaves: Mapping[str, torch.Tensor]) -> Arrays:
    """Return how far a factor moves at each sample, as each argument varies by its own size."""
    slopes = torch.autograd.grad(
        factor,
        list(leaves.values()),
        torch.ones_like(factor),
        retain_graph=True,
        materialize_grads=True,
    )
    return {
        name: np.nan_to_num(np.abs(slope.numpy()) * np.abs(leaf.detach().numpy()).max())
        for (name, leaf), slope in zip(leaves.items(), slopes, strict=True)
    }


def _ways(values: np.ndarray, sides: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return samples from all over both sides, each with the farthest one on the other side."""
    starts = [own[np.linspace(0, len(own) - 1, _STARTS).astype(int)] for own in sides]
    farthest = [own[np.abs(values[own]).argmax()] for own in sides]
    return np.concatenate(starts), np.repeat(farthest[::-1], _STARTS)


def _crossing(
    discretisation: Discretisation, points: np.ndarray, values: np.ndarray, sides: list[np.ndarray]
) -> str:
    """Describe where a factor's `values` vanish, between the nearest samples of the two sides."""
    model = discretisation.model
    below, above = (points[own] / np.ptp(model.geometry.box, axis=0) for own in sides)
    gaps, nearest = KDTree(above).query(below)
    pair = [sides[0][gaps.argmin()], sides[1][nearest[gaps.argmin()]]]
    middle = np.average(points[pair], axis=0, weights=np.abs(values[pair[::-1]]))
    return ", ".join(f"{name} = {x:.4g}" for name, x in zip(model.domain, middle, strict=True))


def _warning(discretisation: Discretisation, name: str, pole: float, place: str) -> str:
    field = discretisation.model.fields[discretisation.stated.equation.derivatives[name][0]]
    return (
        f"{name!r} has passed a pole of the equation, at {name} = {pole:.3g}, near {place}. What "
        "lies beyond is likely a false branch. Keep the field in its range with bounds, as in "
        f'Problem(..., bounds={{"{field}": (0, None)}}).'
    )


def passed_pole(discretisation: Discretisation, weights: np.ndarray, error: float) -> str:
    """Return a warning if the fields lie on both sides of a pole, by more than their `error`."""
    formula, probe = discretisation.stated.equation, discretisation.terms[0].points[:2]
    anything = _leaves({name: np.ones(len(probe)) for name in formula.derivatives})
    if not _Equation(discretisation, weights, probe)(anything, np.arange(len(probe)))[1]:
        return ""

    points = _samples(discretisation)
    if not len(points):
        return ""
    equation = _Equation(discretisation, weights, points)
    fields = _fields_at(discretisation, weights, points)
    leaves = _leaves(fields)
    clear = max(_CLEAR * np.fmin(error, DOUBTFUL), _ROUNDING)
    for number, factor in enumerate(equation(leaves, np.arange(len(points)))[1]):
        values = factor.detach().numpy()
        if not ((values < 0).any() and (values > 0).any()):
            continue
        with np.errstate(all="ignore"):
            reach = _reach(factor, leaves)
            margin = clear * sum(reach.values())
            sides = [np.flatnonzero(sign * values > margin) for sign in (-1, 1)]
            if not all(map(len, sides)):
                continue
            pole = _pole_between(equation, number, fields, *_ways(values, sides))
        if pole is not None:
            name = max(reach, key=lambda each: reach[each].max())
            place = _crossing(discretisation, points, values, sides)
            return _warning(discretisation, name, float(pole[name]), place)
    return ""
