"""A region's geometry, against shapely, closed forms and the divergence theorem."""

import functools
import itertools
import math
import operator

import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from kp_pinns.geometry.region import Region
from kp_pinns.geometry.shapes import Ball, Box, Polygon

PI = np.pi
PLATE, HOLE, TIME = Box(x=(-1, 1), y=(-1, 1)), Ball(0.3, x=0, y=0), Box(t=(0, 2))
CUBE = Box(x=(0, 1), y=(0, 1), z=(0, 1))
L_SHAPE = PLATE - Box(x=(0, 1), y=(0, 1))
seeded = functools.partial(settings, deadline=None, derandomize=True)


def less(shape, holes):
    return functools.reduce(operator.sub, holes, shape)


def cells(region, count):
    marks = np.linspace(region.low, region.high, count + 1).T
    for spans in itertools.product(*map(itertools.pairwise, marks)):
        yield np.transpose(spans)


def measure(region, part=None, counts=6):
    return region.boundary(region.low, region.high, counts, part)[2].sum()


def ball(dimension, radius=1, first=0):
    return Ball(radius, **{f"x{k}": first * (k == 0) for k in range(dimension)})


def ball_volume(dimension):
    return PI ** (dimension / 2) / math.gamma(dimension / 2 + 1)


# On a small lattice walls coincide, touch and pass through each other's corners all the time.
lattice = st.integers(0, 6)
span = st.lists(lattice, min_size=2, max_size=2, unique=True).map(sorted)
boxes = st.tuples(span, span).map(lambda s: shapely.box(s[0][0], s[1][0], s[0][1], s[1][1]))
triangles = st.lists(st.tuples(lattice, lattice), min_size=3, max_size=3, unique=True)
polygons = boxes | triangles.map(shapely.Polygon).filter(lambda polygon: polygon.area > 0)
discs = st.tuples(st.integers(1, 3), lattice, lattice)
operators = st.sampled_from([operator.sub, operator.or_, operator.or_, operator.and_])


def recipes(leaves):
    return st.tuples(leaves, st.lists(st.tuples(operators, leaves), min_size=1, max_size=4))


def built(recipe, scale=(1, 1), shift=(0, 0)):
    """Return a recipe as a region, moved and scaled, and in shapely, as it stands."""

    def both(leaf):
        if isinstance(leaf, tuple):
            radius, x, y = np.array(leaf) * scale[0] + [0, *shift]
            return Ball(radius, x=x, y=y), shapely.Point(leaf[1:]).buffer(leaf[0], quad_segs=256)
        return Polygon(shapely.transform(leaf, lambda p: p * scale + shift), "x", "y"), leaf

    shape, twin = both(recipe[0])
    for combine, leaf in recipe[1]:
        shape, twin = map(combine, (shape, twin), both(leaf))
        twin = twin.buffer(0)
    assume(twin.area > 1e-3)
    return Region(shape), twin


@seeded(max_examples=40)
@given(recipes(polygons), st.sampled_from([(1, 1), (1e-3, 1e3), (0.1, 0.7)]))
def test_polygons_agree_with_shapely_in_any_units(recipe, scale):
    scale = np.array(scale)
    shift = 7.3 * scale
    region, twin = built(recipe, scale, shift)
    twin = shapely.set_precision(twin, 1e-11)
    assert np.ravel(([region.low, region.high] - shift) / scale) == approx(twin.bounds, abs=1e-9)
    length = 0
    for cell in cells(region, 2):
        window = shapely.box(*np.ravel((cell - shift) / scale))
        pieces = [p for p in shapely.get_parts(twin & window) if p.area > 1e-9]
        area = sum(piece.area for piece in pieces)
        assert region.interior(*cell, 2)[1].sum() / scale.prod() == approx(area, abs=1e-9)
        kind = "outside" if not pieces else "inside" if window.area - area < 1e-9 else "cut"
        assert region.classify(*cell) == kind
        tight = region.tighten(*cell)
        assert (tight is None) == (not pieces)
        if pieces:
            assert np.ravel((tight - shift) / scale) == approx(
                shapely.total_bounds(pieces), abs=1e-9
            )
        _, normals, measures = region.boundary(*cell, 2)
        length += measures @ np.linalg.norm(normals * scale, axis=1) / scale.prod()
    assert length == approx(twin.length)
    grid = np.stack(np.meshgrid(*[np.arange(0, 6.5, 0.5)] * 2), -1).reshape(-1, 2)
    points, twins = grid * scale + shift, shapely.points(grid)
    assert (region.contains(points) == (twin.distance(twins) < 1e-9)).all()
    assert (region.on(None, points) == (twin.boundary.distance(twins) < 1e-9)).all()


