"""Tables as functions of the coordinates."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import Measurements
from kp_pinns.observations.tables import Table

DOMAIN = {"x": (0.0, 1.0), "y": (0.0, 1.0), "z": (0.0, 1.0), "t": (0.0, 4.0)}
RAIN = {"t": [0, 1, 2, 3, 4], "f": [5, 5, 7, 9, 2]}


def read(source, between="linear"):
    return Table(source, between).read("f", DOMAIN)


def grid(function, **axes):
    frame = pd.DataFrame(product(*axes.values()), columns=list(axes))
    return frame.assign(f=function(**frame))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.tuples(st.floats(0.1, 2), st.floats(-9, 9)), min_size=2, max_size=8))
def test_each_rule_agrees_with_another_implementation(rows):
    gaps, f = np.transpose(rows)
    t = np.cumsum(gaps)
    at = np.append(t, np.linspace(t[0], t[-1], 20))
    expected = {
        "previous": [f[t <= point][-1] for point in at],
        "linear": np.interp(at, t, f),
        "cubic": CubicSpline(t, f)(at),
    }
    for between, values in expected.items():
        np.testing.assert_allclose(read({"t": t, "f": f}, between)(t=at), values, atol=1e-9)


def test_a_step_takes_the_new_value_at_its_knot():
    at = [np.nextafter(2, 0), 2, np.nextafter(4, 0), 4]
    assert read(RAIN, "previous")(t=at).tolist() == [5, 7, 9, 2]


@pytest.mark.parametrize(
    ("between", "function"),
    [
        ("previous", lambda x, y, t: np.floor(4 * x) + 10 * np.floor(y) + 100 * np.floor(t)),
        ("linear", lambda x, y, t: abs(x - 0.5) * (1 + y) * t + x),
        ("cubic", lambda x, y, t: x**3 * (1 + y) * t**2 - t**3),
    ],
)
def test_a_grid_in_any_order_gives_back_a_function_of_its_kind(between, function):
    frame = grid(function, t=np.arange(5.0), y=[0.0, 1.0], x=np.linspace(0, 1, 5))
    lookup = read(frame.sample(frac=1, random_state=0), between)
    x, y, t = np.random.default_rng(0).random((3, 50)) * [[1], [1], [4]]
    assert lookup.coordinates == ("x", "y", "t")
    np.testing.assert_allclose(lookup(x=x, y=y, t=t), function(x, y, t), atol=1e-12)


@pytest.mark.parametrize(
    ("between", "breaks"), [("previous", [2, 3, 4]), ("linear", [1, 3]), ("cubic", [2])]
)
def test_breaks_are_where_something_jumps(between, breaks):
    np.testing.assert_equal(read(RAIN, between).breaks, {"t": breaks})


def test_rounding_makes_no_break_and_one_line_of_a_grid_does():
    t = np.linspace(0, 4, 41)
    assert not read({"t": t, "f": t**3 - t}, "cubic").breaks["t"].size
    lookup = read(grid(lambda x, t: t / 3 + 1e-6 * x * abs(t - 1), x=[0, 0.3, 1], t=t))
    np.testing.assert_equal(lookup.breaks, {"x": [], "t": [1]})


def test_arrays_and_tensors_give_a_float64_tensor_of_their_shape():
    lookup = read(grid(lambda x, t: x + t, x=[0, 1], t=[0, 4]))
    found = lookup(x=torch.tensor([[0.5], [1]], requires_grad=True), t=np.arange(3), y=None)
    torch.testing.assert_close(found, torch.tensor([[0.5, 1.5, 2.5], [1, 2, 3]]).double())
    assert lookup(x=1, t=2).shape == ()
    assert lookup(x=[], t=2).shape == (0,)
    with pytest.raises(TypeError, match="needs t"):
        lookup(x=1)


def test_one_file_holds_the_input_and_the_readings(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,Time,Rain,u\n,-1,0,\n0.5,1,,8\n0.7,1,,9\n,7,4,")
    file = DataFile(path, columns={"t": "Time", "f": "Rain", "u": "u"})
    for source in (file, Measurements(file, sigma=1)):
        lookup = read(source)
        assert lookup.coordinates == ("t",)
        assert lookup(t=1).item() == 1


def test_a_field_is_not_taken_for_a_coordinate_in_another_letter_case():
    source = {"x": [0, 1], "T": [20, 30], "f": [1, 2]}
    assert Table(source).read("f", DOMAIN, others=["T"]).coordinates == ("x",)


def test_a_point_outside_gives_both_ranges():
    lookup = read(RAIN)
    lookup.require(DOMAIN)
    assert lookup(t=[-1e-7, 4 + 1e-7]).tolist() == [5, 2]
    with pytest.raises(ValueError, match=r"'f' runs from t = 0 to 4, but .* t from 1 to 4\.001"):
        lookup(t=[1, 4.001])
    with pytest.raises(ValueError, match="from nan"):
        lookup(t=[1, np.nan])
    with pytest.raises(ValueError, match="t = 0 to 4, but the problem needs t from -1 to 3"):
        lookup.require({"t": (-1, 3)})
    with pytest.raises(ValueError, match="repeat it at t = 5"):
        read(RAIN, "previous").require({"t": (0, 5)})


def test_the_slack_is_rounding_and_no_more():
    read({"t": np.float32([1000.1, 1000.3]), "f": [0, 1]}).require({"t": (1000.1, 1000.3)})
    with pytest.raises(ValueError, match="not extrapolated"):
        read({"t": np.logspace(-5, 5, 11), "f": np.arange(11)})(t=0)


def test_a_table_on_one_face_holds_only_there():
    lookup = read(RAIN | {"x": 1})
    assert lookup(x=1, t=1.5).item() == 6
    with pytest.raises(ValueError, match="does not depend on x, leave that column out"):
        lookup.require(DOMAIN)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"t": [0, 2, 1], "f": [1, 2, 3]}, "index 2, column 't': .*not sorted.*1 follows 2"),
        ({"t": [0, 1, 1, 1], "f": [1, 2, None, 3]}, "index 3, .*t = 1 is repeated from index 1"),
        ({"t": [1, 1], "f": [1, 2]}, "repeated"),
        ({"t": [0, None, 2], "f": [1, 2, 3]}, "index 1, column 't': the coordinate is missing"),
        ({"t": [None, None], "f": [1, 2]}, "the coordinate is missing"),
        ({"t": [0, 1], "f": [1, None]}, "at least two values"),
        ({"t": [0, 1], "g": [1, 2]}, "the table of 'f': no column for 'f'"),
        ({"time": [0, 1], "f": [1, 2]}, "no column for 'x' or 'y' or 'z' or 't'"),
        ({"x": [0, 0, 1], "t": [0, 4, 4], "f": [1, 2, 3]}, "fill a grid.*none at x = 1, t = 0"),
        ({"x": [0, 1, 0, 0], "t": [0, 0, 4, 0], "f": [1, 2, 3, 4]}, "x = 0, t = 0 is repeated"),
        (dict.fromkeys("xyztf", (0, 1)), "up to 3 coordinates"),
    ],
)
def test_a_bad_table_names_the_cause(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_an_unknown_rule_is_refused_at_once():
    with pytest.raises(ValueError, match='"previous", "linear" or "cubic"'):
        Table(RAIN, between="nearest")
