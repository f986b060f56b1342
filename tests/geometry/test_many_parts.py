"""Shapes of many parts: the indexed answers are the plain ones, and their cost is in proportion."""

import operator
from functools import reduce

import numpy as np
import pytest

from kp_pinns import Ball, Box, Polygon
from kp_pinns.geometry import Region, cut_cells, sampling, solids

HOLES = {
    "discs": lambda x, y: Ball(0.2, x=x + 0.2, y=y + 0.2),
    "squares": lambda x, y: Box(x=(x, x + 0.4), y=(y, y + 0.4)),
    "triangles": lambda x, y: Polygon(x=[x, x + 0.4, x + 0.1], y=[y, y + 0.1, y + 0.4]),
}


def perforated(kind, side, step=1.0):
    """Return a plate and its holes, which overlap and cross its edge if the `step` is short."""
    places = np.indices((side, side)).reshape(2, -1).T * step
    places = places + np.random.default_rng(0).uniform(0.1, 0.4, places.shape)
    holes = reduce(operator.or_, [HOLES[kind](x, y) for x, y in places])
    return Box(x=(0, side * step), y=(0, side * step)), holes


def flower(vertices):
    angles = np.arange(vertices) * 2 * np.pi / vertices
    radii = 1 + 0.2 * np.cos(7 * angles)
    return Polygon(x=radii * np.cos(angles), y=radii * np.sin(angles))


def tally(monkeypatch, owner, name, size=lambda result: 1):
    """Return a list that gets the `size` of each of a function's results."""
    sizes, function = [], getattr(owner, name)

    def counted(*arguments, **options):
        result = function(*arguments, **options)
        sizes.append(size(result))
        return result

    monkeypatch.setattr(owner, name, counted)
    return sizes


def answers(shape, part):
    region = Region(shape)
    points = np.random.default_rng(1).uniform(region.low, region.high, (500, 2))
    on, _, measures = region.boundary(region.low, region.high, [3, 3], part)
    corners = region.corners[0]
    return [
        region.volume,
        measures.sum(),
        corners[np.lexsort(corners.round(9).T)],
        region.contains(np.vstack([points, on])),
        len(region.uncovered([part])),
    ]


@pytest.mark.parametrize("kind", [*HOLES, "flower"])
def test_the_indices_change_no_answer(kind, monkeypatch):
    plate, holes = (
        (Box(x=(-2, 2), y=(-1, 2)), flower(150)) if kind == "flower" else perforated(kind, 4, 0.45)
    )
    indexed = answers(plate - holes, holes)
    monkeypatch.setattr(solids, "FEW", np.inf)
    monkeypatch.setattr(cut_cells, "FEW", np.inf)
    monkeypatch.setattr(solids, "_DENSE_PAIRS", np.inf)
    for found, plain in zip(indexed, answers(plate - holes, holes), strict=True):
        np.testing.assert_allclose(found, plain, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("kind", HOLES)
def test_four_times_the_holes_take_about_four_times_the_questions(kind, monkeypatch):
    primitives = solids.Sphere, solids.Cuboid, solids.Ring
    asked = [tally(monkeypatch, p, name) for p in primitives for name in ("inside", "restrict")]
    totals = []
    for side in (4, 8):
        plate, holes = perforated(kind, side)
        region = Region(plate - holes)
        region.curves(holes, 8)
        region.sample_boundary(500, np.random.default_rng(0), holes)
        assert not region.uncovered([plate, holes])
        totals.append(sum(map(sum, asked)) - sum(totals))
    assert totals[1] < 6 * totals[0]


def test_a_side_of_a_hole_is_not_cut_at_the_sides_of_far_ones(monkeypatch):
    plate, holes = perforated("squares", 8)
    region = Region(plate - holes)
    pieces = tally(monkeypatch, cut_cells.CutCell, "cut", len)
    assert len(region.corners[0]) == 4 * 65
    assert sum(pieces) < 16 * 4 * 65  # Every line at every other would give 128 for each side.


def test_an_edge_is_compared_with_few_others(monkeypatch):
    region = Region(flower(2000))
    pairs = tally(monkeypatch, solids, "cross", np.size)
    region.boundary(region.low, region.high, [1, 1])
    assert sum(pairs) < 2000**2


@pytest.mark.parametrize("kind", HOLES)
def test_many_walls_share_one_sequence_and_keep_their_measure(kind, monkeypatch):
    plate, holes = perforated(kind, 7)
    region, engines = Region(plate - holes), tally(monkeypatch, sampling, "_scrambled")
    points, normals, measures = region.sample_boundary(600, np.random.default_rng(0), holes)
    assert len(engines) <= 2
    assert len(np.unique(points, axis=0)) == 600
    assert region.on(holes, points).all()
    assert not region.holds(points + 1e-6 * normals).any()
    length = region.boundary(region.low, region.high, [2, 2], holes)[2].sum()
    assert measures.sum() == pytest.approx(length, rel=0.02)
