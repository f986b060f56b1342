"""From a problem's terms to the loss that an optimiser sees."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from kp_pinns.arguments import finite_number
from kp_pinns.calculus import up_to
from kp_pinns.pinn.collocation import DEFAULT_POINTS, Points, make_axes, make_terms
from kp_pinns.pinn.mlp import MLP, TanhNetwork
from kp_pinns.pinn.model import Model
from kp_pinns.pinn.norms import Axis, Norm, Whitener, axis_map, named_norm, scattered_map
from kp_pinns.pinn.objective import LossTerm, Objective
from kp_pinns.pinn.residuals import Residual, values_at
from kp_pinns.pinn.scattered import on_shape, scattered_terms
from kp_pinns.pinn.starting import Start, fresh_start, warm_start
from kp_pinns.problem import (
    Prober,
    Problem,
    Statement,
    Structure,
    Term,
    Unknown,
    check_conflicts,
    field_scales,
    observed_terms,
    off_poles,
    residual_scales,
    sample_of,
    structure_of,
)

_DIFFERENCE = np.array([[-1.0, 1.0]])
_OUTGROWN = 3.0  # a field whose range is off its scale by this factor gets a new one
MOST_SOBOLEV_COORDINATES = 4  # Its mixed derivatives double in number with each.
_MOST_READINGS = 10_000  # More tell a first guess nothing new.
KINDS = ("equation", "conditions", "observations")
DEFAULT_WEIGHTS = {"equation": 1.0, "conditions": 10.0, "observations": 1.0}


def term_weights(
    terms: list[Term], given: Mapping[str, float] | None, default: Mapping[str, float]
) -> dict[str, float]:
    """Return each term's weight: its own if given, else its kind's, else the default."""
    given = dict(given or {})
    names = dict.fromkeys([*KINDS, *(term.name for term in terms)])
    for name, weight in given.items():
        if name not in names:
            raise ValueError(f"weights names {name!r}. Terms: {', '.join(map(repr, names))}.")
        if finite_number(weight, f"the weight of {name!r}") < 0:
            raise ValueError(f"the weight of {name!r} must not be negative.")
    return {s.name: float(given.get(s.name, given.get(s.kind, default[s.kind]))) for s in terms}


@dataclass(frozen=True)
class Discretisation:
    """Everything that decides the loss. `scales` holds each term's natural residual sizes.

    `first_terms` and `first_scales` are the terms and the fields' scales that the run began with.
    """

    model: Model
    prober: Prober
    terms: list[Term]
    scales: dict[str, np.ndarray]
    weights: dict[str, float]
    norm: Norm
    observation_norm: Norm
    device: torch.device
    first_terms: list[Term]
    first_scales: np.ndarray

    def rescaled(self, offsets: np.ndarray, scales: np.ndarray) -> Discretisation:
        """Return this with new scales of the fields, and the residuals' that follow from them."""
        model = replace(self.model, offsets=offsets, scales=scales)
        prober = replace(self.prober, offsets=offsets, scales=scales)
        # On the first grids, so that the result does not depend on when this is called.
        sizes = {term.name: residual_scales(prober, term) for term in self.first_terms}
        return replace(self, model=model, prober=prober, scales=sizes)

    def at_estimates(self, weights: np.ndarray) -> Discretisation:
        """Return a copy whose residuals' sizes come from the estimates, not from the guesses."""
        if not self.model.unknowns or not np.isfinite(self.model.estimates(weights).values).all():
            return self
        problem = copy.copy(self.prober.problem)
        values = self.model.parameter_values(weights)
        guesses = {name: Unknown(values[name]) for name in self.model.unknowns}
        problem.stated = replace(problem.stated, constants=self.model.parameters | guesses)
        prober = replace(self.prober, problem=problem)
        return replace(self, scales={s.name: residual_scales(prober, s) for s in self.terms})

    def following_fields(self, weights: np.ndarray) -> tuple[Discretisation, np.ndarray] | None:
        """Rescale fields that have outgrown their scales, with weights for the same fields.

        A scale never falls below the first guess, since a field may rightly be constant.
        """
        model = self.model
        if not model.scaled or not isinstance(model.network, TanhNetwork):
            return None
        fields = self.prober.problem.stated.names.quantities(model.fields, "fields")
        values = values_at(fields, model, self.terms[0].points, weights, self.device)
        ranges = np.maximum(np.ptp(values, axis=1) / 2, self.first_scales)
        off = np.maximum(ranges / model.scales, model.scales / ranges) > _OUTGROWN
        if not off.any():
            return None
        offsets = np.where(off, (values.min(1) + values.max(1)) / 2, model.offsets)
        scales = np.where(off, ranges, model.scales)
        weights = weights.copy()
        matrix, bias = model.network.layers(weights)[-1]
        matrix *= (model.scales / scales)[:, None]
        bias[:] = (bias * model.scales + model.offsets - offsets) / scales
        return self.rescaled(offsets, scales), weights

    def objective(self) -> Objective:
        """Return the loss on the present terms, with the present weights."""
        return Objective([self._loss_term(term) for term in self.terms])

    def loss(self, weights: np.ndarray) -> float:
        """Return the loss of these weights."""
        residual = self.objective().residual(weights)
        return float(residual @ residual)

    @property
    def stated(self) -> Statement:
        return self.prober.problem.stated

    @property
    def structure(self) -> Structure:
        results = {name: len(scales) for name, scales in self.scales.items()}
        return structure_of(self.prober, self.terms, results)

    def size(self) -> int:
        """Return at least the number of entries of the whitened residual."""
        order = int(self.norm.nu or 1) if self.norm.method == "sobolev" else 0
        total = 0
        for term in self.terms:
            free = 0 if term.kind == "observations" else len(self.model.domain) - len(term.fixed)
            total += len(term.points) * len(self.scales[term.name]) * (order + 1) ** free
        return total

    def _loss_term(self, term: Term) -> LossTerm:
        norm = self.observation_norm if term.kind == "observations" else self.norm
        shape, domain = term.shape, self.model.domain
        maps: list[Axis] = [None] * len(shape)
        for a, (name, (low, high)) in enumerate(domain.items() if term.axes else []):
            maps[a] = (
                axis_map(norm, name, (term.axes or [])[a], high - low) if a != term.ends else None
            )
        if term.ends is not None:
            maps[term.ends] = _DIFFERENCE
        if term.axes is None:  # Tied points come as two halves, of which the first stands for both.
            maps[-1] = scattered_map(norm, domain, term.points[: shape[-1]])

        scales = self.scales[term.name][:, None] if self.model.scaled else 1.0
        rows = len(self.scales[term.name])
        present = np.ones((rows, 1)) if term.target is None else ~np.isnan(term.target)
        count = len(term.points) / (1 if term.tied is None else 2) * present.mean(1, keepdims=True)
        factors = present * np.sqrt(self.weights[term.name] / np.maximum(count, 1)) / scales
        target = 0.0 if term.target is None else np.nan_to_num(term.target)

        top = None
        along = len(term.fixed) < len(domain) <= MOST_SOBOLEV_COORDINATES
        along = along and not (term.part or term.formula.integrals)
        if norm.method == "sobolev" and term.target is None and along:
            order = int(norm.nu or 1)
            top = tuple(0 if a in term.fixed else order for a in range(len(domain)))
            rates = np.ones(len(domain))
            if self.model.scaled:
                lengths = [
                    norm.length(n, high - low) for n, (low, high) in self.model.domain.items()
                ]
                rates *= math.sqrt(2 * order - 1) / np.array(lengths)
            # (1 + (w / rate)^2)^order expands into binomials.
            each = [
                math.sqrt(math.prod(math.comb(order, n) for n in index)) / np.prod(rates**index)
                for index in up_to(top)
            ]
            factors = np.outer(factors, each).reshape(-1, 1)
        sums = self.prober.sums(term) if top is None else None
        residual = Residual(
            term.formula, self.model, term.points, self.device, sums, top, term.normals
        )
        return LossTerm(term.name, residual, Whitener(shape, maps), factors, target)

    def relative_residual(self, term: Term, weights: np.ndarray) -> np.ndarray:
        """Return a term's plain residual over its natural size, (rows, *grid). NaN if missing."""
        values = values_at(
            term.formula, self.model, term.points, weights, self.device, term.normals
        )
        values -= 0 if term.target is None else term.target
        values /= self.scales[term.name][:, None]
        values = values.reshape(-1, *term.shape)
        return values if term.ends is None else np.diff(values, axis=1 + term.ends)

    def flaw_at_start(self, weights: np.ndarray) -> tuple[Term, str] | None:
        """Return a term whose residual is not finite, so that no training can start, and why."""
        for term in self.terms:
            values = self.relative_residual(term, weights).reshape(len(self.scales[term.name]), -1)
            bad = ~np.isfinite(values) & (True if term.target is None else ~np.isnan(term.target))
            if bad.any():
                point = zip(self.model.domain, term.points[bad.any(0).argmax()], strict=True)
                return term, (
                    f"{term.name} is not finite (NaN or infinite) before training, at "
                    f"{bad.any(0).sum()} of {bad.shape[1]} points, the first at "
                    f"{', '.join(f'{name}={x:g}' for name, x in point)}. Look for a division by "
                    "zero, or a root or logarithm of a negative number. The fields start "
                    "near a constant."
                )
        return None


