"""A model with its weights: what can be asked for values."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from kp_pinns.calculus import Index
from kp_pinns.devices import default_device
from kp_pinns.pinn import Model, values_at
from kp_pinns.problem import Formula, Function, Integral, Vocabulary
from kp_pinns.solution.placement import Placement, place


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

    def of_own_arguments(self, name: str, given: Collection[str]) -> tuple[str, Index] | None:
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

    def place(self, name: str, coordinates: Mapping[str, Any]) -> Placement:
        """Return where to evaluate `name`. Coordinates that it integrates over may be left out."""
        model = self.model
        if self.of_own_arguments(name, coordinates):
            ranges = self.ranges(name)
            return place(model, coordinates, tuple(ranges), ranges, of_fields=False)
        formula, arguments = self.formula(name), tuple(model.domain)
        ranges = self.ranges(name) if formula.integrals else model.domain
        anchor = zip(arguments, model.geometry.anchor, strict=True)
        spare = {c: x for c, x in anchor if c not in ranges}
        summed = {arguments[a] for _, axes in formula.integrals.values() for a in axes}
        given = {**spare, **coordinates}
        return place(model, given, arguments, ranges, of_fields=True, summed=summed)

    def values(self, name: str, placement: Placement) -> np.ndarray:
        """Return `name` at the points of a placement that have a value, (N,)."""
        if not len(placement.points):
            return np.empty(0)
        if function := self.of_own_arguments(name, placement.arguments):
            return self.model.curves[function[0]](placement.points, function[1])
        with torch.enable_grad(), default_device():
            return values_at(self.formula(name), self.model, placement.points, self.weights)[0]

    def predict(self, name: str, coordinates: Mapping[str, Any]) -> np.ndarray:
        """As `Solution.predict`, but with no warning."""
        placement = self.place(name, coordinates)
        return placement.spread(self.values(name, placement))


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
        placement = self._predictor.place(name, coordinates)
        placement.warn()
        return placement.spread(self._predictor.values(name, placement))
