"""From one vector of weights, each of order one, to fields and parameters in real units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch

from kp_pinns.calculus import Index, single
from kp_pinns.observations import Calendars
from kp_pinns.pinn.mlp import TanhNetwork
from kp_pinns.pinn.modules import ModuleNetwork
from kp_pinns.problem import Estimates, Geometry, Interpolant, Problem, Unknown
from kp_pinns.spectral import PiecewisePolynomial

CPU = torch.device("cpu")


@dataclass(frozen=True)
class Model:
    """Field f is offsets[f] + scales[f] * network((x - centre) * stretch)[f].

    The weight vector holds the network's weights, then one for each unknown. Where `scaled`, the
    network sees the box as [-1, 1] in each coordinate. `polynomials` is the correction to that, and
    `curves` are the unknown functions. `periodic` and `calendars` are the problem's, and say how to
    read the coordinates at which a user asks for values. `bounds` are some fields' ranges.
    """

    geometry: Geometry
    fields: tuple[str, ...]
    parameters: dict[str, float | Unknown]
    network: TanhNetwork | ModuleNetwork
    scaled: bool
    offsets: np.ndarray
    scales: np.ndarray
    curves: Mapping[str, Interpolant] = field(default_factory=dict)
    polynomials: PiecewisePolynomial | None = None
    periodic: tuple[str, ...] = ()
    calendars: Calendars = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # A geometry that has been used remembers the conditions' parts, which may hold lambdas.
        return vars(self) | {"geometry": Geometry.from_data(self.domain, self.geometry.to_data())}

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        return self.geometry.bounds

    @property
    def centre(self) -> np.ndarray:
        return np.array([(a + b) / 2 if self.scaled else 0.0 for a, b in self.domain.values()])

    @property
    def stretch(self) -> np.ndarray:
        return np.array([2 / (b - a) if self.scaled else 1.0 for a, b in self.domain.values()])

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Unknown)}

    @property
    def is_unfinished(self) -> bool:
        """Whether it holds a march that stopped short of the domain's end."""
        if self.polynomials is None:
            return False
        (low, high), box = self.polynomials.extent, self.geometry.box
        return bool((low > box[0]).any() or (high < box[1]).any())

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """Return which points of the domain it has been solved at."""
        if self.polynomials is None or not self.is_unfinished:
            return np.ones(len(points), bool)
        low, high = self.polynomials.extent
        return np.asarray(((low <= points) & (points <= high)).all(1))

    def estimates(self, weights: np.ndarray) -> Estimates:
        """Return the unknowns as they stand in `weights`."""
        return Estimates(self.unknowns, weights[self.network.count :], self.curves, self.scaled)

    def network_jets(
        self, weights: np.ndarray, points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        """Return derivatives of the network's fields, uncorrected, (fields, indices, N)."""
        inputs, operators = (points - self.centre) * self.stretch, [single(i) for i in indices]
        parts = [
            self.network.engine(part, self.stretch, operators, CPU).values(
                weights[: self.network.count]
            )
            for part in np.array_split(inputs, 1 + len(inputs) // 4096)
        ]
        values = np.concatenate(parts, axis=2) * self.scales[:, None, None]
        return values + np.outer(self.offsets, [not any(i) for i in indices])[:, :, None]

    def jets(self, weights: np.ndarray, points: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
        """Return derivatives of the fields, corrected, (fields, indices, N)."""
        if self.polynomials is None:
            return self.network_jets(weights, points, indices)
        return self.polynomials.jets_over(partial(self.network_jets, weights), points, indices)

    def cells_for(self, geometry: Geometry) -> PiecewisePolynomial | None:
        """Return the correction, if its cells fit that geometry."""
        return self.polynomials if geometry.to_data() == self.geometry.to_data() else None

    def parameter_values(self, weights: np.ndarray) -> dict[str, float]:
        """Return every parameter, known or estimated."""
        estimates = self.estimates(weights).constants
        return {
            name: float(estimates[name][0] if isinstance(p, Unknown) else p)
            for name, p in self.parameters.items()
        }

    def check_matches(self, problem: Problem) -> None:
        """Refuse a problem that this model's network cannot stand for."""
        if (list(self.domain), self.fields) != (list(problem.domain), problem.fields):
            raise ValueError(
                f"the solution has {', '.join(self.fields)} over {', '.join(self.domain)}, but the "
                f"problem has {', '.join(problem.fields)} over {', '.join(problem.domain)}."
            )
