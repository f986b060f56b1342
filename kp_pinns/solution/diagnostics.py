"""Whether a solution's fields can be trusted, judged without knowing the true ones."""

from __future__ import annotations

import numpy as np

from kp_pinns.inverse import FitAnswer
from kp_pinns.pinn import NOT_MET, Discretisation
from kp_pinns.problem import Lineariser, Structure, Term
from kp_pinns.solution import obstacles, poles, spikes, unmet
from kp_pinns.spectral import Scanner, jumping_coefficient, unjoined_materials
from kp_pinns.stages import DOUBTFUL, Outcome

# Residuals here are relative: over the size that the fields' variation gives them.
POOR_FIT = 0.25
OVERFIT_RATIO = 20.0
NEGLIGIBLE = 1e-8
_ALWAYS_WARNED = 0.01  # An error above this draws a warning, however loose the tolerance.
_ROUGH = 0.02
_VANISHED = 1e-3  # of its scale, below which a homogeneous problem's field is the zero solution

Table = dict[str, tuple[float, float]]


class SolutionWarning(UserWarning):
    """A reason not to trust a solution. `Solution.warnings` keeps them all."""


def _residual_warnings(terms: list[Term], table: Table) -> list[str]:
    """Return what the residuals of a network alone say against it."""
    stated = {term.name: table[term.name] for term in terms if term.target is None}
    limit = max(OVERFIT_RATIO * max(training for training, _ in stated.values()), NEGLIGIBLE)
    not_met = [f"{n}: {np.fmax(*r):.1e}" for n, r in stated.items() if not np.fmax(*r) <= NOT_MET]
    overfitted = [f"{n}: {r[1]:.1e} against {r[0]:.1e}" for n, r in stated.items() if r[1] > limit]
    findings = [
        (
            not_met,
            f"The problem is not met: a relative residual is over {NOT_MET:g}",
            "Check that the conditions and observations can all hold.",
        ),
        (
            overfitted,
            "The residual is far larger between the training points than on them",
            "Use more points.",
        ),
    ]
    return [f"{what} ({'; '.join(found)}). {remedy}" for found, what, remedy in findings if found]


def _fit_warnings(terms: list[Term], table: Table) -> list[str]:
    """Return the doubts about a fit by a network alone."""
    observed = [term.name for term in terms if term.target is not None]
    poor = [f"{name}: {table[name][0]:.0%}" for name in observed if table[name][0] > POOR_FIT]
    message = (
        f"The fit is poor: the misfit is much of the field's variation ({'; '.join(poor)})."
        " Unless the data is that noisy, check the equation, the units and the guesses."
    )
    told = any(s.data and (s.data.sigma or s.data.relative or s.data.correlated) for s in terms)
    unused = (
        "This fit is a network's, which ignores what Measurements says of the noise. Leave adapt, "
        "estimate, optimizer, weights and the budget at their defaults."
    )
    return [message] * bool(poor) + [unused] * told


def _misleading(
    discretisation: Discretisation, structure: Structure, weights: np.ndarray
) -> list[str]:
    """Return what is wrong with the statement itself, which no residual can reveal."""
    names, found = list(discretisation.model.domain), []
    for a, (needed, given) in structure.lacking.items():
        found.append(
            f"The equation has order {needed} in {names[a]}, but {given} condition(s) along "
            f"{names[a]}. The solution is not unique, and this is one of many. Add what is missing."
        )
    if structure.bare:
        more = f", and {len(structure.bare) - 4} more" * (len(structure.bare) > 4)
        found.append(
            f"No condition holds on {'; '.join(structure.bare[:4])}{more}. The solution is not "
            "unique, and this is one of many. For an insulated wall, state that u_n vanishes."
        )
    scanner = Scanner(discretisation.prober, discretisation.model.estimates(weights))
    known = scanner, discretisation.terms, structure
    if jump := jumping_coefficient(*known) or unjoined_materials(*known):
        where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(names, jump[1], strict=True))
        found.append(
            f"The coefficient of {jump[0]} jumps at {where}. As stated, the slope is continuous "
            "there, not the flux. If two materials meet, give the coefficient as Piecewise, and "
            "say with Continuous what carries across."
        )
    return found


def _has_source(discretisation: Discretisation, weights: np.ndarray) -> bool:
    """Say whether the cells have found a source that fell between the network's points."""
    model, formula = discretisation.model, discretisation.terms[0].formula
    if not model.polynomials or formula.integrals:
        return False
    middles = np.mean(model.polynomials.corners, axis=0)
    middles = middles[model.geometry.contains(middles)]
    if not len(middles):
        return False
    equation = Lineariser(formula, model.geometry, model.parameters, middles, None)
    at_zero = equation(lambda _: np.zeros(len(middles)), model.estimates(weights)).values
    return bool(at_zero[np.isfinite(at_zero)].any())


