"""Calling a reader's formula on tensors, and explaining what goes wrong."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch

from kp_pinns.calculus import Series
from kp_pinns.problem.names import Formula
from kp_pinns.problem.precision import InFloat64

_USE_TORCH = "Its arguments are tensors: use torch.sin, torch.exp and so on, not NumPy or math."


class _Mixing(torch.Tensor):
    """A tensor that takes arrays as operands, such as np.interp makes of a coordinate."""

    __array_ufunc__ = None  # Makes an array on the left hand the operation over.


def _taking_arrays(name: str) -> Any:
    def operation(self: torch.Tensor, other: Any) -> Any:
        return getattr(torch.Tensor, name)(self, _as_tensor(other))

    return operation


for _name in ("add", "sub", "mul", "truediv", "pow"):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(_Mixing, _method, _taking_arrays(_method))


def _as_tensor(value: Any) -> Any:
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return torch.tensor(value, dtype=torch.float64) if numeric else value


def _in_float64(formula: Formula, arguments: Mapping[str, Any]) -> Any:
    try:
        with InFloat64():
            return formula.function(**arguments)
    except RuntimeError:  # It may need float32, to feed a network of that type.
        return formula.function(**arguments)


def _apply(formula: Formula, values: dict[str, Any]) -> Any:
    """Call a formula's function. NumPy may act on the coordinates, which need no slopes."""
    arguments = {name: values[name] for name in formula.arguments}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "__array", DeprecationWarning)
        if not formula.derivatives and not formula.functions:
            return _as_tensor(_in_float64(formula, arguments))
        try:
            return _in_float64(formula, arguments)
        except (RuntimeError, TypeError) as error:
            for name in {*formula.derivatives, *formula.functions} & set(arguments):
                if isinstance(arguments[name], torch.Tensor):
                    arguments[name] = arguments[name].as_subclass(_Mixing)
            try:
                result = _in_float64(formula, arguments)
            except (RuntimeError, TypeError):
                raise error from None
    many = isinstance(result, tuple | list)
    parts = result if many else [result]
    parts = [r.as_subclass(torch.Tensor) if isinstance(r, _Mixing) else r for r in parts]
    return parts if many else parts[0]


def _call(formula: Formula, values: dict[str, Any]) -> Any:
    for name, inner in formula.derived.items():
        if name not in values:
            values[name] = _call(inner, values)
    try:
        return _apply(formula, values)
    except Exception as error:
        text = str(error)
        if "Boolean value of Tensor" in text:
            hint = " Its arguments hold one value per point: use torch.where in place of `if`."
        elif any(sign in text.lower() for sign in ("numpy", "scalar", "ufunc")):
            hint = f" {_USE_TORCH}"
        else:
            hint = ""
        text = text.partition(" Use tensor.detach()")[0]  # advice that would hide the slope
        raise ValueError(f"{formula.label} failed.{hint} {type(error).__name__}: {text}") from error


def _one_per_point(result: Any, count: int, label: str) -> torch.Tensor:
    if isinstance(result, Real):
        result = torch.tensor(float(result), dtype=torch.float64)
    if not isinstance(result, torch.Tensor):
        hint = _USE_TORCH if isinstance(result, np.ndarray) else "Return the residual."
        raise ValueError(f"{label} returned {type(result).__name__}, not a tensor. {hint}")
    if result.dtype == torch.bool or result.is_complex():
        raise ValueError(
            f"{label} returned {result.dtype} values. Return a real residual that should vanish: "
            "u - 1, not u == 1. Write a complex field as two real ones."
        )
    if result.shape not in ((count,), (count, 1), (), (1,)):
        raise ValueError(
            f"{label} returned shape {tuple(result.shape)} for {count} points. Each argument has "
            "shape (N,), and a column of shape (N, 1) would broadcast against it to (N, N). "
            "Return one value per point, or a tuple of such for several residuals."
        )
    return result.to(torch.float64).reshape(-1).expand(count)


def results_of(formula: Formula, values: Mapping[str, Any]) -> Sequence[Any]:
    """Return what a formula returns, unchecked."""
    results = _call(formula, dict(values))
    return results if isinstance(results, tuple | list) and results else [results]


def evaluate(formula: Formula, values: Mapping[str, Any], count: int) -> torch.Tensor:
    """Return the formula's results at `count` points, one row each.

    Where `values` are `Series`, each result is followed by the rows of its derivatives.
    """
    top = next((value.top for value in values.values() if isinstance(value, Series)), None)
    rows = []
    for result in results_of(formula, values):
        if not isinstance(result, Series):
            result = _one_per_point(result, count, formula.label)
            result = result if top is None else Series.constant(result, top)
        rows.append(result.rows if isinstance(result, Series) else result[None])
    return rows[0] if len(rows) == 1 else torch.cat(rows)


def constants(formula: Formula, values: Mapping[str, Any], unknown: set[str]) -> dict[str, Any]:
    """Return the derived quantities that training cannot change, such as a source term."""
    found: dict[str, Any] = {}
    for name, inner in formula.derived.items():
        if inner.derivatives or inner.functions or inner.integrals or inner.parameters & unknown:
            found |= constants(inner, values, unknown)
        else:
            found[name] = _call(inner, dict(values))
    return found


def check_pointwise(formula: Formula, values: Mapping[str, torch.Tensor], count: int) -> None:
    """Refuse a formula whose result at one point depends on the others, or on chance."""

    def at(chosen: slice) -> torch.Tensor:
        part = {n: v[chosen] * 1 if v.ndim else v * 1 for n, v in values.items()}
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Converting a tensor with requires_grad")
            return evaluate(formula, part, len(range(count)[chosen])).detach()

    whole, part = at(slice(None))[:, count // 2 :], at(slice(count // 2, None))
    size = whole.nan_to_num(0, 0, 0).abs().max().item()
    if not torch.allclose(whole, part, rtol=1e-5, atol=1e-5 * size, equal_nan=True):
        raise ValueError(
            f"{formula.label} must treat each point alone, and give the same result twice. "
            "It cannot take a sum or a mean over the points, index them, or draw random numbers."
        )
