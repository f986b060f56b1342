"""Terms that an answer leaves unmet, however small its estimated error.

The estimate is the distance between two solves. Where the terms cannot all hold, both make the same
compromise, and only the residuals show it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kp_pinns.pinn import NOT_MET, Discretisation, values_at
from kp_pinns.problem import Derivative, Lineariser, Structure, Term, independent_rows
from kp_pinns.spectral.system import NEGLIGIBLE_SHARE

_POINTS = 64  # On each place, and in the domain: enough for a quantile, and for a size.
# So much of a place may be unmet unseen: the surroundings of its corners, and of jumps in its data.
_EXCUSED = 0.2
# A residual is far above the error if it is so many times that, and as many again for each order of
# derivative: the error at a boundary exceeds its mean, and each derivative multiplies it.
_FAR_ABOVE = 10.0
_ROUNDING = 1e-12  # No smaller residual is held against an answer.
_VANISHED = 0.1  # A field that stays below this share of the solver's scale for it counts as zero.
_WITHIN_CELL = 0.43  # No simple fraction, where a polynomial may be special.
_WITHIN_STRATUM = (0.25, 0.75)  # A point keeps off its stratum's ends, and so off the domain's.
_MOST_NAMED = 4  # Terms in a warning.


class _Misfit(NamedTuple):
    """The residual of a term over its summands, with its order of derivative and a place."""

    term: Term
    size: float
    order: int
    point: np.ndarray


@lru_cache(maxsize=16)
def _unit_points(dimension: int) -> np.ndarray:
    """Return points in the unit cube that are evenly spread along each axis."""
    random = np.random.default_rng(0)
    strata = np.column_stack([random.permutation(_POINTS) for _ in range(dimension)])
    return (strata + random.uniform(*_WITHIN_STRATUM, strata.shape)) / _POINTS


class _Answer:
    """The fields of an answer with polynomials, which the solver gave these `scales`."""

    def __init__(self, discretisation: Discretisation, weights: np.ndarray, scales: np.ndarray):
        assert discretisation.model.polynomials is not None
        self._discretisation, self._weights, self._scales = discretisation, weights, scales
        self._model, self._geometry = discretisation.model, discretisation.model.geometry
        self._corners = discretisation.model.polynomials.corners
        self._extent = discretisation.model.polynomials.extent
        self._estimates = self._model.estimates(weights)
        unit = _unit_points(len(self._model.domain))
        self._spread = self._extent[0] + unit * np.ptp(self._extent, axis=0)

    @cached_property
    def _widths(self) -> np.ndarray:
        """The cells' widths over the domain's, (cells, d)."""
        return (self._corners[1] - self._corners[0]) / np.ptp(self._geometry.box, axis=0)

    def _reached(self, points: np.ndarray) -> np.ndarray:
        """Say which points the cells cover. A march may have been cut short."""
        step = self._geometry.step
        return ((self._extent[0] - step <= points) & (points <= self._extent[1] + step)).all(1)

    def _few(self, term: Term) -> Term:
        """Return a term at some of its scattered points. Those of a network are unseen here."""
        kept = np.flatnonzero(self._reached(term.points))
        if len(kept) > _POINTS:
            kept = np.random.default_rng(0).choice(kept, _POINTS, replace=False)
        normals = term.normals[kept] if term.part and term.normals is not None else term.normals
        return replace(term, points=term.points[kept], axes=None, normals=normals)

    def placed(self, term: Term) -> Term:
        """Return a term at points that the solver has not seen. Tied ones come as two halves."""
        geometry, fixed = self._geometry, list(term.fixed)
        if term.tied is None and term.axes is None:
            return self._few(term.unseen or term)
        points = self._spread[: 1 if len(fixed) == len(geometry.bounds) else None].copy()
        points[:, fixed] = term.points[0, fixed]
        ends = [points]
        if term.tied is not None:
            ends.append(points.copy())
            ends[0][:, term.tied], ends[1][:, term.tied] = geometry.box[:, term.tied]
        kept = np.all([self._reached(each) & geometry.contains(each) for each in ends], axis=0)
        return replace(term, points=np.vstack([each[kept] for each in ends]), axes=None)

    def throughout(self, equation: Term) -> Term:
        """Return the equation all over the domain: an ordinary one at a point of each cell."""
        if len(self._model.domain) > 1:
            return self.placed(equation)
        lows, highs = self._corners
        return replace(equation, points=lows + _WITHIN_CELL * (highs - lows), axes=None)

    def _cell_shares(self, term: Term) -> np.ndarray:
        """Return the width across a term's place of each point's cell, over the domain's."""
        axes, step = list(term.fixed or self._geometry.axes_of(term.part)), self._geometry.step
        (lows, highs), points = self._corners, term.points[:, None]
        holds = ((lows - step <= points) & (points <= highs + step)).all(2)
        return np.where(holds, self._widths[:, axes].min(1), 1.0).min(1)

    def _relative(
        self, term: Term, jets: dict[Derivative, np.ndarray], sizes: dict[Derivative, float]
    ) -> np.ndarray:
        """Return a term's residuals over the size of their summands, (rows, N)."""
        model, formula = self._model, term.formula
        lineariser = Lineariser(
            formula, model.geometry, model.parameters, term.points, term.normals
        )
        linear = lineariser(jets.__getitem__, self._estimates)
        values, slopes = linear.values, linear.by_field
        usual = sum(np.abs(slope) * sizes[each] for each, slope in slopes.items())
        usual += np.abs(values - sum(slope * jets[each] for each, slope in slopes.items()))
        local = sum(np.abs(slope * jets[each]) for each, slope in slopes.items())
        if formula.integrals:  # Those were only probed.
            values = values_at(formula, model, term.points, self._weights, normals=term.normals)
            usual += self._discretisation.scales[term.name][:, None]
        if term.tied is not None:
            half = len(term.points) // 2
            values = values - np.roll(values, half, axis=1)
        relative = np.abs(values) / np.maximum(usual, local)
        if term.kind == "equation" and (term.fixed or term.part) and self._model.unknowns:
            # Spare conditions are usual here, as for an eigenvalue, and so are singular ends. Those
            # leave a residual, but next to no integral of it across their cell.
            relative = np.minimum(relative, np.abs(values) / usual * self._cell_shares(term))
        return np.where(np.isfinite(relative), relative, 0.0)

    def misfits(self, terms: list[Term]) -> Iterator[_Misfit]:
        """Yield how far each term is from being met, in its worst row.

        An ordinary equation adds up its residual from end to end, so there its mean counts.
        """
        inside = self._spread
        if not self._geometry.is_box:
            inside = self._few(self._discretisation.terms[0]).points
        asked = {each for term in terms for each in term.formula.derivatives.values()}
        indices = sorted({(0,) * len(self._model.domain), *(index for _, index in asked)})
        points = np.vstack([inside, *(term.points for term in terms)])
        jets = self._model.jets(self._weights, points, indices)

        typical = np.sqrt(np.mean(jets[..., : len(inside)] ** 2, axis=2))
        scales = np.where(np.isnan(self._scales), typical[:, 0], self._scales)  # If unfinished.
        vanished = np.abs(jets[:, 0]).max(1) < _VANISHED * scales
        # As in the estimate, such a field has the size at which it would matter.
        fields = np.where(vanished, scales / NEGLIGIBLE_SHARE, scales)
        units = [self._discretisation.prober.unit(index) for index in indices]
        typical = np.fmax(typical, np.outer(fields, units))
        places = {(field, index): (field, indices.index(index)) for field, index in asked}
        sizes = {each: typical[place] for each, place in places.items()}

        start = len(inside)
        for term in terms:
            own = jets[..., start : start + len(term.points)]
            start += len(term.points)
            wanted = term.formula.derivatives.values()
            worst = self._relative(term, {each: own[places[each]] for each in wanted}, sizes).max(0)
            at = np.argsort(worst)[math.floor((1 - _EXCUSED) * (len(worst) - 1))]
            size = worst[at]
            if term.kind == "equation" and not term.fixed and len(self._model.domain) == 1:
                parts = worst * self._widths[:, 0]
                at, size = parts.argmax(), parts.sum()
            order = max((sum(index) for _, index in wanted), default=0)
            yield _Misfit(term, float(size), order, term.points[at])