@seeded(max_examples=40)
@given(recipes(discs | polygons), st.sampled_from([1, 0.1]))
def test_discs_agree_with_shapely_and_the_divergence_theorem(recipe, unit):
    region, twin = built(recipe, (unit, unit))
    assert region.volume / unit**2 == approx(twin.area, abs=1e-3)
    inside = flux = length = 0
    for cell in cells(region, 2):
        points, weights = region.interior(*cell, 12)
        assert region.contains(points).all() and (weights > 0).all()
        assert len(points) >= 100 or region.tighten(*cell) is None
        x, y = points.T / unit
        inside += weights @ (2 * x * y + np.cos(y)) / unit**2
        points, normals, measures = region.boundary(*cell, 12)
        x, y = points.T / unit
        flux += measures @ (normals[:, 0] * x**2 * y + normals[:, 1] * np.sin(y)) / unit
        length += measures.sum()
    assert inside == approx(flux, rel=1e-6, abs=1e-6)
    curves = region.curves(None, 3)
    assert sum(curve.length for curve in curves) == approx(length, rel=1e-9)


@seeded(max_examples=25)
@given(recipes(polygons), polygons)
def test_parts_and_interfaces_agree_with_shapely(recipe, other):
    region, twin = built(recipe)
    twin, part = shapely.set_precision(twin, 1e-11), Polygon(other, "x", "y")
    shared = (other.boundary & twin.boundary.buffer(1e-8)).length
    assert measure(region, part) == approx(shared, abs=1e-5)
    within = (other.boundary & twin.buffer(-1e-8)).length
    assert region.interface(part, region.low, region.high, 2)[2].sum() == approx(within, abs=1e-5)
    assert region.overlap(part, part) == ((twin & other).area > 1e-8)


def test_a_ring_has_its_area_its_moments_and_its_normals():
    region = Region(Ball(1, x=0, y=0) - HOLE)
    assert region.bounds == {"x": (-1, 1), "y": (-1, 1)} and region.shaped == (0, 1)
    parts = [region.interior(*cell, 12) for cell in cells(region, 3)]
    moment = sum(weights @ (points**2).sum(1) ** 5 for points, weights in parts)
    assert moment == approx(PI / 6 * (1 - 0.3**12), rel=1e-11)
    points, normals, measures = region.boundary(region.low, region.high, 8, HOLE)
    assert normals == approx(-points / 0.3) and measures.sum() == approx(0.6 * PI, rel=1e-14)


def test_a_box_however_written_is_a_box():
    halves = Box(x=(-1, 0.1 + 0.2), y=(-1, 1)) | Box(x=(0.3, 1), y=(-1, 1))
    square = Polygon(x=[-1, 0, 1, 1, -1, -1], y=[-1, -1, -1, 1, 1, -1])
    for shape in (halves, square, PLATE & Ball(2**0.5, x=0, y=0), PLATE - Ball(1, x=2, y=0)):
        region = Region(shape)
        assert region.is_box and region.shaped == () and measure(region) == approx(8)
        assert region.bounds == {"x": (-1, 1), "y": (-1, 1)}


