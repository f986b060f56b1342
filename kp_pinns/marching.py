"""Solving an initial-value problem from its start onwards, where all at once fails.

Least squares does not know that causes precede effects. For logistic growth from 0.01, it prefers
u = 0, which misses the initial value by a little, to a rise that it has not found yet. Training on
a window that grows from the initial face keeps the network on the true solution.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kp_pinns.discretisation import Discretisation, Window
from kp_pinns.networks import TanhNetwork
from kp_pinns.residuals import values_at

STAGES = 12
STEEPER = 6.0  # than the usual first layer, since a window is a small part of the box
_OUTGROWN = 3.0  # a field that varies by this many times its scale gets a new one


def first_window(made: Discretisation) -> Window | None:
    """Return the first window along a coordinate with conditions at one end only, if any."""
    if any(site.target is not None for site in made.sites):
        return None
    for a in reversed(range(len(made.model.domain))):
        ends = {end for site in made.sites if site.axes and a in site.fixed for end in site.axes[a]}
        if len(ends) == 1:
            return Window(a, float(ends.pop()), 1 / STAGES)
    return None


def advance(made: Discretisation, weights: np.ndarray) -> np.ndarray:
    """Widen the window by one stage, and return weights for the same fields.

    A field may grow far beyond what its initial value suggested, so its scale follows it.
    """
    model, window = made.model, made.window
    assert window is not None and isinstance(model.network, TanhNetwork)
    fields = made.prober.problem._names.quantities(model.fields, "fields")
    values = values_at(fields, model, made.active_sites()[0].points, weights, made.device)
    stage = round(window.share * STAGES) + 1
    made.window = replace(window, share=stage / STAGES) if stage <= STAGES else None

    half_range = np.ptp(values, axis=1) / 2
    outgrown = half_range > _OUTGROWN * model.scales
    if not model.scaled or not outgrown.any():
        return weights
    offsets = np.where(outgrown, values.min(1) + half_range, model.offsets)
    scales = np.where(outgrown, half_range, model.scales)
    weights = weights.copy()
    matrix, bias = model.network.layers(weights)[-1]
    matrix *= (model.scales / scales)[:, None]
    bias[:] = (bias * model.scales + model.offsets - offsets) / scales
    made.rescale(offsets, scales)
    return weights