def _is_surplus(discretisation: Discretisation, structure: Structure, term: Term) -> bool:
    """Say whether more conditions hold across a term's place than the orders call for."""
    geometry, orders = discretisation.model.geometry, structure.orders
    if structure.free:
        return False
    if len(term.fixed) > 1:  # On the boundary a point may be singular, and pin a pressure.
        point, axes = term.points[:1], list(term.fixed)
        inner = ((geometry.box[0] < point) & (point < geometry.box[1]))[0, axes].all()
        return bool(inner and (geometry.is_box or not geometry.region.on(None, point)[0]))
    across = [
        other
        for other in discretisation.terms
        if other.kind == "conditions" and (other.fixed, other.part) == (term.fixed, term.part)
    ]
    counts = [len(discretisation.scales[other.name]) for other in across]
    if term.part:  # A wall takes half of the conditions across it.
        highest = orders[:, list(geometry.axes_of(term.part))].max(1)
        return bool(sum(counts) > np.ceil(highest / 2).sum())
    most = int(orders[:, term.fixed[0]].sum())
    return sum(counts) > most and independent_rows(discretisation.prober, across, counts) > most


def _is_stepped_from(discretisation: Discretisation, structure: Structure, term: Term) -> bool:
    """Say whether a term gives a rate that the method of lines has started from.

    A step takes that rate exactly, but stores only the field, whose polynomial has another slope.
    """
    polynomials = discretisation.model.polynomials
    if polynomials is None or structure.time is None or term.fixed != structure.time[:1]:
        return False
    has_rate = any(index[term.fixed[0]] for _, index in term.formula.derivatives.values())
    return has_rate and all(slab.cells[0].full for slab in polynomials.slabs)