def test_a_shape_runs_through_the_coordinates_that_it_does_not_name():
    region = Region((PLATE - HOLE) & TIME, ["x", "t", "y"])
    assert region.shaped == (0, 2) and not region.is_box
    assert measure(region, HOLE) == approx(1.2 * PI) and measure(region, PLATE) == approx(16)
    assert measure(region, PLATE - HOLE) == approx(16 + 1.2 * PI)
    assert measure(region, TIME, 12) == approx(2 * (4 - 0.09 * PI))
    assert measure(region, HOLE & Box(t=(0, 0.5))) == approx(0.3 * PI)
    points = [[0.3, 0, 0], [1, 2, 1], [0.5, 0, 0.5], [0, 1, 0]]
    assert region.on(HOLE, points).tolist() == [True, False, False, False]
    assert region.on(PLATE, points).tolist() == [False, True, False, False]
    assert region.contains(points).tolist() == [True, True, True, False]
    inner = Ball(0.5, x=0, y=0)
    assert not region.touches(inner) and not region.on(inner, [[0.5, 0, 0]])[0]


def test_a_cell_with_no_width_is_a_section():
    region = Region(Ball(1, x=0, y=0, z=0) & TIME)
    for t in (0, 0.5, 2):
        points, weights = region.interior([-1, -1, 0.6, t], [1, 1, 0.6, t], 10)
        assert (points[:, 2:] == [0.6, t]).all() and weights.sum() == approx(0.64 * PI)
    assert region.interior([0.6, -1, 0, 0], [0.6, 1, 0, 0], 3)[1].sum() == approx(1.6)


def test_a_circle_that_touches_a_cell_is_not_counted_in_it():
    region = Region(Polygon(x=[0.1, 0.1 * 6, 0], y=[0.4, 0, 0.2]) - Ball(0.1, x=0.4, y=0.2))
    length = sum(region.boundary(*cell, 2)[2].sum() for cell in cells(region, 2))
    assert length == approx(measure(region), rel=1e-13)


def test_the_shortest_piece_gets_its_points():
    region = Region((PLATE - HOLE) & TIME)
    corner = 0.3 / 2**0.5 + 1e-8
    cell = [0, 0, 0], [corner, corner, 2]
    points, _, measures = region.boundary(*cell, [5, 5, 3], HOLE)
    assert len(points) == 15 and measures.sum() == approx(2 * 2**1.5 * 1e-8, rel=1e-5)
    points, weights = region.interior(*cell, [5, 5, 3])
    assert len(points) >= 75 and weights.sum() == approx(2 * 2e-16, rel=1e-5)


def test_a_flat_boundary_belongs_to_the_cell_on_its_inner_side():
    region = Region(L_SHAPE)
    notch, below = ([0, 0], [1, 1]), ([0, -1], [1, 0])
    assert (region.classify(*notch), region.classify(*below)) == ("outside", "inside")
    assert len(region.boundary(*notch, 4)[0]) == 0
    points, normals, _ = region.boundary(*below, 4, Box(x=(0, 1), y=(0, 1)))
    assert (points[:, 1] == 0).all() and normals.tolist() == [[0, 1]] * 4


def test_planes_corners_and_features():
    wedge = Polygon(x=[-2, -0.5, -2], y=[-0.75, 0, 0.75])
    region = Region((L_SHAPE - wedge - Ball(0.01, x=0.5, y=-0.5)) & TIME)
    assert [list(values) for values in region.planes] == [[-1, -0.5, 0, 1], [-1, 0, 1], [0, 2]]
    points, reentrant = region.corners
    assert len(points) == 9 and sorted(points[reentrant].tolist()) == [[-0.5, 0], [0, 0]]
    assert np.array(region.features[3]) == approx(np.array([[0.49, -0.51, 0], [0.51, -0.49, 2]]))