class TrainingState(NamedTuple):
    """The best state so far: its loss and its weights, and what they belong to."""

    loss: float
    weights: np.ndarray
    discretisation: Discretisation


def _checked_norm(norm: str | Norm, problem: Problem) -> Norm:
    norm = norm if isinstance(norm, Norm) else named_norm(str(norm).lower())
    lengths = norm.length_scale if isinstance(norm.length_scale, Mapping) else {}
    if stray := set(lengths) - set(problem.domain):
        raise ValueError(
            f"length_scale names {stray.pop()!r}. Coordinates: {', '.join(problem.domain)}."
        )
    return norm


def _checked_device(device: str | torch.device) -> torch.device:
    try:
        torch.ones(1, dtype=torch.float64, device=device).cpu()
    except Exception as error:  # Each backend has an error of its own.
        raise ValueError(
            f"the device {device!r} cannot compute in float64 here: {error}"
        ) from error
    return torch.device(device)


def discretise(
    problem: Problem,
    *,
    seed: int = 0,
    norm: str | Norm | None = None,
    observation_norm: str | Norm = "l2",
    network: MLP | torch.nn.Module | None = None,
    points: Points = None,
    condition_points: Points | Sequence[Points] = None,
    weights: Mapping[str, float] | None = None,
    scale: bool = True,
    start: Start | None = None,
    device: str | torch.device = "cpu",
    as_start: bool = False,
) -> tuple[Discretisation, np.ndarray]:
    """Check and set up everything that `solve`'s arguments decide. Return the first weights too.

    A network that serves only `as_start` sees a sample of many readings, and need not be finite.
    """
    if norm is None:  # Above four coordinates packets double the time, and gain nothing.
        norm = "kp" if len(problem.domain) in DEFAULT_POINTS else "l2"
    norms = _checked_norm(norm, problem), _checked_norm(observation_norm, problem)
    if start is not None:
        if network is not None:
            raise ValueError("start brings its own network: leave `network` out.")
        model, first = warm_start(problem, start)
        if points is None and start.axes:
            points = dict(zip(problem.domain, start.axes, strict=True))
    if len(problem.domain) in DEFAULT_POINTS:
        terms = make_terms(problem, make_axes(problem.domain, points), condition_points)
        terms = [on_shape(problem.stated.geometry, off_poles(problem, term)) for term in terms]
    else:
        terms = scattered_terms(problem, points, condition_points)
    observed = observed_terms(problem, norms[1].method in ("kp", "rkhs"))
    terms += [
        sample_of(term, _MOST_READINGS // len(observed)) if as_start else term for term in observed
    ]
    if start is not None and model.scaled:
        prober = Prober(problem, model.offsets, model.scales)
    else:
        prober = field_scales(problem, terms)
    prober.check(terms)
    if start is None:
        model, first = fresh_start(prober, network, scale, seed)
    scales = {term.name: residual_scales(prober, term) for term in terms}
    if len(scales["equation"]) < len(problem.fields):
        raise ValueError(
            f"the equation returns {len(scales['equation'])} residual(s) for "
            f"{len(problem.fields)} fields. Return a tuple with one for each."
        )
    check_conflicts(prober, terms, [len(scales[term.name]) for term in terms])
    default = DEFAULT_WEIGHTS if model.scaled else dict.fromkeys(KINDS, 1.0)
    chosen = term_weights(terms, weights, default)
    where = _checked_device(device)
    result = Discretisation(
        model, prober, terms, scales, chosen, *norms, where, terms, model.scales
    )
    if not as_start and (flaw := result.flaw_at_start(first)):
        raise ValueError(flaw[1])
    return result, first
