"""A solution's fit, set up again from its problem, for the profile likelihood of an unknown."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kp_pinns.arguments import finite_number
from kp_pinns.control import WorkMeter
from kp_pinns.inverse import LEAST_FREEDOM
from kp_pinns.inverse.descent import descend
from kp_pinns.inverse.fitting import Fit, Iterate
from kp_pinns.inverse.likelihood import sum_of_squares
from kp_pinns.inverse.marginal_likelihood import Posterior
from kp_pinns.inverse.profiling import FTest, Profile
from kp_pinns.isolation import isolated
from kp_pinns.pinn import discretise
from kp_pinns.problem import Estimates, Problem, unknown_weight
from kp_pinns.solution.report import Report
from kp_pinns.spectral import RIDGE, Context, Scanner, Unsolved, find_features, forward, ridge_for
from kp_pinns.stages import context_of

# The fields are solved as accurately as the solution's own, within this range.
_TOLERANCES = (1e-11, 1e-4)
# If the noise is high, they need only be within these shares of it, and of the readings.
_BELOW_NOISE = 1e-4
_COARSEST = 1e-6
_SAME = 1e-3  # The root of the sum of squares must come out again to this share.
# Where readings stand in for the conditions of a partial equation, the misfit depends on the cells.
_SAME_WITHOUT_CONDITIONS = 0.05


def _check(report: Report, name: str, problem: Problem, level: float) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"profile needs the Problem that was solved, not {type(problem).__name__}, as in "
            'solution.profile("k", problem).'
        )
    if not 0 < finite_number(level, "level") < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level}.")
    model = report.predictor.model
    if not report.inference.statistics:
        raise ValueError(
            "this solution is no fit to readings on the solved equation, so it has no profile. "
            "That needs observations, and the default method, adapt, optimizer and weights. If it "
            "is from a file of an older release, solve the problem again."
        )
    if not isinstance(name, str) or name not in model.unknowns:
        hint = " For an unknown function, use band." if name in list(model.curves) else ""
        raise ValueError(
            f"{name!r} is not an unknown constant. Unknowns: "
            f"{', '.join(model.unknowns) or 'none'}.{hint}"
        )
    model.check_matches(problem)


def _restored(report: Report, problem: Problem, tolerance: float) -> tuple[Context, Estimates]:
    """Return the problem as the spectral solver sees it, and the solution's estimates."""
    own = report.predictor.model
    discretisation, weights = discretise(problem, start=report.start, as_start=True)
    model = discretisation.model
    stated, fitted = [*model.unknowns, *model.curves], [*own.unknowns, *own.curves]
    if set(model.unknowns) != set(own.unknowns) or set(model.curves) != set(own.curves):
        raise ValueError(
            f"this is not the problem that was solved: its unknowns are "
            f"{', '.join(stated) or 'none'}, and the solution's are {', '.join(fitted)}."
        )
    guesses, values = model.estimates(weights), own.parameter_values(report.predictor.weights)
    found = [
        unknown_weight(u, np.array(values[n]), model.scaled) for n, u in model.unknowns.items()
    ]
    curves = {n: replace(own.curves[n], stated=c.stated) for n, c in model.curves.items()}
    estimates = replace(guesses, weights=np.array(found), curves=curves)
    structure = discretisation.structure
    scanner = Scanner(discretisation.prober, estimates)
    features = find_features(scanner, discretisation.terms, structure)
    background = None
    if report.method == "network+spectral":
        background = partial(model.network_jets, weights)
    context = context_of(discretisation, structure, features, background, WorkMeter(), tolerance)
    return context, estimates


def _require_same_count(report: Report, fit: Fit) -> None:
    count = sum(len(each.values) for each in fit.readings.values())
    fitted = report.inference.statistics["readings"]
    if count != fitted:
        hint = " A joint fit by solve_together has no profile." if 0 < count < fitted else ""
        raise ValueError(
            f"this is not the problem that was solved: it has {count} readings, and the fit had "
            f"{fitted}.{hint}"
        )


