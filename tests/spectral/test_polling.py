"""Each loop over cells or walls asks the controller at every turn."""

import operator
from functools import reduce

import numpy as np
import pytest

from kp_pinns import Ball, Box
from kp_pinns.control import Budget, Controller
from kp_pinns.problem import Geometry
from kp_pinns.spectral import features
from kp_pinns.spectral.first_mesh import touches
from kp_pinns.spectral.gram import Gram
from kp_pinns.spectral.mesh import Cell, Locator
from kp_pinns.spectral.quadrature import fitted, quadrature, walls
from kp_pinns.spectral.singular_points import small_features
from kp_pinns.spectral.sums import Sum

COUNT = 20
CELLS = [Cell(np.array([k, 0.0]), np.array([k + 1, 1.0]), (3, 3)) for k in range(COUNT)]
POINTS = np.array([cell.low + cell.half for cell in CELLS])
PLATE = Box(x=(0, COUNT), y=(0, 1))
HOLES = reduce(operator.or_, [Ball(0.2, x=x, y=y) for x, y in POINTS])
WHOLE = Cell(np.zeros(2), np.array([COUNT, 1.0]), (3, 3), cut=True)

LOOPS = {
    "corners": lambda plain, holed: holed.region.corners,
    "walls in one cell": lambda plain, holed: walls(holed, WHOLE, None),
    "points in one cell": lambda plain, holed: quadrature(holed, [WHOLE]),
    "samples": lambda plain, holed: holed.region.sample_boundary(99, np.random.default_rng(0)),
    "small features": lambda plain, holed: small_features(plain, POINTS),
    "fitting": lambda plain, holed: [fitted(plain, cell) for cell in CELLS],
    "touching": lambda plain, holed: [touches(cell, POINTS) for cell in CELLS],
    "quadrature": lambda plain, holed: quadrature(plain, CELLS),
    "products": lambda plain, holed: [Gram(cell, POINTS) for cell in CELLS],
    "locator": lambda plain, holed: Locator(CELLS),
    "sums": lambda plain, holed: Sum(plain, CELLS, [1], POINTS),
}


def polls(work):
    """Return how often some work asks the controller."""
    asked = []
    with Controller(Budget(np.inf, np.inf), 0.0, progress=False) as controller:
        controller.poll = lambda: asked.append(None)
        with controller.polling():
            work()
    return len(asked)


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_polls_at_every_turn(name):
    plain, holed = Geometry(PLATE), Geometry(PLATE - HOLES)
    assert polls(lambda: LOOPS[name](plain, holed)) >= COUNT


def test_a_source_is_not_searched_between_the_rows_of_a_fine_table():
    values = np.random.default_rng(0).uniform(size=(1, 256, 256))
    edges, breaks = [np.linspace(0, 1, 257)] * 2, [np.linspace(0, 1, 50)[1:-1]] * 2
    assert polls(lambda: list(features._narrow(values, edges, breaks, np.full(2, np.inf)))) == 1
