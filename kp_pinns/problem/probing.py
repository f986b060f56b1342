"""Learning about a formula before training, by trying it on made-up fields."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from kp_pinns.calculus import Operator
from kp_pinns.problem.formulas import check_pointwise, evaluate
from kp_pinns.problem.linearisation import Differentiated, fixed_arguments
from kp_pinns.problem.statement import Problem
from kp_pinns.problem.switches import leaps_with
from kp_pinns.problem.terms import Term
from kp_pinns.problem.unknowns import Unknown

_MOST_POINTS = 20_000
_MOST_SLOPES = 2_000_000  # Of one probe, or those of a hundred fields would take gigabytes.
_FEWEST_POINTS = 3  # A formula that wrongly takes a single number passes on one.


@lru_cache(maxsize=16)
def _draws(rows: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(rows, count))


@dataclass(frozen=True)
class Probe:
    """A formula's results, (rows, N), and their derivatives by each argument, of that shape."""

    results: np.ndarray
    partials: dict[str, np.ndarray]


@dataclass(frozen=True)
class Prober:
    """Tries formulas on fields near `offsets` that vary by about `scales` across the box."""

    problem: Problem
    offsets: np.ndarray
    scales: np.ndarray

    def unit(self, index: tuple[int, ...]) -> float:
        """Return the size of a derivative of a field that varies by one across the box."""
        ranges = self.problem.domain.values()
        return math.prod((2 / (b - a)) ** n for (a, b), n in zip(ranges, index, strict=True))

    def _at_points(self, term: Term) -> tuple[dict[str, torch.Tensor], int]:
        """Return the coordinates and the known numbers where a term is probed, and at how many."""
        stated, chosen = self.problem.stated, thin(term, np.arange(len(term.points)))
        normals = term.normals
        normals = None if normals is None else np.broadcast_to(normals, term.points.shape)[chosen]
        fixed = stated.geometry.columns(term.formula, term.points[chosen], normals)
        for name, value in stated.constants.items():
            if not isinstance(value, Unknown):
                fixed[name] = torch.tensor(value, dtype=torch.float64)
        return fixed, len(chosen)

    def function(self, term: Term) -> Differentiated:
        """Return a term's formula at the points where it is probed."""
        known = self.problem.stated.constants
        key = tuple(known.items())
        if key not in term.probed:
            fixed, count = self._at_points(term)
            fixed = fixed_arguments(term.formula, fixed, known)
            term.probed[key] = Differentiated(term.formula, fixed, count)
        return term.probed[key]

    def variables(self, term: Term, noise: float, drift: float) -> dict[str, np.ndarray]:
        """Return made-up values of the unknowns and the fields, as `__call__` describes them."""
        stated, formula, count = self.problem.stated, term.formula, probed_count(term)
        rows = len(stated.unknowns) + len(formula.functions) + len(formula.derivatives)
        draws = iter(_draws(rows, count))
        guesses = {name: unknown.guess for name, unknown in stated.unknowns.items()}
        for name, (stem, index) in formula.functions.items():
            guesses[name] = stated.functions[stem].start.guess * (not any(index))
        values = {
            name: (guess or float(drift > 0)) * np.exp(drift * next(draws))
            for name, guess in guesses.items()
        }
        for name, (field, index) in formula.derivatives.items():
            values[name] = noise * self.scales[field] * self.unit(index) * next(draws)
            values[name] += 0 if any(index) else self.offsets[field]
            if name in formula.bounds:
                values[name] = values[name].clip(*formula.bounds[name])
        return values

    def __call__(self, term: Term, noise: float, drift: float = 0.0) -> Probe:
        """Evaluate at random derivatives of size `noise`, and unknowns `drift` off their guess."""
        return Probe(*self.function(term)(self.variables(term, noise, drift)))

    def check(self, terms: list[Term]) -> None:
        """Refuse formulas that training could not handle, and unknowns that have no effect."""
        idle = {*self.problem.stated.unknowns, *self.problem.stated.functions}
        for join in self.problem.stated.joins:  # A conductivity may appear only in a flux.
            idle -= join.formula.parameters
        for event in self.problem.stated.events:
            idle = idle.difference(*(formula.names for formula in event.formulas))
        for term in terms:
            values, count = self._at_points(term)
            variables = self.variables(term, noise=0.5, drift=0.0)
            values |= {n: torch.tensor(x, requires_grad=True) for n, x in variables.items()}
            check_pointwise(term.formula, values, count)
            if not self.function(term).tape(variables):  # A tape has only what autograd follows.
                self._check_slopes(term, values)
            self._check_leaps(term, variables)
            probes = [self(term, noise, 1.0) for noise in (0.5, 100.0)]
            active = {n for probe in probes for n, p in probe.partials.items() if p.any()}
            idle -= active | {
                term.formula.functions[n][0] for n in active & {*term.formula.functions}
            }
            if term.target is None and not active & set(term.formula.derivatives):
                raise ValueError(
                    f"{term.name} does not change with the fields, so training cannot lower it. "
                    "Compute it from its arguments with torch functions, without detach or NumPy."
                )
        if idle:
            raise ValueError(
                f"the unknown {min(idle)!r} changes no residual, so nothing can determine it."
            )

    def _check_leaps(self, term: Term, variables: dict[str, np.ndarray]) -> None:
        for name, unknown in self.problem.stated.unknowns.items():
            asked = name in term.formula.parameters
            if asked and leaps_with(self.function(term), variables, name, unknown):
                raise ValueError(
                    f"{term.name} leaps as the unknown {name!r} changes, as t > {name} does, and a "
                    f"fit cannot follow that. State a dose as Jump('u', by=..., t={name!r}). For a "
                    f"switch, add a field with on_t = 0 and Jump('on', by=1, t={name!r}), or use a "
                    "smooth step such as torch.sigmoid."
                )

    def _check_slopes(self, term: Term, values: dict[str, torch.Tensor]) -> None:
        """Refuse a formula whose slopes autograd cannot see, by comparing with differences."""
        probe = self(term, 0.5)
        count = probe.results.shape[1]
        sizes = {name: values[name].detach().abs().mean().item() for name in probe.partials}
        summands = np.abs(probe.results) + sum(
            np.abs(p) * sizes[n] for n, p in probe.partials.items()
        )
        for name, partial in probe.partials.items():
            step = 1e-7 * (sizes[name] or 1.0)
            ends = [
                evaluate(term.formula, values | {name: values[name] + h}, count)
                for h in (step, -step)
            ]
            change = (ends[0] - ends[1]).detach().numpy() / 2
            wrong = np.abs(change - step * partial) > 0.01 * np.abs(change) + 1e-11 * summands
            # Most points, since a kink or a jump may rightly spoil a few.
            if sizes[name] and (wrong.mean(1) > 0.5).any():
                raise ValueError(
                    f"{term.name} changes with {name!r} in a way that autograd cannot follow. "
                    "Use torch functions in float64, without detach or NumPy."
                )

    def sums(self, term: Term) -> dict[str, Operator | None]:
        """Find derivatives that a formula uses only as a sum, such as u_xx + u_yy.

        Taylor mode then carries the sum alone. Two derivatives of one field and order form a sum
        if the formula's slopes by them keep one whole ratio at every point of every probe.
        """
        asked = {n: d for n, d in term.formula.derivatives.items() if sum(d[1]) > 1}
        if len(asked) < 2 or len(term.points) > _MOST_POINTS or term.formula.integrals:
            return {}
        probes = [self(term, noise, 2.0) for noise in (0.01, 1.0, 100.0)]
        slopes = {name: np.stack([p.partials[name] for p in probes]) for name in asked}
        found: dict[str, Operator | None] = {}
        for lead in sorted(asked, key=lambda name: np.abs(slopes[name]).sum()):
            if lead in found or not slopes[lead].any():
                continue
            field, index = asked[lead]
            parts = {index: 1}
            for name, (other_field, other) in asked.items():
                if (
                    name in found
                    or other in parts
                    or (other_field, sum(other)) != (field, sum(index))
                ):
                    continue
                for multiple in (1, 2):
                    if np.allclose(slopes[name], multiple * slopes[lead], rtol=1e-14, atol=0):
                        parts[other], found[name] = multiple, None
            found[lead] = tuple(parts.items())
        return found


