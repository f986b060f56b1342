"""The model and the weights that training starts from."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from kp_pinns.pinn.mlp import MLP, TanhNetwork
from kp_pinns.pinn.model import Model
from kp_pinns.pinn.modules import ModuleNetwork
from kp_pinns.problem import Interpolant, Prober, Problem

DEFAULT_HIDDEN = {1: (12,) * 3, 2: (12,) * 4, 3: (16,) * 3, 4: (16,) * 3}  # by coordinates
_NODES = {1: (24,), 2: (12, 12), 3: (7, 7, 7)}  # of an unknown function, by its arguments


class Start(NamedTuple):
    """A trained network to go on from, with the axes of its grid."""

    model: Model
    weights: np.ndarray
    axes: list[np.ndarray]


def first_curves(prober: Prober) -> dict[str, Interpolant]:
    """Return each unknown function at its guess. A law spans its field's likely range."""
    problem = prober.problem
    ranges = problem.domain | {
        name: (middle - half, middle + half)
        for name, middle, half in zip(problem.fields, prober.offsets, prober.scales, strict=True)
    }
    return {
        name: Interpolant(
            function,
            np.array([ranges[argument] for argument in function.arguments]),
            np.zeros(_NODES[len(function.arguments)]),
        )
        for name, function in problem.stated.functions.items()
    }


def fresh_start(
    prober: Prober, network: MLP | torch.nn.Module | None, scale: bool, seed: int
) -> tuple[Model, np.ndarray]:
    """Return a new model for the prober's problem, and its first weights."""
    problem = prober.problem
    inputs, outputs = len(problem.domain), len(problem.fields)
    network = MLP(DEFAULT_HIDDEN.get(inputs, (3 * inputs, 12, 12))) if network is None else network
    built: TanhNetwork | ModuleNetwork
    if isinstance(network, MLP):
        built = TanhNetwork((inputs, *network.hidden, outputs))
        weights = built.initial_weights(network.init, np.random.default_rng(seed))
    elif isinstance(network, torch.nn.Module):
        built = ModuleNetwork(network, inputs, outputs)
        weights = built.initial_weights()
        order = max(sum(index) for _, index in problem.stated.equation.derivatives.values())
        built.check_derivatives(order)
    else:
        raise ValueError(f"network must be an MLP or a torch.nn.Module, not {network!r}.")
    offsets = prober.offsets if scale else np.zeros(outputs)
    scales = prober.scales if scale else np.ones(outputs)
    model = Model(
        problem.stated.geometry,
        problem.fields,
        problem.stated.constants,
        built,
        scale,
        offsets,
        scales,
        first_curves(prober),
        periodic=problem.stated.periodic,
        calendars=problem.stated.calendars,
        bounds=problem.stated.names.bounds,
    )
    return model, np.concatenate([weights, np.zeros(len(model.unknowns))])


def warm_start(problem: Problem, earlier: Start) -> tuple[Model, np.ndarray]:
    """Return an earlier network with `problem`'s parameters, which may differ from before.

    An unknown that is stated as it was before keeps its estimate. Any other starts at its guess.
    """
    model, count = earlier.model, earlier.model.network.count
    model.check_matches(problem)
    if model.domain != problem.domain:
        raise ValueError(f"start was trained on {model.domain}, not on {problem.domain}.")
    before = dict(zip(model.unknowns.items(), earlier.weights[count:], strict=True))
    unknowns = [before.get(stated, 0.0) for stated in problem.stated.unknowns.items()]
    weights = np.concatenate([earlier.weights[:count], unknowns])
    return replace(
        model,
        geometry=problem.stated.geometry,
        parameters=problem.stated.constants,
        curves=first_curves(Prober(problem, model.offsets, model.scales)),
        polynomials=None,
        periodic=problem.stated.periodic,
        calendars=problem.stated.calendars,
        bounds=problem.stated.names.bounds,
    ), weights
