"""A model with its weights: what can be asked for values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from kp_pinns.calculus import Index
from kp_pinns.devices import default_device
from kp_pinns.pinn import Model, values_at
from kp_pinns.problem import Formula, Function, Integral, Vocabulary, stack_points


@dataclass(frozen=True, eq=False)
class Predictor:
    """Trained fields and unknowns, with the quantities that are derived from them."""

    model: Model
    weights: np.ndarray
    derived: Mapping[str, Function | Integral]

    @cached_property
    def _names(self) -> Vocabulary:
        model = self.model
        functions = {name: curve.stated.arguments for name, curve in model.curves.items()}
        return Vocabulary(
            tuple(model.domain), model.fields, tuple(model.parameters), self.derived, functions
        )

    def formula(self, name: str) -> Formula:
        """Return the formula whose one result is `name`."""
        return self._names.quantities((name,), "predict")

    def stated(self, name: str) -> Formula:
        """Return a derived quantity's own formula, or its integrand's."""
        names, stated = replace(self._names, normal=self._names.coordinates), self.derived[name]
        return names.formula(stated.integrand if isinstance(stated, Integral) else stated, name)

    def of_own_arguments(self, name: str, given: Mapping[str, Any]) -> tuple[str, Index] | None:
        """Return the unknown function and derivative that `name` is, if of its own arguments."""
        formula = self.formula(name)
        if formula.derived or name not in formula.functions:
            return None
        stem, index = formula.functions[name]
        own = self.model.curves[stem].stated.arguments
        return None if set(given) == set(self.model.domain) != set(own) else (stem, index)

    def ranges(self, name: str) -> dict[str, Any]:
        """Return the range of each coordinate, or other argument, that `name` depends on."""
        if function := self.of_own_arguments(name, {}):
            curve = self.model.curves[function[0]]
            return dict(zip(curve.stated.arguments, curve.ranges, strict=True))
        formula, domain = self.formula(name), self.model.domain
        if not formula.integrals:
            return domain
        return {c: ends for a, (c, ends) in enumerate(domain.items()) if a in formula.varies}

    def points(
        self, name: str, coordinates: Mapping[str, Any]
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return where to evaluate `name`. Coordinates that it integrates over may be left out."""
        domain, formula = self.model.domain, self.formula(name)
        anchor = enumerate(zip(domain, self.model.geometry.anchor, strict=True))
        spare = (
            {c: x for a, (c, x) in anchor if a not in formula.varies} if formula.integrals else {}
        )
        return stack_points(domain, {**spare, **coordinates})

    def predict(self, name: str, coordinates: Mapping[str, Any]) -> np.ndarray:
        """As `Solution.predict`."""
        if function := self.of_own_arguments(name, coordinates):
            curve = self.model.curves[function[0]]
            points, shape = stack_points(curve.stated.arguments, coordinates)
            return curve(points, function[1]).reshape(shape)
        points, shape = self.points(name, coordinates)
        if not len(points):
            return np.empty(shape)
        with torch.enable_grad(), default_device():
            formula = self.formula(name)
            values = values_at(formula, self.model, points, self.weights)[0]
        if not formula.integrals or len(formula.varies) == points.shape[1]:
            values = np.where(self.model.geometry.contains(points), values, np.nan)
        return values.reshape(shape)


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """The best state so far after one iteration, as a callback receives it."""

    _predictor: Predictor
    iteration: int
    seconds: float
    loss: float

    @property
    def parameters(self) -> dict[str, float]:
        """Every constant's value, known or estimated."""
        return self._predictor.model.parameter_values(self._predictor.weights)

    def predict(self, name: str, /, **coordinates: Any) -> np.ndarray:
        """As `Solution.predict`."""
        return self._predictor.predict(name, coordinates)
