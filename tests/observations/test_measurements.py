"""What is known of the noise, and a file that holds inputs beside the readings."""

import numpy as np
import pandas as pd
import pytest

from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import Measurements, Observations, read_observations

DOMAIN = {"t": (0.0, 2.0)}
NAN = np.nan
DATA = {"t": [0, 1, 2], "u": [1, NAN, -3], "v": [4, 5, 6], "du": [0.1, 0, 0.3]}


def read(source, quantities=("u", "v", "w"), **options):
    return read_observations(Measurements(source, **options), DOMAIN, quantities)


def test_without_options_nothing_is_known_of_the_noise():
    for found in (read(DATA), read_observations(DATA, DOMAIN, "u"), Observations(None, {})):
        assert (found.sigma, found.relative, found.correlated) == ({}, False, None)


@pytest.mark.parametrize(
    ("sigma", "expected"),
    [
        (2, {"u": [2, NAN, 2], "v": [2, 2, 2]}),
        ({"v": np.float32(0.5)}, {"v": [0.5, 0.5, 0.5]}),
        ({"u": "du", "v": 1}, {"u": [0.1, NAN, 0.3], "v": [1, 1, 1]}),
        ({"u": "v_err", "v": "v_err"}, {"u": [7, NAN, 7], "v": [7, 7, 7]}),
    ],
)
def test_sigma_has_one_value_for_each_reading(sigma, expected):
    np.testing.assert_equal(read(DATA | {"v_err": 7}, sigma=sigma).sigma, expected)


def test_sigma_stays_with_its_reading_when_rows_are_dropped():
    found = read(pd.DataFrame(DATA), ["u"], sigma="du", relative=True, correlated="t")
    np.testing.assert_equal(found.points, [[0], [2]])
    np.testing.assert_equal((found.values, found.sigma), ({"u": [1, -3]}, {"u": [0.1, 0.3]}))
    assert (found.relative, found.correlated) == (True, "t")


@pytest.mark.parametrize(
    ("heading", "sigma", "columns"),
    [
        ("u (std)", "u (std)", None),
        ("U err [V]", "u_err", None),
        ("± [V]", "± [V]", None),
        ("Fehler", "du", {"du": "Fehler"}),
    ],
)
def test_a_column_of_errors_is_found_and_is_no_rival_to_the_readings(
    tmp_path, heading, sigma, columns
):
    (path := tmp_path / "a.csv").write_bytes(f"t;{heading};u [V]\n0;0,1;5\n1;0,2;6".encode())
    found = read(DataFile(path, columns=columns), sigma=sigma)
    np.testing.assert_equal((found.values, found.sigma), ({"u": [5, 6]}, {"u": [0.1, 0.2]}))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("0", "is 0"), ("-0.1", "is -0.1"), ("", "missing"), ("1e999", "finite"), ("5%", "number")],
)
def test_a_bad_error_beside_a_reading_is_placed(tmp_path, cell, message):
    (path := tmp_path / "a.csv").write_text(f"t,u,du [V]\n0,,\n\n1,1,1\n2,1,{cell}")
    with pytest.raises(ValueError, match=rf"a.csv, row 5, column 'du \[V\]': .*{message}"):
        read(path, sigma="du")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": NAN}, ValueError, "positive and finite"),
        ({"sigma": {"u": np.inf}}, ValueError, "sigma of 'u' must be positive"),
        ({"sigma": np.ones(3)}, TypeError, "in a column"),
        ({"sigma": True}, TypeError, "a number or a column's name"),
        ({"sigma": {"t": 1}}, ValueError, "key 't'.*Quantities: u, v, w"),
        ({"sigma": {"w": 1}}, ValueError, "no readings of it, only of u, v"),
        ({"sigma": {"u": "err"}}, ValueError, "no column for 'err'.*'du'"),
        ({"sigma": {"u": "v"}}, ValueError, "problem's own names"),
        ({"sigma": "du"}, ValueError, r"sigma=\{'u': 'du'\}"),
        ({"relative": 0.05}, TypeError, "sigma=0.05, relative=True"),
        ({"correlated": True}, TypeError, "one coordinate"),
        ({"correlated": "time"}, ValueError, "Coordinates: t"),
    ],
)
def test_a_bad_option_names_the_cause(options, error, message):
    with pytest.raises(error, match=message):
        read(DATA, **options)


def test_several_sources_need_one_wrapper_each():
    with pytest.raises(TypeError, match="one Measurements for each"):
        Measurements([DATA, DATA])


def test_a_zero_cannot_have_a_relative_error():
    with pytest.raises(ValueError, match=r"index 1, column 'v': with relative=True"):
        read(DATA | {"v": [1, 0, 2]}, relative=True)


def test_an_input_is_no_reading_and_its_rows_may_leave_the_domain(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,Rain,u\n-5,1,\n1,2,7\n9,?,")
    source = DataFile(path, columns={"rain": "Rain"})
    found = read_observations(source, DOMAIN, ["u", "rain"], inputs=["rain"])
    np.testing.assert_equal((found.points, found.values), ([[1]], {"u": [7]}))


def test_an_input_is_not_taken_for_a_quantity_in_another_letter_case():
    found = read_observations({"t": [1], "Q": [2], "u": [3]}, DOMAIN, ["u", "q"], inputs=["Q"])
    assert list(found.values) == ["u"]
