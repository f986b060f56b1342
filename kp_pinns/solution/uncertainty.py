"""Standard errors from a network alone, and what any standard errors say of the unknowns.

Let J_w and J_p be the Jacobians by the network's weights and by the unknowns. What the network
cannot imitate of J_p is S = J_p - J_w (J_w'J_w)^-1 J_w'J_p. A change e in the residual then moves
the unknowns by -(S'S)^-1 S'e. Only the observations are noisy, so their noise goes through that
map. This holds whatever the terms' weights and norms are.
"""

from __future__ import annotations

import numpy as np

from kp_pinns.inverse import LEAST_FREEDOM, rank_test
from kp_pinns.pinn import DampedSolver, Discretisation, Model

# As a share of the Jacobian's largest squared column: directions of the weights that move the
# residual less than this need steps far too long for a linear model.
_RIDGE = 1e-14
# An unknown is undetermined if all but this share of its effect can be imitated.
_DISTINCT = 1e-5


def _leverage(solver: DampedSolver, jacobian: np.ndarray, rows: np.ndarray) -> float:
    """Return how many degrees of freedom the network spends on fitting these rows."""
    sample = rows[:: -(-len(rows) // 200)]
    units = np.zeros((len(jacobian), len(sample)))
    units[sample, np.arange(len(sample))] = 1
    return (
        float(np.einsum("ij,ji->", jacobian[sample], solver.solve(units))) * len(rows) / len(sample)
    )


def standard_errors(
    discretisation: Discretisation, weights: np.ndarray
) -> tuple[dict[str, float], list[str]]:
    """Return each unknown's standard error, and warnings about those that the data leaves open."""
    model, terms = discretisation.model, discretisation.terms
    objective = discretisation.objective()
    _, jacobian = objective.linearise(weights)
    names, estimates = list(model.unknowns), model.estimates(weights).constants
    by_network, by_unknown = jacobian[:, : model.network.count], jacobian[:, model.network.count :]
    solver = DampedSolver(by_network)
    if not np.isfinite(jacobian).all() or not solver.size:
        return dict.fromkeys(names, np.nan), []
    solver.factorise(_RIDGE * solver.size)
    effects = np.maximum(np.linalg.norm(by_unknown, axis=0), 1e-300)
    # In an orthogonal basis, so that the solve's rounding cannot part two parallel columns.
    basis, sizes, turn = np.linalg.svd(by_unknown / effects, full_matrices=False)
    distinct = (basis - by_network @ solver.solve(basis)) * sizes @ turn
    left, singular, right, open_ = rank_test(distinct, _DISTINCT)
    sensitivity = (right.T / singular) @ left.T / effects[:, None]

    variance, first = np.zeros(len(names)), 0
    for term, loss_term, part in zip(terms, objective.terms, objective.parts(weights), strict=True):
        for row, target in enumerate([] if term.target is None else term.target):
            present = ~np.isnan(target)
            rows = first + row * len(target) + np.flatnonzero(present)
            if not len(rows):
                continue
            spent = _leverage(solver, by_network, rows) + np.sum(left[rows] ** 2)
            misfit = loss_term.misfit(weights)[row]
            free = len(rows) - spent
            noise = misfit @ misfit / free if free > LEAST_FREEDOM else np.nan
            spread = np.zeros((len(names), len(target)))
            spread[:, present] = sensitivity[:, rows]
            variance += noise * np.sum(loss_term.whitener.transposed(spread) ** 2, axis=1)
        first += part.size

    errors = {
        name: np.inf if is_open else float(np.sqrt(v) * abs(estimates[name][1]))
        for name, v, is_open in zip(names, variance, open_, strict=True)
    }
    if common := _common_factors(discretisation, weights):
        warning = (
            f"The data cannot determine {' and '.join(map(repr, common))}: every term of the "
            "equation shrinks with them, so training switched it off. Divide it by one of them."
        )
        return errors | dict.fromkeys(common, np.inf), [warning]
    return errors, unknown_warnings(model, weights, errors)


def _common_factors(discretisation: Discretisation, weights: np.ndarray) -> list[str]:
    """Return the unknowns that have shrunk, if a residual of the equation is linear in them."""
    model, term = discretisation.model, discretisation.terms[0]
    values, probe = model.parameter_values(weights), discretisation.prober(term, 0.5)
    shrunk = {n: u.guess for n, u in model.unknowns.items() if abs(values[n]) < abs(u.guess) / 3}
    for row, results in enumerate(probe.results):
        summands = {name: guess * probe.partials[name][row] for name, guess in shrunk.items()}
        if summands and np.allclose(
            sum(summands.values()), results, rtol=1e-8, atol=0, equal_nan=True
        ):
            return [name for name, part in summands.items() if part.any()]
    return []


def unknown_warnings(model: Model, weights: np.ndarray, errors: dict[str, float]) -> list[str]:
    """Return doubts about the unknowns, given their standard errors."""
    found, values = [], model.parameter_values(weights)
    if undetermined := [repr(name) for name, error in errors.items() if error == np.inf]:
        found.append(
            f"The data cannot determine {' and '.join(undetermined)}: other values fit as well, as "
            "when unknowns appear only as a product. Fix one, or add observations."
        )
    for name, unknown in model.unknowns.items():
        value, error = values[name], errors[name]
        bounds = [bound for bound in (unknown.lower, unknown.upper) if bound is not None]
        # Towards a lone bound of zero, a value may rightly move by many powers of ten.
        ratio = 1e-4 if any(bounds) else 1e-4 * (error > abs(value))
        if any(abs(value - b) < ratio * abs(unknown.guess - b) for b in bounds):
            found.append(f"{name!r} ended at its bound, where a standard error means little.")
        elif np.inf > error > max(abs(value), 0.5 * abs(unknown.guess)):
            found.append(
                f"The data hardly determines {name!r}: {value:.3g} with standard error {error:.2g}."
            )
    return found