def test_a_smooth_join_is_no_corner_and_a_cusp_is_one():
    stadium = Region(PLATE | Ball(1, x=1, y=0) | Ball(1, x=-1, y=0))
    (curve,) = stadium.curves(None, 50)
    assert len(stadium.corners[0]) == 0 and curve.closed and curve.length == approx(4 + 2 * PI)
    pinched = Region(PLATE - Ball(0.4, x=0.6, y=0))
    assert len(pinched.corners[0]) == 5 and not pinched.corners[1].any()
    assert pinched.contains([[1, 0]])[0]
    assert pinched.boundary([0.9, -1], [1, 1], 3, PLATE)[0][:, 1].all()


@pytest.mark.parametrize(
    ("part", "length", "switches"),
    [
        (PLATE.where(lambda y: y > 0.1), 3.8, [[-1, 0.1], [1, 0.1]]),
        (PLATE.where(lambda x: x == 1), 2, []),
        (
            PLATE.where(lambda x: x > 0).where(lambda y: abs(y) < 1e-3),
            2e-3,
            [[1, -1e-3], [1, 1e-3]],
        ),
        (HOLE.where(lambda x, y: x + y > 0.3), 0.15 * PI, [[0, 0.3], [0.3, 0]]),
        (Box(x=(0.5, 1), y=(-2, 0)), 1, [[1, 0]]),
    ],
)
def test_a_part_ends_exactly_where_its_test_changes(part, length, switches):
    region = Region(PLATE - HOLE)
    found = sum(region.boundary(*cell, 3, part)[2].sum() for cell in cells(region, 3))
    assert found == approx(length, rel=1e-11)
    assert sorted(region.switches(part).round(11).tolist()) == switches


def test_a_part_may_change_in_time():
    region, early = Region((PLATE - HOLE) & TIME), HOLE.where(lambda t: t < 0.7)
    assert measure(region, early) == approx(0.7 * 0.6 * PI)
    np.testing.assert_array_equal(region.switches(early), [[np.nan, np.nan, 0.7]])


def test_what_no_condition_covers_is_named():
    small = Ball(0.1, x=0.5, y=0.5)
    region = Region((PLATE - HOLE - small) & TIME)
    assert region.uncovered([PLATE, HOLE | small]) == []
    assert region.uncovered([PLATE, HOLE]) == ["the circle of radius 0.1 at x=0.5, y=0.5"]
    parts = [small, HOLE.where(lambda x: x < 0), PLATE.where(lambda y: y > 0)]
    assert region.uncovered(parts, [{"x": -1}, {"t": 0}, {"x": 1, "y": 1}]) == [
        "the side x=1 from y=-1 to y=0",
        "the side y=-1",
        "the circle of radius 0.3 at x=0, y=0, from (x=0, y=-0.3) through (x=0.3, y=0) to "
        "(x=0, y=0.3)",
    ]
    triangle = Region(Polygon(x=[0, 1, 0], y=[0, 0, 1]))
    assert triangle.uncovered([], [{"x": 0}, {"y": 0}]) == [
        "a polygon's edge from (x=1, y=0) to (x=0, y=1)"
    ]


def test_an_interface_stops_at_the_boundary():
    region, core = Region(PLATE & TIME), Ball(0.5, x=1, y=0)
    points, normals, measures = region.interface(core, region.low, region.high, 4)
    assert measures.sum() == approx(PI) and normals[:, :2] == approx(2 * (points[:, :2] - [1, 0]))
    assert not region.overlap(core, Ball(0.5, x=0, y=0))
    assert not region.overlap(core, Ball(0.5, x=1.6, y=0))
    assert region.overlap(core, Ball(0.5001, x=0, y=0))


def test_one_coordinate():
    region = Region(Box(x=(0, 3)) - Ball(0.5, x=1.5))
    points, normals, measures = region.boundary([0], [3], 5)
    assert np.hstack([points, normals]).tolist() == [[0, -1], [1, 1], [2, -1], [3, 1]]
    assert measures.tolist() == [1] * 4 and region.volume == approx(2)
    points, normals, _ = region.interface(Box(x=(0, 0.4)), [0], [3], 5)
    assert (points.tolist(), normals.tolist()) == ([[0.4]], [[1]])


