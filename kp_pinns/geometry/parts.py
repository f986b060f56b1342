"""Parts of a shape's boundary, and the tests that choose them."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from kp_pinns.arguments import argument_names
from kp_pinns.geometry.solids import Array, Solid


class PointSet(ABC):
    """What a `Part` and a `Region` need of a shape. `shapes.py` has those that a user writes."""

    @property
    @abstractmethod
    def coordinates(self) -> tuple[str, ...]:
        """The coordinates that it names."""

    @abstractmethod
    def solid(self, coordinates: Sequence[str]) -> Solid:
        """Return it with each coordinate replaced by its position in `coordinates`."""

    @abstractmethod
    def __and__(self, other: Any) -> PointSet:
        """Return the points that it shares with another."""

    def as_operand(self) -> str:
        """Return its `repr`, in brackets if that holds an operator."""
        return repr(self)


@dataclass(frozen=True)
class Part:
    """The part of a shape's boundary that passes some tests. `Shape.where` makes one."""

    shape: PointSet
    tests: tuple[Callable[..., Any], ...] = ()

    def where(self, test: Callable[..., Any]) -> Part:
        """Return the part of this part that passes a further test."""
        argument_names(test, "the test of where()")
        return Part(self.shape, (*self.tests, test))

    def __repr__(self) -> str:
        text = self.shape.as_operand() if self.tests else repr(self.shape)
        asked = [", ".join(argument_names(test, "where()")) for test in self.tests]
        return text + "".join(f".where(lambda {names}: ...)" for names in asked)


class Test:
    """One test of a part, as a function of points whose columns are `coordinates`."""

    def __init__(self, function: Callable[..., Any], coordinates: Sequence[str], label: str):
        self._function, self.label, self.columns = function, label, {}
        for name, has_default in argument_names(function, label).items():
            if name in coordinates:
                self.columns[name] = coordinates.index(name)
            elif not has_default:
                raise ValueError(
                    f"{label} asks for {name!r}, which is not a coordinate. "
                    f"Coordinates: {', '.join(coordinates)}."
                )

    def _call(self, points: Array, convert: Callable[[Array], Any]) -> Array:
        values = {name: convert(points[:, axis].copy()) for name, axis in self.columns.items()}
        return np.asarray(self._function(**values))

    def __call__(self, points: Array) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy's, on being handed a tensor
            try:
                found = self._call(points, torch.from_numpy)
            except Exception as error:
                try:
                    found = self._call(points, np.asarray)
                except Exception:
                    raise ValueError(
                        f"{self.label} failed. Its arguments hold one value per point: write "
                        f"(x > 0) & (y > 0), not `and`. {type(error).__name__}: {error}"
                    ) from error
        if found.dtype != bool or found.shape not in ((), (len(points),)):
            raise ValueError(
                f"{self.label} must return true or false for each point, as lambda y: y > 0 does."
            )
        return np.broadcast_to(found, len(points))