def probed_count(term: Term) -> int:
    """Return at how many points a term is probed."""
    most = min(_MOST_POINTS, _MOST_SLOPES // max(len(term.formula.derivatives), 1) ** 2)
    return max(min(len(term.points), most), _FEWEST_POINTS)


def thin(term: Term, values: np.ndarray) -> np.ndarray:
    """Return the entries of `values`, (..., points), at the points where `term` is probed."""
    chosen = np.linspace(0, len(term.points) - 1, probed_count(term)).round().astype(int)
    return values[..., chosen]


def off_poles(problem: Problem, term: Term) -> Term:
    """Move the grid's lines off any face on which a formula is infinite, as 1/r is on an axis."""
    if term.axes is None or term.part or term.target is not None:
        return term
    prober = Prober(problem, *np.ones((2, len(problem.fields))))
    axes = list(term.axes)
    for a, (name, ends) in enumerate(problem.domain.items()):
        if a in term.fixed or name not in term.formula.names or len(axes[a]) < 2:
            continue
        for end, inner in ((0, 1), (-1, -2)):
            moved = axes[a].copy()
            moved[end] += 0.25 * (moved[inner] - moved[end])
            lines = (term.on([*axes[:a], x[[end]], *axes[a + 1 :]]) for x in (axes[a], moved))
            on, off = (np.mean(~np.isfinite(prober(line, 0.01).results)) for line in lines)
            if axes[a][end] in ends and on > off:
                axes[a] = moved
    return term.on(axes)