def _is_zero(discretisation: Discretisation, structure: Structure, weights: np.ndarray) -> bool:
    points = discretisation.terms[0].points
    values = discretisation.model.jets(weights, points, [(0,) * points.shape[1]])[:, 0]
    is_small = (_VANISHED * discretisation.first_scales > np.abs(values).T).all()
    return bool(structure.homogeneous and is_small) and not _has_source(discretisation, weights)


def _accuracy(
    outcome: Outcome, fields: tuple[str, ...], errors: np.ndarray, tolerance: float | None
) -> str:
    limit = min(tolerance or DOUBTFUL, _ALWAYS_WARNED)
    listed = ", ".join(f"{n}: {e:.1e}" for n, e in zip(fields, errors, strict=True) if e > limit)
    if not listed:
        return ""
    what = (
        f"The tolerance of {tolerance:g} was not met"
        if limit == tolerance
        else "The answer is inaccurate"
    )
    remedy = (
        ""
        if outcome.answer
        else " This is a network alone: leave adapt, optimizer and weights at their defaults."
    )
    if outcome.stop.status in ("max_iterations", "max_seconds", "callback"):
        remedy = " Give the run a larger budget."
    elif "max_seconds" in outcome.stop.message:
        remedy = " Give max_seconds to go on."
    elif obstacles.lacked_memory(outcome):
        remedy = f" {obstacles.LESS_MEMORY}"
    return f"{what}: the estimated relative error is over {limit:g} ({listed}).{remedy}"


def judge(
    outcome: Outcome, k: int, table: Table, tolerance: float | None
) -> tuple[np.ndarray, str, list[str]]:
    """Return problem k's estimated errors, why any is NaN, and the doubts about its fields."""
    (_, weights, discretisation), structure = outcome.states[k], outcome.structures[k]
    errors, obstacle, answer = outcome.errors[k], outcome.obstacle, outcome.answer
    fields, doubts = discretisation.model.fields, _misleading(discretisation, structure, weights)
    remedy = obstacles.remedy_for(outcome)
    if outcome.stop.status == "diverged":
        doubts.append(
            f"Training diverged. {outcome.stop.message} These are the best weights before that."
        )
    if _is_zero(discretisation, structure, weights):
        doubts.append(
            "The answer is zero everywhere, which meets any homogeneous problem. For another "
            "solution, such as an eigenfunction, add a condition that fixes its size."
        )
        return np.full(len(fields), np.nan), "the answer is zero", doubts
    if answer and answer.undetermined[k].any():
        open_ = " and ".join(
            repr(n) for n, o in zip(fields, answer.undetermined[k], strict=True) if o
        )
        doubts.append(
            f"The solution is not unique: {open_} can change while every term stays met, as a "
            "pressure can by a constant. If there is any, this is one of many. Add a condition "
            "that fixes it."
        )
        obstacle = "the problem does not determine it"
        errors = np.where(answer.undetermined[k], np.nan, errors)
    elif np.isnan(errors).any() and obstacle and not structure.lacking:
        doubt = f"The error could not be estimated, as {obstacle}. Do not rely on this answer."
        if remedy and not discretisation.model.is_unfinished:  # That has a warning of its own.
            doubt += f" {remedy}"
        doubts.append(doubt)
    errors, outside = obstacles.out_of_bounds(discretisation, weights, errors)
    doubts += [*obstacles.unfinished(discretisation.model, outcome), *outside]
    pole = "" if structure.linear else poles.passed_pole(discretisation, weights, errors.max())
    clashes: list[str] = []
    if pole:
        errors, obstacle = np.full(len(fields), np.nan), "a field has passed a pole of the equation"
        doubts.append(pole)
    elif answer:
        limit = min(tolerance or DOUBTFUL, _ALWAYS_WARNED)
        solved = discretisation, structure, weights, answer.scales[k]
        errors, clashes = unmet.unmet_terms(*solved, errors, limit)
        if not clashes:
            errors, clashes = spikes.missed_feature(*solved, errors, limit)
        doubts += clashes
    if discretisation.model.is_unfinished or not errors.max() <= (tolerance or DOUBTFUL):
        doubts += obstacles.high_index(discretisation)
    if not clashes and (inaccurate := _accuracy(outcome, fields, errors, tolerance)):
        doubts.append(inaccurate)
    # A corrected answer that is merely rough has large residuals at its kinks, and rightly so.
    explained = pole or clashes or remedy or discretisation.model.is_unfinished
    if not errors.max() <= (_ROUGH if answer else DOUBTFUL) and not explained:
        doubts += _residual_warnings(discretisation.terms, table)
    return (
        errors,
        obstacle,
        doubts
        + ([] if isinstance(answer, FitAnswer) else _fit_warnings(discretisation.terms, table)),
    )
