"""From a problem's sites to the loss that an optimiser sees."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from kp_pinns.discretisation.grids import (
    DEFAULT_POINTS,
    Points,
    Site,
    make_axes,
    make_sites,
    observed_sites,
)
from kp_pinns.discretisation.model import Model
from kp_pinns.discretisation.norms import Axis, Norm, Whitener, axis_map, named_norm, scattered_map
from kp_pinns.discretisation.objective import Objective, Term
from kp_pinns.discretisation.probing import Prober, off_poles
from kp_pinns.discretisation.residuals import Residual, values_at
from kp_pinns.discretisation.scaling import field_scales, residual_scales
from kp_pinns.discretisation.scattered import on_shape, scattered_sites
from kp_pinns.discretisation.starting import Start, fresh_start, warm_start
from kp_pinns.networks import MLP, TanhNetwork, up_to
from kp_pinns.problem import Problem, Statement, finite_number

_DIFFERENCE = np.array([[-1.0, 1.0]])
_OUTGROWN = 3.0  # a field whose range is off its scale by this factor gets a new one
MOST_SOBOLEV_COORDINATES = 4  # Its mixed derivatives double in number with each.
KINDS = ("equation", "conditions", "observations")
DEFAULT_WEIGHTS = {"equation": 1.0, "conditions": 10.0, "observations": 1.0}


def term_weights(
    sites: list[Site], given: Mapping[str, float] | None, default: Mapping[str, float]
) -> dict[str, float]:
    """Return each term's weight: its own if given, else its kind's, else the default."""
    given = dict(given or {})
    names = dict.fromkeys([*KINDS, *(site.name for site in sites)])
    for name, weight in given.items():
        if name not in names:
            raise ValueError(f"weights names {name!r}. Terms: {', '.join(map(repr, names))}.")
        if finite_number(weight, f"the weight of {name!r}") < 0:
            raise ValueError(f"the weight of {name!r} must not be negative.")
    return {s.name: float(given.get(s.name, given.get(s.kind, default[s.kind]))) for s in sites}


@dataclass(frozen=True)
class Discretisation:
    """Everything that decides the loss. `scales` holds each site's natural residual sizes.

    `first_sites` and `first_scales` are the sites and the fields' scales that the run began with.
    """

    model: Model
    prober: Prober
    sites: list[Site]
    scales: dict[str, np.ndarray]
    weights: dict[str, float]
    norm: Norm
    observation_norm: Norm
    device: torch.device
    first_sites: list[Site]
    first_scales: np.ndarray

    def rescaled(self, offsets: np.ndarray, scales: np.ndarray) -> Discretisation:
        """Return this with new scales of the fields, and the residuals' that follow from them."""
        model = replace(self.model, offsets=offsets, scales=scales)
        prober = replace(self.prober, offsets=offsets, scales=scales)
        # On the first grids, so that the result does not depend on when this is called.
        sizes = {site.name: residual_scales(prober, site) for site in self.first_sites}
        return replace(self, model=model, prober=prober, scales=sizes)

    def at_estimates(self, weights: np.ndarray) -> Discretisation:
        """Return a copy whose residuals' sizes come from the estimates, not from the guesses."""
        problem = copy.copy(self.prober.problem)
        problem.stated = replace(problem.stated, constants={**self.model.parameter_values(weights)})
        prober = replace(self.prober, problem=problem)
        return replace(self, scales={s.name: residual_scales(prober, s) for s in self.sites})

    def following_fields(self, weights: np.ndarray) -> tuple[Discretisation, np.ndarray] | None:
        """Rescale fields that have outgrown their scales, with weights for the same fields.

        A scale never falls below the first guess, since a field may rightly be constant.
        """
        model = self.model
        if not model.scaled or not isinstance(model.network, TanhNetwork):
            return None
        fields = self.prober.problem.stated.names.quantities(model.fields, "fields")
        values = values_at(fields, model, self.sites[0].points, weights, self.device)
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
        """Return the loss on the present sites, with the present weights."""
        return Objective([self._term(site) for site in self.sites])

    def loss(self, weights: np.ndarray) -> float:
        """Return the loss of these weights."""
        residual = self.objective().residual(weights)
        return float(residual @ residual)

    @property
    def stated(self) -> Statement:
        return self.prober.problem.stated

    def size(self) -> int:
        """Return at least the number of entries of the whitened residual."""
        order = int(self.norm.nu or 1) if self.norm.method == "sobolev" else 0
        total = 0
        for site in self.sites:
            free = 0 if site.kind == "observations" else len(self.model.domain) - len(site.fixed)
            total += len(site.points) * len(self.scales[site.name]) * (order + 1) ** free
        return total

    def _term(self, site: Site) -> Term:
        norm = self.observation_norm if site.kind == "observations" else self.norm
        shape, domain = site.shape, self.model.domain
        maps: list[Axis] = [None] * len(shape)
        for a, (name, (low, high)) in enumerate(domain.items() if site.axes else []):
            maps[a] = (
                axis_map(norm, name, (site.axes or [])[a], high - low) if a != site.ends else None
            )
        if site.ends is not None:
            maps[site.ends] = _DIFFERENCE
        if site.axes is None:  # Tied points come as two halves, of which the first stands for both.
            maps[-1] = scattered_map(norm, domain, site.points[: shape[-1]])

        scales = self.scales[site.name][:, None] if self.model.scaled else 1.0
        rows = len(self.scales[site.name])
        present = np.ones((rows, 1)) if site.target is None else ~np.isnan(site.target)
        count = len(site.points) / (1 if site.tied is None else 2) * present.mean(1, keepdims=True)
        factors = present * np.sqrt(self.weights[site.name] / np.maximum(count, 1)) / scales
        target = 0.0 if site.target is None else np.nan_to_num(site.target)

        top = None
        along = len(site.fixed) < len(domain) <= MOST_SOBOLEV_COORDINATES
        along = along and not (site.part or site.formula.integrals)
        if norm.method == "sobolev" and site.target is None and along:
            order = int(norm.nu or 1)
            top = tuple(0 if a in site.fixed else order for a in range(len(domain)))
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
        sums = self.prober.sums(site) if top is None else None
        residual = Residual(
            site.formula, self.model, site.points, self.device, sums, top, site.normals
        )
        return Term(site.name, residual, Whitener(shape, maps), factors, target)

    def relative_residual(self, site: Site, weights: np.ndarray) -> np.ndarray:
        """Return a site's plain residual over its natural size, (rows, *grid). NaN if missing."""
        values = values_at(
            site.formula, self.model, site.points, weights, self.device, site.normals
        )
        values -= 0 if site.target is None else site.target
        values /= self.scales[site.name][:, None]
        values = values.reshape(-1, *site.shape)
        return values if site.ends is None else np.diff(values, axis=1 + site.ends)

    def check_start(self, weights: np.ndarray) -> None:
        """Refuse to train from a residual that is not finite."""
        for site in self.sites:
            values = self.relative_residual(site, weights).reshape(len(self.scales[site.name]), -1)
            bad = ~np.isfinite(values) & (True if site.target is None else ~np.isnan(site.target))
            if bad.any():
                point = zip(self.model.domain, site.points[bad.any(0).argmax()], strict=True)
                raise ValueError(
                    f"{site.name} is not finite (NaN or infinite) before training, at "
                    f"{bad.any(0).sum()} of {bad.shape[1]} points, the first at "
                    f"{', '.join(f'{name}={x:g}' for name, x in point)}. Look for a division by "
                    "zero, or a root or logarithm of a negative number. The fields start "
                    "near a constant."
                )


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
) -> tuple[Discretisation, np.ndarray]:
    """Check and set up everything that `solve`'s arguments decide. Return the first weights too."""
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
        sites = make_sites(problem, make_axes(problem.domain, points), condition_points)
        sites = [on_shape(problem.stated.geometry, off_poles(problem, site)) for site in sites]
    else:
        sites = scattered_sites(problem, points, condition_points)
    sites += observed_sites(problem, norms[1].method in ("kp", "rkhs"))
    if start is not None and model.scaled:
        prober = Prober(problem, model.offsets, model.scales)
    else:
        prober = field_scales(problem, sites)
    prober.check(sites)
    if start is None:
        model, first = fresh_start(prober, network, scale, seed)
    scales = {site.name: residual_scales(prober, site) for site in sites}
    if len(scales["equation"]) < len(problem.fields):
        raise ValueError(
            f"the equation returns {len(scales['equation'])} residual(s) for "
            f"{len(problem.fields)} fields. Return a tuple with one for each."
        )
    default = DEFAULT_WEIGHTS if model.scaled else dict.fromkeys(KINDS, 1.0)
    chosen = term_weights(sites, weights, default)
    where = _checked_device(device)
    result = Discretisation(
        model, prober, sites, scales, chosen, *norms, where, sites, model.scales
    )
    result.check_start(first)
    return result, first
