"""How far the noise of the readings leaves the unknowns and the fields in doubt."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy import stats

from kp_pinns.arguments import finite_number
from kp_pinns.devices import default_device
from kp_pinns.inverse import linearised
from kp_pinns.problem import unknown_value, unknown_weight
from kp_pinns.solution.placement import Placement
from kp_pinns.solution.prediction import Predictor
from kp_pinns.spectral import PiecewisePolynomial

_MOST_FREEDOM = 1e6  # From here on Student's law is the normal one, to six digits.
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Bands:
    """Independent standard deviations of a fit, each of which moves the unknowns and the fields.

    Attributes:
        unknowns: Their effects on the unknowns' vector, (unknowns, B).
        fields: The effects of the first of them on the fields, as (B' * fields) functions. The
            others leave the fields all but unchanged.
        freedom: The degrees of freedom behind the estimate of the noise.
    """

    unknowns: np.ndarray
    fields: PiecewisePolynomial
    freedom: float

    def _deviation(self, predictor: Predictor, name: str, points: np.ndarray) -> np.ndarray:
        model, formula = predictor.model, predictor.formula(name)
        estimates = model.estimates(predictor.weights)
        fields = partial(model.jets, predictor.weights)
        linear, moves = linearised(
            formula, fields, model.parameters, estimates, self.fields, points
        )
        assert linear.by_unknown is not None
        effects = linear.by_unknown()[0] @ self.unknowns
        effects[:, : moves.shape[2]] += moves[0]
        return np.linalg.norm(effects, axis=1)

    def around(
        self, predictor: Predictor, name: str, level: float, placement: Placement
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Solution.band`, but with no warning."""
        if not 0 < finite_number(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level}.")
        low, high = self._ends(predictor, name, level, placement)
        return placement.spread(low), placement.spread(high)

    def _ends(
        self, predictor: Predictor, name: str, level: float, placement: Placement
    ) -> tuple[np.ndarray, np.ndarray]:
        model, points = predictor.model, placement.points
        middle = predictor.values(name, placement)
        if not len(points):
            return middle, middle
        width = stats.t.ppf((1 + level) / 2, min(self.freedom, _MOST_FREEDOM))
        if function := predictor.of_own_arguments(name, placement.arguments):
            stem, index = function
            place = model.estimates(predictor.weights).places[stem]
            moves = model.curves[stem].slopes(points, index) @ self.unknowns[place]
            deviation = np.linalg.norm(moves, axis=1)
        else:
            with torch.enable_grad(), default_device():
                parts = np.array_split(points, 1 + len(points) // _CHUNK)
                deviation = np.concatenate([self._deviation(predictor, name, p) for p in parts])
        half = width * deviation
        if name not in model.curves:
            return middle - half, middle + half
        # The fit is Gaussian in the weights, so the band is made there, and keeps the bounds.
        start = model.curves[name].stated.start
        weights = unknown_weight(start, middle)
        half = half / np.abs(unknown_value(start, weights)[1])
        ends = [
            unknown_value(
                start, weights + sign * np.minimum(half, 1e2 if start.bounded else np.inf)
            )[0]
            for sign in (-1, 1)
        ]
        return np.minimum(*ends), np.maximum(*ends)
