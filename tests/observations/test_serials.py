"""A workbook's serial numbers of days, read by their number formats."""

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from kp_pinns import DataFile
from kp_pinns.observations.reading import read_observations
from kp_pinns.observations.serials import shown_as


@pytest.fixture
def times(tmp_path):
    """Return a function that saves serial numbers in a format, and reads them as observations."""

    def times(serials, number_format, epoch=WINDOWS_EPOCH, **options):
        book = openpyxl.Workbook()
        book.epoch = epoch
        book.active.append(["t", "u"])
        for row, serial in enumerate(serials, 2):
            book.active.append([serial, 1])
            book.active.cell(row, 1).number_format = number_format
        book.save(tmp_path / "log.xlsx")
        source = DataFile(tmp_path / "log.xlsx", **options)
        return read_observations(source, {"t": (-1e6, 1e6)}, ["u"]).points[:, 0].tolist()

    return times


@pytest.mark.parametrize("number_format", ["h:mm", "d hh:mm", "[h]:mm:ss"])
def test_elapsed_time_runs_evenly_through_the_days_59_and_60(times, number_format):
    days = [0, 0.5, 58.5, 59, 59.5, 60, 60.5, 61]
    assert times(days, number_format, origin="00:00", unit="days") == days


def test_the_calendar_is_excels_and_its_false_leap_day_is_refused(times):
    assert times([1, 59, 61], "yyyy-mm-dd", origin="1900-01-01", unit="days") == [0, 58, 59]
    with pytest.raises(ValueError, match="row 3.*29 February 1900"):
        times([59, 60, 61], "yyyy-mm-dd", origin="1900-01-01", unit="days")
    assert times([59, 60], "yyyy-mm-dd", MAC_EPOCH, origin="1904-01-01", unit="days") == [59, 60]


@pytest.mark.parametrize("number_format", ["mm:ss.000", "[ss].000"])
def test_times_keep_their_nanoseconds(times, number_format):
    milliseconds = [0, 0.25, 1 / 3, 1000.4]
    days = [each / 86_400_000 for each in milliseconds]
    found = times(days, number_format, origin="00:00", unit="ms")
    assert found == pytest.approx(milliseconds, abs=1e-6)


def test_dates_keep_their_microseconds(times):
    days = [45352 + each / 86_400_000 for each in (0, 0.25, 0.6)]
    found = times(days, "yyyy-mm-dd hh:mm:ss.000", origin="2024-03-01", unit="ms")
    assert found == pytest.approx([0, 0.25, 0.6], abs=2e-3)


def test_a_date_of_fifteen_digits_is_its_whole_second(times):
    days = [45352.3333333333, 45352.6666666667]
    assert times(days, "d.m.yy h:mm", origin="2024-03-01", unit="hours") == [8, 16]


@pytest.mark.parametrize(
    "number_format",
    ["[$-de-DE]h:mm", "[Red]h:mm", "[Yellow]h:mm", 'h:mm" daily"', r"h:mm\ \d", "[H]:MM"],
)
def test_what_decorates_a_clock_does_not_make_it_a_date(times, number_format):
    assert times([0.25, 0.5, 1.5], number_format, origin="00:00", unit="hours") == [6, 12, 36]


@pytest.mark.parametrize(
    "number_format",
    ["[$-de-DE]0.0", '0.0 "d;ys"', r"0.0\ \m\m", "0.0_s", "0.0*d", '0 "[h]"', "0.0 mm", "General"],
)
def test_what_decorates_a_number_does_not_make_it_a_date(times, number_format):
    assert times([0.25, 59, 60], number_format) == [0.25, 59, 60]


@pytest.mark.parametrize(
    ("number_format", "shown"),
    [
        ("mmm", "date"),
        ("m/d h:mm", "date"),
        ("[$-F800]dddd", "date"),
        ('yyyy"年"m"月"', "date"),
        ("h:mm AM/PM", "clock"),
        ("h:mm A/P", "clock"),
        ('h"h "mm"min"', "clock"),
        ("mm:ss,0;@", "clock"),
        ('[=0]"";[mm]:ss', "duration"),
        ("0.00E+00", "number"),
        ("@", "number"),
    ],
)
def test_what_a_format_shows(number_format, shown):
    assert shown_as(number_format) == shown


def test_a_serial_beyond_the_calendar_is_refused(times):
    with pytest.raises(ValueError, match="row 3.*too many for a date"):
        times([45352, 1.7e9], "yyyy-mm-dd", origin="2024-03-01", unit="days")