def _require_same_misfit(report: Report, fit: Fit, iterate: Iterate, tolerance: float) -> None:
    (context,) = fit.contexts
    fitted = report.inference.statistics["sum_of_squares"]
    found = sum_of_squares(fit, fit.posterior(iterate, tolerance))
    numerical = sum(np.sum(each.numerical_rows(tolerance) ** 2) for each in fit.readings.values())
    share = _SAME_WITHOUT_CONDITIONS if context.structure.free and context.dimension > 1 else _SAME
    if abs(math.sqrt(found) - math.sqrt(fitted)) > share * math.sqrt(fitted) + math.sqrt(numerical):
        raise ValueError(
            f"this is not the problem that was solved: its sum of squares is {found:.6g}, and the "
            f"fit's was {fitted:.6g}. Its readings, their noise or its equation differ."
        )


def _refitted(report: Report, problem: Problem, tolerance: float) -> tuple[Fit, Iterate, Iterate]:
    """Return the fit, the solution's point in it, and the minimum that is reached from there."""
    context, estimates = _restored(report, problem, tolerance)
    fit = Fit([context], estimates, [RIDGE])
    _require_same_count(report, fit)
    cells = report.predictor.model.cells_for(context.geometry)
    inputs = fit.inputs(0, estimates)
    guess = partial(context.jets, cells.slabs) if cells and not context.background else None
    fit = Fit([context], estimates, [ridge_for(context, inputs, guess)])
    slabs = forward(
        context,
        fit.inputs(0, estimates),
        fit.resolution(0, tolerance),
        None,
        cells.slabs if cells else (),
    )
    reported = fit.iterate(estimates, [slabs], None, tolerance)
    if not context.structure.free:
        _require_same_misfit(report, fit, reported, tolerance)
    # A file holds neither the kernels as a fit needs them, nor the free values. This finds both.
    best, _ = descend(fit, reported, tolerance, lambda _: None)
    if context.structure.free:
        _require_same_misfit(report, fit, best, tolerance)
    return fit, best if context.structure.free else reported, best


def _is_exact(fit: Fit, tolerance: float) -> bool:
    """Say whether all noise may be the fields' own error, which a profile would then follow."""
    return all(
        fit.covariances[name].level < each.numerical_rows(tolerance).min()
        for name, each in fit.readings.items()
    )


def _widening(best: Iterate, posterior: Posterior, index: int, standard_error: float) -> float:
    """Return the factor by which a solution's standard error exceeds that of the profile's fit.

    The profile holds the kernel of correlated noise fixed, and the cells that regularise a fit
    without conditions. The standard error allows for the doubt about both, and so must an interval.
    """
    correlated = any(covariance.ratio for covariance in posterior.covariances.values())
    if not correlated and not any(sweep.regularised for sweep in best.sweeps):
        return 1.0
    own = np.linalg.norm(posterior.factor[index]) * abs(best.estimates.slopes[index])
    return max(standard_error / float(own), 1.0) if own and standard_error < math.inf else 1.0


def profile(
    report: Report, name: str, problem: Problem, level: float
) -> tuple[tuple[float, float], list[str]]:
    """Return the interval of `Solution.profile`, and the doubts about it."""
    _check(report, name, problem, level)
    error = np.nan_to_num(np.max(list(report.error_estimate.values())), nan=_COARSEST)
    tolerance = float(np.clip(error, *_TOLERANCES))
    with isolated(threads=1):
        try:
            fit, reported, best = _refitted(report, problem, tolerance)
        except Unsolved as failure:
            raise ValueError(
                f"the problem could not be solved at this solution's estimates, as {failure}. "
                "Is it the problem that was solved?"
            ) from None
        posterior = fit.posterior(best, tolerance)
        test = FTest.of(fit, posterior)
        if test.freedom <= LEAST_FREEDOM:
            raise ValueError(
                "the readings are too few to show their own noise, so there is no interval. State "
                "it, as in Measurements(source, sigma=0.1)."
            )
        index = list(best.estimates.unknowns).index(name)
        standard_error, width = report.inference.standard_errors[name], test.width(level)
        if _is_exact(fit, tolerance):
            ends = reported.estimates.values[index] + width * standard_error * np.array([-1, 1])
            low, high = ends.clip(*best.estimates.bounds[:, index]).tolist()
            return (low, high), []
        width *= _widening(best, posterior, index, standard_error)
        tolerance = max(tolerance, min(_BELOW_NOISE * fit.noise(), _COARSEST))
        walk = Profile(fit, best, index, standard_error, tolerance)
        interval = walk.interval(test.deviance(width))
        return interval, walk.doubts(reported)