def test_grid_lines_and_curves():
    region = Region(PLATE - HOLE)
    lines = region.stretches(0, [[9, 0], [9, 2], [0, 1], [0, 1], [0, 0.3]])
    assert [line.tolist() for line in lines] == [[[-1, -0.3], [0.3, 1]], [], *[[[-1, 1]]] * 3]
    assert [curve.length for curve in region.curves(PLATE, 5)] == [2] * 4
    (circle,) = region.curves(HOLE, 12)
    assert circle.closed and circle.length == approx(12 * 0.05 * PI)
    angles = np.unwrap(np.arctan2(*circle.points.T[::-1]))
    assert np.diff(angles) == approx(-PI / 6) and circle.normals == approx(-circle.points / 0.3)


def test_the_public_plate_with_seventeen_holes():
    large = [(x, y) for x in (-4, 4) for y in (-9, -3, 3, 9)] + [(0, -6), (0, 0), (0, 6)]
    large = [Ball(1, x=x, y=y) for x, y in large]
    small = [Ball(0.4, x=x, y=y) for x in (-3.2, 3.2) for y in (-6, 0, 6)]
    region = Region(less(Box(x=(-8, 8), y=(-12, 12), t=(0, 3)), large + small))
    assert region.shaped == (0, 1) and region.volume == approx(3 * (384 - 11.96 * PI), rel=1e-9)
    assert measure(region, functools.reduce(operator.or_, large)) == approx(66 * PI)


def test_the_public_cube_with_four_balls():
    balls = [(0.2, 0.4, 0.3, 0.6), (0.2, 0.6, 0.7, 0.6), (0.1, 0.2, 0.8, 0.7), (0.1, 0.6, 0.2, 0.3)]
    region = Region(less(CUBE, [Ball(r, x=x, y=y, z=z) for r, x, y, z in balls]))
    volume = sum(region.interior(*cell, 8)[1].sum() for cell in cells(region, 3))
    assert 1 - volume == approx(4 / 3 * PI * 0.018, rel=2e-3)
    parts = [region.boundary(*cell, 8) for cell in cells(region, 3)]
    assert sum(measures.sum() for _, _, measures in parts) - 6 == approx(0.4 * PI, rel=2e-3)
    flux = sum(m @ (p * n).sum(1) for p, n, m in parts)
    assert 1 - flux / 3 == approx(4 / 3 * PI * 0.018, rel=5e-3)


@pytest.mark.parametrize(
    ("shape", "volume", "area", "error"),
    [
        (Ball(1, x=0, y=0, z=0), 4 * PI / 3, 4 * PI, 1e-9),
        (CUBE - Ball(0.5, x=0, y=0, z=0), 1 - PI / 48, 6 - PI / 16, 1e-7),
        (CUBE - (Ball(0.2, x=0.5, y=0.5) & Box(z=(0.5, 2))), 1 - PI / 50, 6 + PI / 5, 1e-7),
        (Ball(1, x=0, y=0, z=0) & Ball(1, x=1, y=0, z=0), 5 * PI / 12, 2 * PI, 5e-3),
        (Ball(1, x=0, y=0) & Ball(1, y=0, z=0), 16 / 3, 16, 5e-3),
        (
            Polygon(x=[0, 1, 0], z=[0, 0, 1]) & Polygon(y=[0, 1, 0], z=[0, 0, 1]),
            1 / 3,
            2 + 2**0.5,
            5e-3,
        ),
    ],
)
def test_solids_in_three_axes(shape, volume, area, error):
    region = Region(shape)
    assert region.volume == approx(volume, rel=error)
    assert measure(region, None, 16) == approx(area, rel=error)


def solid_of(kind, size, x, y, z):
    return [
        Ball(size, x=x, y=y, z=z),
        Ball(size / 2, x=x, z=z),
        Box(x=(x - size, x + 1), y=(y - 1, y + size), z=(z - size, z + size)),
        Polygon(y=[y - size, y + size, y], z=[z - 1, z, z + size]),
    ][kind]