def _warning(coordinates: list[str], misfits: list[_Misfit], surplus: list[Term]) -> str:
    worst = {each.term.name: each for each in sorted(misfits, key=lambda each: each.size)}
    listed = []
    for misfit in sorted(worst.values(), key=lambda each: -each.size)[:_MOST_NAMED]:
        place = ", ".join(f"{n} = {x:.6g}" for n, x in zip(coordinates, misfit.point, strict=True))
        listed.append(f"{misfit.term.name}, by {misfit.size:.1e} at {place}")
    if more := len(worst) - len(listed):
        listed.append(f"and {more} more")
    names = ", ".join(term.name for term in surplus[:_MOST_NAMED])
    if len(surplus) > _MOST_NAMED:
        names += ", ..."
    cause = f" The conditions are more than the equation's order calls for ({names})."
    return (
        f"The problem is not met, relative to the terms' own sizes: {'; '.join(listed)}."
        f"{cause if surplus else ''} Check that the conditions and the equation can all hold, and "
        "drop or correct one that cannot."
    )


def unmet_terms(
    discretisation: Discretisation,
    structure: Structure,
    weights: np.ndarray,
    scales: np.ndarray,
    errors: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, list[str]]:
    """Return the estimated `errors`, raised to any residual that is far above them, and a warning.

    The warning names the terms whose residual is also over `limit`. `scales` are the fields' sizes
    in the solve.
    """
    equation, *others = discretisation.terms
    answer = _Answer(discretisation, weights, scales)
    others = [term for term in others if not _is_stepped_from(discretisation, structure, term)]
    conditions = [answer.placed(term) for term in others if term.kind == "conditions"]
    conditions = [term for term in conditions if len(term.points)]
    conditions = [term for term in conditions if not discretisation.stated.jumps_at(term.points)]
    if not conditions:
        return errors, []
    surplus = [term for term in conditions if _is_surplus(discretisation, structure, term)]
    # The solver may meet such conditions at the equation's cost: beside them, or all the way.
    equations = [answer.throughout(equation)] if surplus else []
    equations += [
        replace(equation, points=term.points, axes=None, fixed=term.fixed, part=term.part)
        for term in surplus
        if not term.summed
    ]
    with np.errstate(all="ignore"):
        misfits = list(answer.misfits(conditions + [e for e in equations if len(e.points)]))

    error = NOT_MET if np.isnan(errors).all() else np.nanmax(errors)
    hidden, named = 0.0, []
    for misfit in misfits:
        far_above = misfit.size > max(_FAR_ABOVE ** (1 + misfit.order) * error, _ROUNDING)
        if far_above:
            hidden = max(hidden, misfit.size)
        # An estimate that draws a warning already does not say that a surplus is to blame.
        to_blame = bool(surplus) and error > limit and misfit.size > NOT_MET
        if to_blame or (far_above and misfit.size > limit):
            named.append(misfit)
    warnings = [_warning(list(discretisation.model.domain), named, surplus)] if named else []
    return np.maximum(errors, hidden), warnings
