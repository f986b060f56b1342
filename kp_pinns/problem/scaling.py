"""The natural size of each field and residual, so that training never sees real units."""

from __future__ import annotations

from itertools import compress

import numpy as np

from kp_pinns.problem.names import Derivative
from kp_pinns.problem.probing import Probe, Prober, thin
from kp_pinns.problem.statement import Problem
from kp_pinns.problem.terms import Term

# A source term shows the size of a derivative; the field itself is usually some times smaller.
_FORCING_SHARE = 0.25
_LONGEST_CHAIN = 12  # Of fields that drive each other. Each link costs a probe; the rest get 1.


def _rms(values: np.ndarray) -> np.ndarray:
    """Return the root mean square of the finite values along the last axis."""
    finite = np.isfinite(values)
    return np.sqrt((np.where(finite, values, 0) ** 2).sum(-1) / np.maximum(finite.sum(-1), 1))


def _slopes(term: Term, probe: Probe) -> np.ndarray:
    """Return the slopes by the derivatives of fields that a term asks for, (those, rows, N)."""
    own = [probe.partials[name] for name in term.formula.derivatives]
    return np.reshape(own, (len(own), *probe.results.shape))


def _sensitivity(prober: Prober, term: Term, probe: Probe) -> np.ndarray:
    """Return how far each residual moves as each field varies by one, (fields, rows)."""
    squares = np.zeros((len(prober.scales), len(probe.results)))
    sizes = _rms(_slopes(term, probe))
    for (field, index), size in zip(term.formula.derivatives.values(), sizes, strict=True):
        squares[field] += (size * prober.unit(index)) ** 2
    return np.sqrt(squares)


def _misfit(term: Term, probe: Probe) -> np.ndarray:
    return probe.results - (0 if term.target is None else thin(term, term.target))


def _used(term: Term, probe: Probe) -> list[dict[str, Derivative]]:
    """Return the derivatives that move each row."""
    asked = list(term.formula.derivatives.items())
    moves = np.asarray(_slopes(term, probe).any(2))  # (derivatives, rows)
    return [dict(compress(asked, own)) for own in moves.T.tolist()]


def _stated_values(prober: Prober, terms: list[Term]) -> list[np.ndarray]:
    """Return the values of each field that conditions and observations state outright."""
    values: list[list[float]] = [[] for _ in prober.scales]
    for term in terms:
        probe = prober(term, 0.0)
        rows = zip(_misfit(term, probe), _used(term, probe), strict=True)
        for row, (misfit, used) in enumerate(rows):
            for name, (field, index) in used.items():
                if len(used) == 1 and not any(index):
                    stated = -misfit / probe.partials[name][row]
                    values[field] += stated[np.isfinite(stated)].tolist()
    return [np.array(each) for each in values]


def _forced_sizes(prober: Prober, terms: list[Term], noise: float) -> np.ndarray:
    """Return how much each field must vary for its derivatives to balance the other terms."""
    sizes = np.zeros(len(prober.scales))
    for term in terms:
        probe = prober(term, noise)
        sensitivity = _sensitivity(prober, term, probe)
        misfits = _rms(_misfit(term, probe))
        for row, named in enumerate(_used(term, probe)):
            used = named.values()
            highest = max((sum(index) for _, index in used), default=0)
            for field in {field for field, index in used if sum(index) == highest}:
                if sensitivity[field, row]:
                    sizes[field] = max(sizes[field], misfits[row] / sensitivity[field, row])
    return sizes


def _normalised(problem: Problem, term: Term, offsets: np.ndarray, scales: np.ndarray) -> float:
    """Return the constant that the fields with no scale must have to meet an integral condition."""
    sizes, still = np.logspace(-30, 30, 61), np.zeros(len(scales))
    probers = (Prober(problem, np.where(scales > 0, offsets, size), still) for size in sizes)
    signs = np.sign([prober(term, 0.0).results.mean(1) for prober in probers])
    crossed = np.flatnonzero((signs != signs[0]).any(1))
    return float(sizes[crossed[0]]) if len(crossed) else 0.0


def field_scales(problem: Problem, terms: list[Term]) -> Prober:
    """Estimate the middle and the half-range of each field from the problem's statement."""
    count = len(problem.fields)
    terms = [term for term in terms if term.tied is None]
    zero = Prober(problem, np.zeros(count), np.zeros(count))
    stated = _stated_values(zero, terms[1:])
    offsets = np.array([(v.max() + v.min()) / 2 if v.size else 0.0 for v in stated])
    scales = np.array([np.ptp(v) / 2 if v.size else 0.0 for v in stated])
    observed = [
        v.size > 2 and np.ptp(v) > 0
        for v in _stated_values(zero, [s for s in terms if s.target is not None])
    ]

    prober = Prober(problem, offsets, scales)
    from_data = _forced_sizes(prober, [s for s in terms if s.target is not None], 0.0)
    forced = np.where(from_data > 0, from_data, _FORCING_SHARE * _forced_sizes(prober, terms, 0.0))
    scales = np.where(observed, scales, np.maximum(scales, forced))
    scales = np.where(scales > 1e-12 * np.abs(offsets), scales, np.abs(offsets))
    for event in problem.stated.events:
        if isinstance(event.by, float) and not any(event.target[1]):
            scales[event.target[0]] = max(scales[event.target[0]], abs(event.by))
    for term in terms:
        if term.summed and not scales.all():
            scales = np.where(scales > 0, scales, _normalised(problem, term, offsets, scales))
    # What is still without a size is driven by the other fields alone.
    for _ in range(min(count - 1, _LONGEST_CHAIN)):
        if scales.all():
            break
        driven = _FORCING_SHARE * _forced_sizes(Prober(problem, offsets, scales), terms, 1.0)
        scales = np.where(scales > 0, scales, driven)
    scales = np.where(scales > 0, scales, 1.0)
    for name, (lower, upper) in problem.stated.names.bounds.items():
        field = problem.fields.index(name)
        scales[field] = min(scales[field], upper - lower)
        offsets[field] = np.clip(offsets[field], lower, upper)
    return Prober(problem, offsets, scales)


def residual_scales(prober: Prober, term: Term) -> np.ndarray:
    """Return how far each of a term's residuals moves as the fields vary by their scales."""
    for noise in (0.5, 1e-3):  # the smaller, for a formula that is undefined on wider values
        sensitivity = _sensitivity(prober, term, prober(term, noise))
        scales = np.linalg.norm(prober.scales[:, None] * sensitivity, axis=0)
        if scales.all():
            break
    return np.where(scales > 0, scales, 1.0)