solids = st.builds(solid_of, st.integers(0, 3), st.integers(1, 3), *[st.integers(0, 4)] * 3)


@seeded(max_examples=12)
@given(st.lists(st.tuples(operators, solids), min_size=1, max_size=3), solids)
def test_solids_agree_with_sampling_and_the_divergence_theorem(steps, shape):
    for combine, solid in steps:
        shape = combine(shape, solid)
    try:
        region = Region(shape & Box(x=(0, 4), y=(0, 4), z=(0, 4)))
    except ValueError as error:
        assert "empty" in str(error)
        assume(False)
    points = np.random.default_rng(0).uniform(0, 4, (20000, 3))
    points = points[region.shape.solid(region.coordinates).inside(points)]
    assert region.contains(points).all()
    volume = flux = 0
    for low, high in cells(region, 2):
        held, tight = points[((low < points) & (points < high)).all(1)], region.tighten(low, high)
        assert not len(held) or ((tight[0] <= held) & (held <= tight[1])).all()
        volume += region.interior(low, high, 10)[1].sum()
        on, normals, measures = region.boundary(low, high, 10)
        flux += measures @ ((on - (region.low + region.high) / 2) * normals).sum(1) / 3
    assert volume == approx(flux, rel=0.02, abs=0.01)
    assert volume == approx(64 * len(points) / 20000, abs=0.3 * volume**0.5)


def test_a_sliver_of_a_ball_gets_its_points():
    region = Region(Ball(1, x=0, y=0, z=0))
    cell = np.full(3, 3**-0.5 - 1e-5), np.ones(3)
    points, weights = region.interior(*cell, 6)
    assert len(points) >= 150 and weights.sum() == approx(27e-15 / 6, rel=1e-3)
    assert len(region.boundary(*cell, 6)[0]) >= 25
    assert region.tighten(*cell)[1] - cell[0] == approx(3e-5, rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 5, 11])
def test_a_ball_through_time_is_sampled_evenly(dimension):
    region, rng = Region(ball(dimension) & TIME), np.random.default_rng(0)
    assert region.volume == approx(2 * ball_volume(dimension))
    points = region.sample(2000, rng)
    squares = (points[:, :-1] ** 2).sum(1)
    assert len(points) == 2000 and squares.max() < 1
    assert squares.mean() == approx(dimension / (dimension + 2), rel=5e-3)
    assert np.abs(points.mean(0) - np.eye(dimension + 1)[-1]).max() < 0.01
    points, normals, measures = region.sample_boundary(500, rng, ball(dimension))
    assert normals[:, :-1] == approx(points[:, :-1]) and len(points) == 500
    assert measures.sum() == approx(2 * dimension * ball_volume(dimension))
    assert region.uncovered([ball(dimension)]) == [] and len(region.uncovered([])) == 1


@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        (Box(**{f"x{k}": (0, k + 1) for k in range(12)}), math.factorial(12)),
        (ball(10) & Box(x0=(0, 1)), ball_volume(10) / 2),
        (ball(10) | ball(10, 0.9, 3) | ball(10, 0.95), ball_volume(10) * (1 + 0.9**10)),
        ((Polygon(x=[0, 1e-3, 0], t=[0, 0, 1e3]) | Box(x=(-1e-3, 0), t=(0, 500))), 1),
        (L_SHAPE - Ball(0.3, x=-0.5, y=-0.5), 3 - 0.09 * PI),
    ],
)
def test_sampled_boundaries_enclose_the_volume(shape, volume):
    region = Region(shape)
    points, normals, measures = region.sample_boundary(3000, np.random.default_rng(0))
    assert len(points) == 3000 and region.on(None, points[::20]).all()
    assert measures @ (points * normals).sum(1) / points.shape[1] == approx(volume, rel=0.02)
    assert region.volume == approx(volume, rel=0.01)
