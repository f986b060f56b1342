"""Observations from arrays and DataFrames."""

import numpy as np
import pandas as pd
import pytest
import torch

from kp_pinns.observations.reading import read_observations

DOMAIN = {"x": (-1.0, 1.0), "t": (0.0, 2.0)}
X, T, U = np.array([-1, 0.25, 1]), np.array([0, 0.5, 2]), np.array([3, -4.5, 5])


def read(source, domain=DOMAIN, quantities=("u", "v")):
    return read_observations(source, domain, quantities)


@pytest.mark.parametrize(
    "source",
    [
        {"u": U, "t": T, "x": X, "note": "ignored"},
        {"x": list(X), "t": tuple(T), "u": pd.Series(U)},
        {"x": X[:, None], "t": T, "u": U[None, :]},
        {"x": X.astype("float32"), "t": T.astype("float16"), "u": U},
        {
            "x": torch.tensor(X, requires_grad=True),
            "t": T,
            "u": torch.tensor(U).bfloat16()[:, None],
        },
        {"X [m]": X, " t (s)": T, "U": ["3", "-4.5", "5e0"]},
        {"x": X, "t": T, "u": U, "v": [None, np.nan, None]},
        pd.DataFrame({"t": T, "u": U, "x": X, 7: list("abc")}, index=[9, 9, 2]),
        pd.DataFrame({"x": X, "t": T, "u": U}).set_index(["t", "x"]),
        pd.DataFrame({"x": X, "t": T, "u": U}).convert_dtypes(),
    ],
)
def test_every_container_gives_the_same_arrays(source):
    found = read(source)
    np.testing.assert_array_equal(found.points, np.column_stack([X, T]), strict=True)
    assert list(found.values) == ["u"]
    np.testing.assert_array_equal(found.values["u"], U, strict=True)


def test_the_result_does_not_share_memory_with_the_source():
    assert not np.shares_memory(read({"x": X, "t": T, "u": U}).values["u"], U)


def test_a_scalar_coordinate_is_repeated():
    np.testing.assert_array_equal(read({"x": X, "t": 2, "u": U}).points[:, 1], [2, 2, 2])
    np.testing.assert_array_equal(read({"x": 0, "t": 2, "u": 1}).points, [[0, 2]])


def test_a_meshgrid_keeps_each_value_with_its_point():
    x, t = np.meshgrid(X, T[:2])
    found = read({"x": x, "t": t, "u": (x + 10 * t)[..., None]})
    np.testing.assert_array_equal(found.values["u"], found.points @ [1, 10])
    assert len(found.points) == 6


@pytest.mark.parametrize(
    "v",
    [
        [1, None, 2],
        np.ma.masked_equal([1, -999, 2], -999),
        pd.array([1, pd.NA, 2], dtype="Int64"),
        ["1", "n/a", "2"],
    ],
)
def test_missing_values_become_nan(v):
    np.testing.assert_array_equal(
        read({"x": X, "t": T, "u": U, "v": v}).values["v"], [1, np.nan, 2]
    )


def test_names_that_differ_by_case_are_kept_apart():
    found = read({"T [K]": U, "t [s]": T, "X": X}, quantities=["T"])
    np.testing.assert_array_equal(found.points[:, 1], T)
    np.testing.assert_array_equal(found.values["T"], U)
    with pytest.raises(ValueError, match=r"no column for 't'.*case matters"):
        read({"x": X, "T": T}, quantities=["T"])


def test_a_temperature_is_not_taken_for_the_time():
    with pytest.raises(ValueError, match="no column for 't'"):
        read({"x": X, "Time [s]": T, "T [°C]": T, "u": U})


def test_a_ratio_is_not_taken_for_its_numerator():
    assert list(read({"x/m": X, "t / s": T, "u/v": U, "v": U}).values) == ["v"]


@pytest.mark.parametrize("ends", [(0.1, np.pi), (1000.1, 1000.3), (1e-7, 3e-6)])
def test_float32_rounding_does_not_leave_the_domain(ends):
    x = np.linspace(*ends, 5).astype("float32")
    points = read({"x": x, "u": x}, {"x": ends}).points
    assert ends[0] <= points.min() < points.max() <= ends[1]


def test_a_distant_origin_does_not_hide_a_point_outside():
    with pytest.raises(ValueError, match="1000000101 is outside"):
        read({"t": [1e9 + 101], "u": [0]}, {"t": (1e9, 1e9 + 100)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": U[:2]}, r"x \(3,\), t \(3,\), u \(2,\)"),
        ({"u": np.zeros((3, 3))}, "meshgrid"),
        ({"u": 1.0}, "one value per point"),
        ({"u": [[1, 2], [3]]}, "'u' is not an array"),
        ({"u": [1, np.inf, 2]}, "index 1, column 'u': inf is not finite"),
        ({"u": [1, 2, "high"]}, "index 2, column 'u': 'high' is not a number"),
        ({"u": U * 1j}, "not a real number"),
        ({"u": U > 0}, "not a real number"),
        ({"u": [np.nan] * 3}, "no values under 'u'"),
        ({"x": [], "t": [], "u": []}, "no values under 'u'"),
        ({"t": [0, np.nan, 1]}, "index 1, column 't': the coordinate is missing"),
        ({"t": pd.date_range("2024-01-01", periods=3)}, "time elapsed"),
        ({"t": pd.to_timedelta(T, unit="s")}, "time elapsed"),
        ({"t": 1000 * T}, r"index 1, column 't': t = 500 is outside.*2 of 3.*not converted"),
        ({"v [m]": U, "v [mm]": U}, r"'v' could be any of 'v \[m\]'.*'v \[mm\]'"),
        ({"x": 0, "t": 0, "u": np.broadcast_to(0.0, 10**9)}, "limit is 2,000,000"),
    ],
)
def test_bad_arrays_name_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        read({"x": X, "t": T, "u": U} | changes)


def test_a_frame_reports_its_own_index():
    frame = pd.DataFrame({"x": X, "t": T, "u": [1, "?", 2]}, index=[10, 20, 30])
    with pytest.raises(ValueError, match="index 20, column 'u'"):
        read(frame)


def test_a_missing_quantity_lists_what_is_there():
    with pytest.raises(ValueError, match=r"no column for 'u' or 'v'.*'x', 't', 'speed'"):
        read({"x": X, "t": T, "speed": U})


def test_a_bare_array_is_refused():
    with pytest.raises(TypeError, match="Name each column"):
        read(np.zeros((5, 3)))
