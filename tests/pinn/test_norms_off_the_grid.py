"""The norm that `solve` trains on scattered points, against a dense solve."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kp_pinns import Ball, Box, Condition, Norm, Periodic, Problem, SolutionWarning, solve
from kp_pinns.pinn.discretisation import discretise

DISC, WALLS = Ball(1, x=0, y=0), Box(**dict.fromkeys("bcde", (0, 2)))
PLANE = Problem(DISC, lambda u_xx, u_yy: u_xx + u_yy - 1, Condition(lambda u, x: u - x, DISC))
SPACE = Problem(
    Box(a=(0, 2)) & WALLS,
    lambda u_aa, u_bb, u_cc, u_dd, u_ee: u_aa + u_bb + u_cc + u_dd + u_ee - 1,
    [Periodic("a"), Condition(lambda u, b: u - b, WALLS)],
)


@pytest.mark.parametrize(("problem", "points"), [(PLANE, 10), (SPACE, 100)])
def test_an_explicit_kernel_norm_is_the_one_that_is_trained(problem, points):
    made, weights = discretise(problem, norm=Norm("kp", length_scale=3.0), points=points)
    objective = made.objective()
    parts = objective.parts(weights)
    for term, in_loss, part in zip(made.terms, objective.terms, parts, strict=True):
        misfit, x = in_loss.misfit(weights), term.points
        if term.tied is not None:
            misfit, x = np.subtract(*np.split(misfit, 2, axis=1)), x[: len(x) // 2]
        kernel = np.exp(-cdist(x, x, "cityblock") / 3) + 0.01 * np.eye(len(x))
        assert (part**2).sum() == pytest.approx(
            np.vdot(misfit.T, np.linalg.solve(kernel, misfit.T))
        )


def test_above_four_coordinates_only_the_default_is_the_mean_square():
    def first_loss(**options):
        made, weights = discretise(SPACE, points=200, **options)
        return made.loss(weights)

    assert first_loss() == first_loss(norm="l2")
    assert first_loss(norm="kp") < 0.9 * first_loss(norm="l2")


def test_a_sobolev_norm_that_cannot_be_trained_is_warned_of():
    with pytest.warns(SolutionWarning) as caught:
        solve(SPACE, norm="sobolev", points=20, max_iterations=1, estimate=False)
    assert sum("the mean square was trained" in str(each.message) for each in caught) == 1
