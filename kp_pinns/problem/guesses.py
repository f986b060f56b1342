"""What a user knows of the fields beforehand: their ranges, and a guess."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from kp_pinns.arguments import finite_number
from kp_pinns.calculus import Index
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.formulas import evaluate
from kp_pinns.problem.names import Formula, Vocabulary


def _by_field(given: Any, fields: Collection[str], option: str, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        first = next(iter(fields))
        raise ValueError(f"{option} must name fields, as in {option}={{{first!r}: {example}}}.")
    for name in given:
        if name not in fields:
            raise ValueError(
                f"{option} names {name!r}, which is not a field. Fields: {', '.join(fields)}. "
                "An unknown has its own guess and bounds, in Unknown(...)."
            )
    return given


def checked_bounds(given: Any, fields: Collection[str]) -> dict[str, tuple[float, float]]:
    """Return the range of each field that has one, with infinity for an open end."""
    bounds = {}
    for name, ends in _by_field(given, fields, "bounds", "(0, None)").items():
        if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
            raise ValueError(f"the bounds of {name!r} must be a pair like (0, None), not {ends!r}.")
        lower, upper = (
            open_end
            if end is None or end == open_end
            else finite_number(end, f"a bound of {name!r}")
            for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if not lower < upper:
            raise ValueError(f"the bounds of {name!r} must run from low to high, not {ends!r}.")
        bounds[name] = lower, upper
    return bounds


class Guess:
    """The fields as `solve(guess=...)` gives them. Any other has its value in `defaults`."""

    def __init__(
        self, given: Any, names: Vocabulary, geometry: Geometry, defaults: np.ndarray
    ) -> None:
        self._geometry = geometry
        self._fields: list[float | Formula] = list(defaults)
        for name, value in _by_field(given, names.fields, "guess", "1.0").items():
            label, field = f"the guess of {name!r}", names.fields.index(name)
            if isinstance(value, Real) or not callable(value):
                self._fields[field] = finite_number(value, label)
                continue
            formula = self._fields[field] = names.formula(value, label)
            if formula.derivatives or formula.parameters or formula.functions:
                raise ValueError(
                    f"{label} may ask only for coordinates: {', '.join(geometry.bounds)}."
                )

    def __call__(self, points: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
        """Return the values, (fields, 1, N). A guess is never asked for derivatives."""
        values = np.empty((len(self._fields), 1, len(points)))
        for own, given in zip(values, self._fields, strict=True):
            if not isinstance(given, Formula):
                own[:] = given
                continue
            found = evaluate(given, self._geometry.columns(given, points), len(points))
            if len(found) != 1 or not found.isfinite().all():
                raise ValueError(f"{given.label} must give one finite value at each point.")
            own[:] = found.detach().numpy()
        return values
