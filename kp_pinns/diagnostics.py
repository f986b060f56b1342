"""Whether a trained solution can be trusted, judged without knowing the true one."""

from __future__ import annotations

import numpy as np

from kp_pinns.discretisation import Discretisation
from kp_pinns.grids import Site, between

# Residuals here are relative: over the size that the fields' variation gives them.
NOT_MET = 1e-3
POOR_FIT = 0.25
OVERFIT_RATIO = 20.0
NEGLIGIBLE = 1e-8


class SolutionWarning(UserWarning):
    """A reason not to trust a solution. `Solution.warnings` keeps them all."""


def _rms(discretisation: Discretisation, site: Site, weights: np.ndarray) -> float:
    squares = discretisation.relative_residual(site, weights) ** 2
    return float(np.sqrt(np.mean(squares) if site.target is None else np.nanmean(squares)))


def residual_table(
    discretisation: Discretisation, weights: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Return each term's root mean square on its own points, and between them.

    The second is NaN for observations and for a condition at one point, which have no others.
    """
    table, ranges = {}, discretisation.model.domain.values()
    for site in discretisation.sites:
        unseen = np.nan
        if site.target is None and site.axes and len(site.fixed) < len(site.axes):
            others = [between(axis, *ends) for axis, ends in zip(site.axes, ranges, strict=True)]
            unseen = float(
                np.nan_to_num(_rms(discretisation, site.on(others), weights), nan=np.inf)
            )
        table[site.name] = (_rms(discretisation, site, weights), unseen)
    return table


def residual_warnings(sites: list[Site], table: dict[str, tuple[float, float]]) -> list[str]:
    """Return what the residuals say against the solution."""
    found = []
    trained = max(table[site.name][0] for site in sites if site.target is None)
    for site in sites:
        training, unseen = table[site.name]
        worst = np.fmax(training, unseen)
        if site.target is not None:
            if worst > POOR_FIT:
                found.append(
                    f"The {site.name} are fitted poorly: the misfit is {worst:.0%} of the field's "
                    "variation. Unless they are that noisy, check the equation, the units and "
                    "the starting guesses."
                )
            continue
        if unseen > max(OVERFIT_RATIO * trained, NEGLIGIBLE):
            found.append(
                f"The residual of the {site.name} is {unseen:.1e} between the training points, "
                f"far larger than {training:.1e} on them. Use more points."
            )
        if not worst <= NOT_MET:
            found.append(
                f"The {site.name} is not met: its relative residual is {worst:.1e}. Train for "
                "longer or with a larger network, and check that the conditions and observations "
                "can all hold."
            )
    return found
