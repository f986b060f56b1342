"""The limit on memory: what is foreseen, what is dropped, and what is done in parts."""

import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from kp_pinns import Box, Condition, Problem, control, solve
from kp_pinns.control import OutOfBudget, WorkMeter
from kp_pinns.problem import Geometry
from kp_pinns.spectral import adaptivity
from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.first_mesh import respecting
from kp_pinns.spectral.linear.cholesky import SparseCholesky
from kp_pinns.spectral.linear.dissection import Dissection
from kp_pinns.spectral.linear.memory import cache
from kp_pinns.spectral.linear.qr import SparseQR
from kp_pinns.spectral.mesh import Cell, Locator, bisect, neighbours
from kp_pinns.spectral.newton import newton
from kp_pinns.spectral.sums import Sum
from kp_pinns.spectral.system import System, least_bytes


@contextmanager
def traced():
    """Yield the block's growth in bytes: its `peak`, and what is `held` at its end."""
    growth = SimpleNamespace()
    tracemalloc.start()
    try:
        yield growth
    finally:
        growth.held, growth.peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()


def grid(side):
    lows = np.indices((side, side)).reshape(2, -1).T.astype(float)
    return lows, lows + 1


@pytest.fixture(scope="module")
def poisson():
    """Return a solved system of 36 cells, and its inputs."""
    square, seen = Box(x=(0, 1), y=(0, 1)), []
    problem = Problem(
        square,
        lambda u_xx, u_yy: u_xx + u_yy - 4,
        [Condition(lambda u, x, y: u - x**2 - y**2, square)],
    )

    def recorded(system, guess, inputs, *rest):
        seen.append((system.context, inputs))
        return newton(system, guess, inputs, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptivity, "newton", recorded)
        solve(problem)
    context, inputs = seen[0]
    cells = [Cell(low / 6, high / 6, (8, 8)) for low, high in zip(*grid(6), strict=True)]
    system = System(context, cells)
    state = system.evaluate([np.ones((1, size)) for size in system.sizes], inputs, slopes=True)
    return SimpleNamespace(
        context=context,
        system=system,
        state=state,
        factorise=lambda: Factors(system, state, np.ones(1), inputs),
    )


@pytest.mark.parametrize("kind", [SparseQR, SparseCholesky])
@pytest.mark.parametrize(("own", "per_face"), [(120, 8), (10, 40)])
def test_the_footprint_is_foreseen(kind, own, per_face):
    (lows, highs), random = grid(6), np.random.default_rng(0)
    faces = np.vstack([neighbours(lows, highs, axis) for axis in (0, 1)])
    unknowns = np.arange(len(faces) * per_face).reshape(len(faces), -1)
    interface = [unknowns[(faces == k).any(1)].ravel() for k in range(len(lows))]
    shapes = [(own, 2 * own + len(each)) for each in interface]

    def block(k):
        places = np.arange(len(interface[k]))
        return random.normal(size=shapes[k]), (places, places, np.ones(len(places))), np.zeros(own)

    order = Dissection(bisect(lows, highs), interface)
    foreseen = kind.footprint(order, shapes)
    with traced() as growth:
        solver = kind(order, block, lambda work: None)
    assert solver
    assert 0.6 * foreseen.peak < growth.peak < 1.15 * foreseen.peak
    assert 0.6 * foreseen.held < growth.held < 1.15 * foreseen.held


def test_factors_beyond_the_limit_are_refused_before_they_are_made(poisson, monkeypatch):
    with traced() as needed:
        poisson.factorise()
    rough = sum(least_bytes(poisson.context, cell) for cell in poisson.system.cells)
    assert rough < 0.7 * needed.peak
    monkeypatch.setattr(control, "MOST_MEMORY", 0.7 * needed.peak)
    with traced() as growth, pytest.raises(OutOfBudget, match="memory"):
        poisson.factorise()
    assert growth.peak < 0.2 * needed.peak


def test_earlier_factors_make_room_and_still_answer(poisson, monkeypatch):
    with traced() as one:
        expected = poisson.factorise().step(poisson.state)
    monkeypatch.setattr(control, "MOST_MEMORY", limit := 1.3 * one.peak)
    with traced() as growth:
        alive = [poisson.factorise() for _ in range(4)]
        found = alive[0].step(poisson.state)
    assert growth.peak < 1.1 * limit
    np.testing.assert_array_equal(found, expected)


def test_many_right_hand_sides_are_solved_in_parts_or_refused(poisson, monkeypatch):
    factors, random = poisson.factorise(), np.random.default_rng(0)
    sides = [random.normal(size=(*weights.shape, 200)) for weights in factors.weights]
    with traced() as whole:
        expected = factors.solve(sides)
    monkeypatch.setattr(control, "MOST_MEMORY", 4e7)
    with traced() as growth:
        found = factors.solve(sides)
    assert growth.peak < 0.8 * whole.peak
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())
    monkeypatch.setattr(control, "MOST_MEMORY", 2e7)
    with pytest.raises(OutOfBudget, match="memory"):
        factors.solve(sides)


def test_a_first_mesh_of_too_many_cells_is_refused_before_any_is_made(poisson, monkeypatch):
    breaks = [np.linspace(0, 1, 300)[1:-1]] * 2
    context = replace(poisson.context, features=replace(poisson.context.features, breaks=breaks))
    monkeypatch.delattr(Cell, "split")
    with pytest.raises(OutOfBudget, match="memory"):
        respecting(context, [Cell(np.zeros(2), np.ones(2), (8, 8))])


def test_neighbours_are_found_without_a_square_of_the_cells():
    lows, highs = grid(100)
    with traced() as growth:
        pairs = neighbours(lows, highs, 0)
    assert growth.peak < len(lows) ** 2 / 10
    np.testing.assert_array_equal(pairs, np.arange(9900)[:, None] + [0, 100])
    across = neighbours(lows, highs, 0, across=(0, 100))
    np.testing.assert_array_equal(across, np.arange(100)[:, None] + [9900, 0])


def test_the_nearest_of_many_cells_is_found_in_parts():
    cells = [Cell(np.full(2, k / 200), np.full(2, k / 200 + 1), (2, 2)) for k in range(200)]
    points, locator = np.random.default_rng(0).uniform(0, 1, (20_000, 2)), Locator(cells)
    with traced() as growth:
        found = locator(points, np.zeros(len(points), int))
    assert growth.peak < len(cells) * points.nbytes / 8
    assert not found.any()


def test_a_cache_keeps_to_its_share(monkeypatch):
    monkeypatch.setattr(control, "MOST_MEMORY", 5e7)
    rule = cache(lambda number: (np.full(10_000, number), np.ones(10_000)))
    with traced() as growth:
        for number in range(100):
            assert rule(number) is rule(number)
    assert growth.held < 0.025 * control.MOST_MEMORY


def test_an_integral_on_too_many_sections_is_refused(monkeypatch):
    monkeypatch.setattr(control, "MOST_MEMORY", 1e7)
    geometry, cell = (
        Geometry(dict.fromkeys("xyz", (0, 1))),
        Cell(np.zeros(3), np.ones(3), (20,) * 3),
    )
    at = np.random.default_rng(0).uniform(size=(3000, 3))
    with traced() as growth, pytest.raises(OutOfBudget, match="memory"):
        Sum(geometry, [cell], (0, 1), at, WorkMeter().reserve)
    assert growth.peak < control.MOST_MEMORY
