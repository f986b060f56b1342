"""The numbers by which fits are compared: the likelihood, and the information criteria."""

from __future__ import annotations

import math

import numpy as np

from kp_pinns.inverse.fitting import Fit, Iterate
from kp_pinns.inverse.marginal_likelihood import Covariance, Posterior, ResidualBlock
from kp_pinns.inverse.readings import Readings

_LEAST_VARIANCE = float(np.finfo(float).tiny)  # Keeps the likelihood of an exact fit finite.


def sum_of_squares(fit: Fit, posterior: Posterior) -> float:
    """Return that of the readings' misfits, each on its noise's scale and over any stated sigma."""
    return float(sum(np.sum(posterior.blocks[name].matrix[:, -1] ** 2) for name in fit.readings))


def _log_likelihood(
    readings: Readings, block: ResidualBlock, covariance: Covariance, predicted: np.ndarray
) -> float:
    """Return the log-density of some readings as given, at the noise's likeliest level."""
    white, log_determinant = block.whiten(covariance, block.matrix[:, -1:])
    count, squares = len(white), float(np.sum(white**2))
    variance = 1.0 if readings.known else max(squares / count, _LEAST_VARIANCE)
    # How far a reading moves for each unit of its row: the Jacobian of the change of variables.
    units = readings.sigma * readings.values if readings.log else readings.units(predicted)
    deviance = count * math.log(2 * math.pi * variance) + squares / variance + log_determinant
    return -deviance / 2 - float(np.log(units).sum())


def _estimated(fit: Fit, iterate: Iterate, posterior: Posterior) -> float:
    """Return how many numbers the fit took from its readings."""
    curves = iterate.estimates.curves
    # The constants and the free initial values: every column but the unknown functions'.
    count: float = len(posterior.step) - sum(curve.weights.size for curve in curves.values())
    if curves:
        # The rows of a prior that the fit leaves free are those that the readings determine.
        freedom = posterior.freedom()
        count += sum(freedom[name] for name in curves)
    for name, readings in fit.readings.items():
        covariance = posterior.covariances[name]
        count += posterior.blocks[name].spent + (not readings.known)
        count += len(covariance.lengths) + (covariance.ratio is not None)
    return count


def statistics(fit: Fit, iterate: Iterate, posterior: Posterior) -> dict[str, float]:
    """Return `Solution.statistics`, for all the problems that share a fit."""
    if not fit.readings:
        return {}
    log_likelihood = sum(
        _log_likelihood(
            readings,
            posterior.blocks[name],
            posterior.covariances[name],
            fit.predicted(iterate, readings)[:, -1],
        )
        for name, readings in fit.readings.items()
    )
    count = sum(len(readings.values) for readings in fit.readings.values())
    estimated = _estimated(fit, iterate, posterior)
    return {
        "sum_of_squares": sum_of_squares(fit, posterior),
        "log_likelihood": log_likelihood,
        "aic": 2 * estimated - 2 * log_likelihood,
        "bic": math.log(count) * estimated - 2 * log_likelihood,
        "readings": count,
    }
