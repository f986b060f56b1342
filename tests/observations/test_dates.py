"""Dates, clock times and durations, as loggers, spreadsheets and pandas write them."""

import datetime as dt
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import Measurements, read_observations
from kp_pinns.observations.tables import Table

DOMAIN = {"t": (-1e12, 1e12)}
MARCH = {"origin": "2024-03-01", "unit": "hours"}
STAMPS = pd.DatetimeIndex(["2024-03-01 00:30", "2024-03-02 12:00", "2024-03-13 13:15"])
HOURS = [0.5, 36, 301.25]
U = [1, 2, 3]


def times(source, domain=DOMAIN, **options):
    source = DataFile(source, **options) if options else source
    return read_observations(source, domain, ["u"]).points[:, -1].tolist()


def column(cells, heading="t", **options):
    cells = cells.split("|") if isinstance(cells, str) else cells
    return times({heading: cells, "u": np.ones(len(cells))}, **MARCH | options)


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves text as it is, or rows as a workbook."""

    def saved(content, clock_format=None):
        path = tmp_path / "log"
        if isinstance(content, str):
            path.write_bytes(content.encode())
            return path
        book = openpyxl.Workbook()
        for row in content:
            book.active.append(row)
        for cell in book.active["A"] if clock_format else ():
            cell.number_format = clock_format
        book.save(path)
        return path

    return saved


LAYOUTS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y/%m/%d %H:%M",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
    "%d.%m.%Y %H:%M:%S,%f",
    "%d/%m/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%m-%d-%y %I:%M%p",
    "%H:%M %d/%m/%Y",
    "%d-%b-%y %H:%M",
    "%d%b%Y:%H:%M:%S",
    "%A, %B %d, %Y at %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_that_shows_its_order_needs_only_origin_and_unit(saved, layout):
    path = saved("Timestamp;u\n" + "".join(f"{stamp:{layout}};1,5\n" for stamp in STAMPS))
    assert times(path, **MARCH) == HOURS


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    origin=st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2060, 1, 1)),
    minutes=st.lists(st.integers(-(10**5), 10**6), min_size=1, max_size=4),
    layout=st.sampled_from([*LAYOUTS, "%y-%m-%d %H:%M"]),
    stated=st.booleans(),
)
def test_any_dates_are_read_rightly_or_the_doubt_is_named(origin, minutes, layout, stated):
    origin = origin.replace(second=0, microsecond=0)
    cells = [f"{origin + dt.timedelta(minutes=m):{layout}}" for m in minutes]
    dayfirst = layout.index("%d") < layout.find("%m") if stated else None
    try:
        outcome = column(cells, origin=origin, unit="min", dayfirst=dayfirst)
    except ValueError as error:
        outcome = str(error)
    assert outcome == minutes or ("years in full" if stated else "dayfirst") in outcome


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("01/03/2024|02/03/2024", {"dayfirst": True}, [0, 24]),
        ("03/01/2024|03/02/2024", {"dayfirst": False}, [0, 24]),
        ("03/03/2024", {}, [48]),
        ("2024-03-02", {"dayfirst": True}, [24]),
        ("24/03/01|24/03/02", {"dayfirst": False}, [0, 24]),
        ("31/12/99|01/01/00", {"origin": "1999-12-31"}, [0, 24]),
        ("1st March 2024 12 AM|1 Mar 2024 12:30 p.m.|2024-03-01 24:00", {}, [0, 12.5, 24]),
        ("2024-03|Apr 2024", {"unit": "day"}, [0, 31]),
        ([20240301, 20240303], {"origin": "02.03.2024", "dayfirst": True}, [-24, 24]),
        ("2024-03-01 00:00:00.000000001", {"unit": "ns"}, [1]),
        ("2028-03-01", {"unit": "years"}, [4]),
        (
            "2024-03-01T01:00Z|2024-03-01 01:00-0330|Fri, 01 Mar 2024 01:00:00 GMT+1",
            {"origin": "2024-03-01 00:00 UTC"},
            [1, 4.5, 0],
        ),
        ("2024-03-31 01:00|2024-03-31 03:00", {"origin": "2024-03-31 Europe/Berlin"}, [1, 2]),
        (
            "2024-10-27 02:00|2024-10-27 02:30|2024-10-27 02:00|2024-10-27 02:30",
            {"origin": pd.Timestamp("2024-10-27", tz="Europe/Berlin")},
            [2, 2.5, 3, 3.5],
        ),
        ("22:00|23:30|00:30|20:00|01:00", {"origin": "22:00"}, [0, 1.5, 2.5, 22, 27]),
        ("11:30 PM|12:30 AM", {"origin": "2024-03-01 23:00"}, [0.5, 1.5]),
        ("00:30|01:00", {"origin": dt.time(23)}, [1.5, 2]),
        ("00:00|23:00", {"origin": "20:00"}, [-20, 3]),
        ("-0:30:00|125:00:00|23:00:00", {"origin": "0:00"}, [-0.5, 125, 23]),
        ("0 days 01:00:00|-1 days +23:00:00|1 day, 2:00:00", {"origin": None}, [1, -1, 26]),
        ("00:30|75:00.5", {"heading": "t [mm:ss]", "origin": "0:10", "unit": "s"}, [20, 4490.5]),
        ("00:30|75:00", {"heading": "t (h:mm)", "origin": "0:00"}, [0.5, 75]),
    ],
)
def test_each_way_of_writing_a_time(cells, options, expected):
    assert column(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("03/03/2024|01/03/2024", {}, "index 1.*2024-01-03 or 2024-03-01.*dayfirst=True"),
        ("24/03/01|24/03/02", {}, "2024-03-01 or 2101-03-24.*dayfirst"),
        ("01.03.2024", {"origin": None, "unit": None}, "origin=.*unit=.*dayfirst="),
        ("13/03/2024|03/14/2024", {}, "index 1.*no such date in the order"),
        ("13/03/24", {"dayfirst": False}, "no such date with dayfirst=False"),
        ("2024-03-01|2023-02-29", {}, r"index 1.*\(2023-02-29\): there is no such date\."),
        ("2024-03-01|5", {}, "index 1.*'5' is not a date"),
        ("2024-03-01|2024-03-01 13:00 PM", {}, "not a date"),
        ("2024-03-01|2024-03-01 12:00 CET", {}, "as an offset"),
        ("2024-03-01|12:00", {}, "index 1.*no date"),
        ("2024-03-01|", {}, "index 1.*coordinate is missing"),
        ("2024-03-01 0:00Z|2024-03-01 1:00", {}, "no time zone, but those above"),
        ("2024-03-01 1:00-05:00", {}, 'origin="2024-03-01 00:00:00-05:00"'),
        ("2024-03-01", {"origin": "2024-03-01 0:00Z"}, "no time zone, but origin has"),
        ("2024-03-31 02:30", {"origin": "2024-03-01 Europe/Berlin"}, "skip or repeat"),
        ("2024-10-27 02:30", {"origin": "2024-03-01 Europe/Berlin"}, "skip or repeat"),
        ("2024-03-01", {"origin": "2024-03-01 Europe/Atlantis"}, "unknown time zone"),
        ("2024-03-01", {"origin": "01/03/2024"}, "origin=.*beyond doubt"),
        ("2024-03-01", {"origin": "1 Mar 24"}, "origin=.*beyond doubt"),
        ("2024-03-01", {"origin": 0}, "origin=0 is not a date"),
        ("2024-03-01", {"origin": "08:00"}, "origin needs a date"),
        ("2024-03-01", {"unit": "m"}, "unit must be one of"),
        ("09:00|14:00|10:00", {}, "index 2.*goes back from 14:00"),
        ("12:50|01:00", {}, "goes back"),
        ("10:00|45:30", {}, r"index 1.*\[hh:mm\] or \[mm:ss\]"),
        ("05:30.2", {}, "minutes and seconds"),
        ("1 days", {}, "Leave origin out"),
        ([45352.5], {}, "'t' starts with 45352.5. Numbers are not converted"),
        ([1709251200], {}, "Numbers are not converted"),
        ([dt.datetime(2024, 12, 3), "13/03/2024"], {}, "may have swapped day and month"),
    ],
)
def test_doubt_and_faults_are_named(cells, options, message):
    with pytest.raises(ValueError, match=message):
        column(cells, **options)


def test_a_second_sensor_is_not_taken_for_a_second_day():
    domain = {"x": (0, 1)} | DOMAIN
    data = {"t": ["00:00", "23:00", "00:00"], "u": U}
    assert times(data | {"x": [0, 1, 0]}, domain, **MARCH) == [0, 23, 24]
    with pytest.raises(ValueError, match="goes back"):
        times(data | {"x": [0, 0, 1]}, domain, **MARCH)


FRAME = pd.DataFrame({"t": STAMPS, "u": U})


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.rename(columns={"t": "sampled"}),
        FRAME.set_index("t"),
        pd.DataFrame({"u": U}, index=STAMPS),
        pd.DataFrame({"u": U}, index=STAMPS.tz_localize("America/New_York").tz_convert("UTC")),
        pd.DataFrame({"u": U}, index=STAMPS.to_period("min")),
        pd.DataFrame({"u": U}, index=STAMPS - STAMPS[0]),
        pd.DataFrame({"t": [*STAMPS, pd.NaT], "u": [*U, None]}),
        FRAME.assign(t=STAMPS.tz_localize("Asia/Kolkata")),
        FRAME.astype(str),
        {"t": STAMPS.to_numpy().astype("datetime64[m]"), "u": U},
        {"t": list(STAMPS.to_pydatetime()), "u": U},
        {"t": np.ma.masked_array(STAMPS.to_numpy() - STAMPS.to_numpy()[0]), "u": U},
    ],
)
def test_the_call_that_the_error_gives_reads_a_dated_frame(source):
    with pytest.raises(ValueError, match="unit is") as error:
        times(source)
    call = re.search(r"pass (DataFile\(.*\)), where", str(error.value))[1]
    mended = eval(call, {"DataFile": DataFile, "frame": source, "arrays": source})
    # New York's clocks go forward on the tenth of March.
    lost = "UTC" in str(getattr(getattr(source, "index", None), "tz", ""))
    assert times(mended) == [0, 35.5, 300.75 - lost]


def test_a_workbook_with_dates_and_with_clock_times_filled_down_past_midnight(saved):
    assert times(saved([["Date", "u"], *zip(STAMPS, U, strict=True)]), **MARCH) == HOURS
    rows = [["t", "u"], [0.75, 1], [1, 2], [1.5, 3]]
    for clock_format in ("h:mm", "[h]:mm:ss"):
        assert times(saved(rows, clock_format), origin="18:00", unit="h") == [0, 6, 18]


def test_a_date_and_its_clock_time_in_two_columns(saved):
    rows = [(stamp.date(), stamp.time(), 1) for stamp in STAMPS]
    assert times(saved([["Date", "Time", "u"], *rows]), **MARCH) == HOURS
    path = saved("jour,quand,u\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    assert times(path, columns={"t": ("jour", "quand")}, **MARCH) == HOURS
    assert times(path, columns={"t": ["jour"]}, **MARCH) == [0, 24, 288]
    for half in ("jour", "quand"):
        with pytest.raises(ValueError, match="look like a date and its clock time"):
            times(path, columns={"t": half}, **MARCH)
    with pytest.raises(ValueError, match="not a plain date and its clock time"):
        times({"start": STAMPS, "end": STAMPS, "u": U}, **MARCH)


@pytest.mark.parametrize(
    "text",
    [
        "t u\n2024-03-01 1:00 AM 5\n2024-03-01 2:00 AM 6",
        "date time u\n2024-03-01 1:00 AM 5\n2024-03-01 2:00 AM 6",
        "t,u\n2024-03-01 1:00,5\nt,u\n2024-03-01 2:00,6",
        "TOA5,7\nTIMESTAMP,T,u\nTS,C,V\n,Avg,Smp\n2024-03-01 1:00,9,5\n2024-03-01 2:00,9,6",
        '#,"Date Time, GMT+01:00",u\n1,Mar 1 2024 1:00,5\n2,Mar 1 2024 2:00,6',
    ],
)
def test_the_layouts_of_loggers(saved, text):
    assert times(saved(text), **MARCH) == [1, 2]


@pytest.mark.parametrize("heading", ["t", "Date"])
def test_a_bare_path_asks_for_origin_and_unit(saved, heading):
    with pytest.raises(ValueError, match=r"origin=.*unit="):
        times(saved(f"{heading},u\n2024-03-01,1"))


def test_one_dated_file_serves_a_table_and_the_readings(saved):
    path = saved(
        "Date,rain,u,du\n29.02.2024,0,,\n01.03.2024,,5,1\n02.03.2024,8,6,2\n04.03.2024,0,,"
    )
    file, domain = DataFile(path, origin="2024-03-01", unit="days"), {"t": (0, 2)}
    assert Table(file).read("rain", domain)(t=[0, 2]).tolist() == [4, 4]
    found = read_observations(Measurements(file, "du"), domain, ["u", "rain"], inputs=["rain"])
    np.testing.assert_equal((found.points, found.sigma), ([[0], [1]], {"u": [1, 2]}))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.text("0123:/-. TZ+pm", max_size=20), min_size=1, max_size=2))
def test_any_text_gives_numbers_or_a_message_that_names_the_source(cells):
    try:
        outcome = column(cells)
    except ValueError as error:
        assert str(error).startswith("observations")
    else:
        assert np.isfinite(outcome).all()
