"""Checks of the numbers and the functions that a user passes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any


def finite_number(value: Any, label: str) -> float:
    """Return `value` as a float, or say that `label` is not a finite number."""
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError, RuntimeError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{label} must be a finite number, not {value!r}.")
    return number


def argument_names(function: Callable[..., Any], label: str) -> dict[str, bool]:
    """Return a function's arguments, each with whether it has a default."""
    if not callable(function):
        raise ValueError(f"{label} must be a function, such as lambda u: u - 1, not {function!r}.")
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind not in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in parameters):
        raise ValueError(f"{label} must name each argument that it needs: no *args or **kwargs.")
    return {p.name: p.default is not p.empty for p in parameters}
