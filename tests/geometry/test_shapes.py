"""Shapes as a user writes them: their values, their data, their pictures and their mistakes."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_pinns.geometry.region import Region
from kp_pinns.geometry.shapes import Ball, Box, Polygon, Shape

PLATE, HOLE = Box(x=(-1, 1), y=(-1, 1)), Ball(0.3, x=0, y=0)
WEDGE = Polygon(x=[0.5, 0.9, 0.7], y=[0.5, 0.5, 0.9])
FRAME = shapely.box(0, 0, 4, 3) - shapely.Polygon([(1, 1), (2, 1), (1, 2)])


def test_a_shape_prints_as_it_was_written():
    assert repr((PLATE - HOLE) & {"t": (0, 1)}) == (
        "(Box(x=(-1, 1), y=(-1, 1)) - Ball(0.3, x=0, y=0)) & Box(t=(0, 1))"
    )
    assert repr(WEDGE) == "Polygon(x=[0.5, 0.9, 0.7], y=[0.5, 0.5, 0.9])"
    assert repr(Polygon(FRAME, "r", "z")) == "Polygon(7 vertices in r and z, 1 hole)"
    assert repr(HOLE.where(lambda y: y > 0)) == "Ball(0.3, x=0, y=0).where(lambda y: ...)"
    assert repr(PLATE - HOLE - HOLE - HOLE - HOLE).endswith("y=0) - 3 more")


def test_equal_shapes_are_one_key():
    values = {PLATE - HOLE: 1, HOLE: 2, PLATE & HOLE: 3}
    assert values[{"x": [-1, 1], "y": [-1.0, 1.0]} - Ball(radius=0.3, y=0, x=0)] == 1
    assert len(values) == 3 and Ball(0.31, x=0, y=0) not in values


def test_a_shape_survives_json_and_pickle():
    shape = (Polygon(FRAME, "y", "x") - HOLE - WEDGE | PLATE) & Box(t=(0, 1 / 3))
    again = Shape.from_data(json.loads(json.dumps(shape.to_data(), sort_keys=True)))
    assert again == shape == pickle.loads(pickle.dumps(shape))
    assert again.coordinates == ("y", "x", "t")


@pytest.mark.parametrize(
    "data", [None, {}, {"kind": "code"}, {"kind": "|", "shapes": []}, {"kind": "box", "ranges": 3}]
)
def test_damaged_data_is_refused(data):
    with pytest.raises(ValueError, match="does not describe a shape"):
        Shape.from_data(data)


@pytest.mark.parametrize(
    "test",
    [
        lambda y: y > 0.5,
        lambda y: torch.exp(y) > np.exp(0.5),
        lambda y: np.exp(y) > np.exp(0.5),
        lambda x, y, level=0.5: np.isclose(x, x) & (y.astype(float) > level),
    ],
)
def test_where_takes_torch_or_numpy(test):
    region = Region(PLATE)
    _, _, measures = region.boundary(region.low, region.high, 3, PLATE.where(test))
    assert measures.sum() == pytest.approx(3, rel=1e-12)


def chain(count):
    shape = PLATE
    for k in range(count - 1):
        shape = (
            shape - Ball(0.001, x=k / 300, y=0) if k % 2 else shape | Ball(0.001, x=1, y=k / 300)
        )
    return shape


def test_the_deepest_shape_allowed_works():
    shape = Shape.from_data(json.loads(json.dumps(chain(200).to_data())))
    assert Region(shape).bounds["x"] == pytest.approx((-1, 1.001)) and repr(shape)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Box(), "one to 12 coordinates"),
        (lambda: Box(x=(1, 0)), "from low to high"),
        (lambda: Box(x=(0, np.inf)), "finite"),
        (lambda: Box(x=1), "a pair"),
        (lambda: Box(x=("0", "1")), "a pair"),
        (lambda: Ball(0, x=0), "positive"),
        (lambda: Ball(1, x=None), "centre 'x' must be a finite number"),
        (lambda: Ball(1e200, x=0), "larger units"),
        (lambda: Ball(1, **{f"x{k}": 0 for k in range(13)}), "this names 13"),
        (lambda: Polygon(x=[0, 1, 1]), "two coordinates"),
        (lambda: Polygon(FRAME), "two coordinates"),
        (lambda: Polygon(x=[0, 1, 1], y=[0, 1]), "3 and 2"),
        (lambda: Polygon(x=[0, 1, np.nan], y=[0, 1, 0]), "finite"),
        (lambda: Polygon(x=[0, 0.1, 0.3], y=[0, 0.2, 0.6]), "not on one line"),
        (lambda: Polygon(x=[], y=[]), "three or more"),
        (lambda: Polygon(shapely.Polygon(), "x", "y"), "three or more"),
        (lambda: Polygon(x=[0, 1, 0, 1], y=[0, 0, 1, 1]), r"crosses.*\(1, 0\) to \(0, 1\)"),
        (lambda: Polygon(FRAME | shapely.box(8, 8, 9, 9), "x", "y"), "geoms"),
        (
            lambda: Polygon(shapely.Polygon(FRAME.exterior, [[(8, 8), (9, 8), (8, 9)]]), "x", "y"),
            "hole of the Polygon lies outside",
        ),
        (lambda: Polygon(x=np.arange(10**6), y=np.arange(10**6) ** 2), "at most 2000 vertices"),
        (lambda: chain(201), "at most 200 boxes"),
        (lambda: PLATE - FRAME, "Name its coordinates"),
        (lambda: PLATE - HOLE.where(lambda y: y > 0), "part of a boundary"),
        (lambda: PLATE.where(True), "must be a function"),
        (lambda: Region(HOLE - PLATE), "empty"),
        (lambda: Region(HOLE - HOLE), "empty"),
        (lambda: Region(PLATE & Box(x=(1, 2))), "empty"),
        (lambda: Region(PLATE - Box(x=(-1, 0)) - Box(x=(0, 1))), "empty"),
        (lambda: Region(PLATE | Box(t=(0, 1))), "unbounded in 'x'"),
        (lambda: Region(PLATE - Ball(0.1, x=0, z=0)), "unbounded in 'z'"),
        (lambda: Region(PLATE, ["x"]), "'y', which is not a coordinate"),
        (lambda: Region(PLATE).touches(PLATE.where(lambda z: z > 0)), "asks for 'z'"),
        (lambda: Region(PLATE).touches(PLATE.where(lambda y: y)), "true or false"),
        (lambda: Region(PLATE).touches(PLATE.where(lambda x, y: x > 0 and y > 0)), "not `and`"),
        (lambda: Region(HOLE).touches(HOLE.where(lambda x, y: x**2 + y**2 < 0.09)), "rounding"),
        (lambda: PLATE.plot(x=3), "x from -1 to 1"),
    ],
)
def test_a_mistake_names_its_cause(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=3, max_size=7))
def test_a_polygon_is_accepted_exactly_when_shapely_finds_it_valid(vertices):
    x, y = np.transpose(vertices)
    try:
        area = Region(Polygon(x=x * 1e-3 + 0.1, t=y * 1e3)).volume
    except ValueError:
        assert not shapely.Polygon(vertices).is_valid
    else:
        assert shapely.Polygon(vertices).is_valid
        assert area == pytest.approx(shapely.Polygon(vertices).area)


def drawn_lengths(figure):
    plt.close(figure)
    return [
        sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines.get_segments())
        for lines in figure.axes[0].collections[1:]
    ]


def test_a_plot_draws_the_outline_and_each_part():
    top = PLATE.where(lambda y: y > 0)
    figure = (Box(t=(0, 1)) & (PLATE - HOLE)).plot({"hot": HOLE, "$5 a day": top})
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_title()) == ("x", "t = 0.5")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["hot", "$5 a day"]
    assert drawn_lengths(figure) == pytest.approx([8 + 0.6 * np.pi, 0.6 * np.pi, 4], rel=1e-3)


def test_a_plot_of_a_solid_is_a_section():
    cube = PLATE & Box(z=(-1, 1))
    ball = (cube - Ball(0.5, x=0, y=0, z=0)).plot(y=0.3)
    assert drawn_lengths(ball) == pytest.approx([8 + 0.8 * np.pi], rel=1e-3)
    assert drawn_lengths((cube - HOLE).plot(y=0)) == pytest.approx([8 + 4 * 0.7])
    rods = (Box(x=(0, 3)) - Ball(0.5, x=1.5)).plot(Ball(0.5, x=1.5))
    plt.close(rods)
    assert [list(line.get_xdata()) for line in rods.axes[0].lines] == [[0, 1, 2, 3], [1, 2]]
