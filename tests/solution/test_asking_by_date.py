"""Dates and durations as the coordinates at which a solution is asked for values."""

import datetime
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from kp_pinns import Condition, DataFile, Problem, Solution, SolutionWarning, Table, Unknown, solve

DAYS = pd.date_range("2024-03-01", periods=41)
NOISE = np.random.default_rng(0).normal(0, 1e-4, len(DAYS))
FRAME = pd.DataFrame({"t": DAYS, "u": np.exp(-0.1 * np.arange(41)) + NOISE})
START = Condition(lambda u: u - 1, t=0)
FIFTH = pd.Timestamp("2024-03-05")


def table(name, times, **options):
    return Table(DataFile({"t": times, name: [1.0, 1.0]}, **options))


def clock(**tables):
    """Return a solution whose u is t + 1, and so shows how a date was read."""
    return solve(Problem({"t": (0, 40)}, lambda u_t: u_t - 1, START, derived=tables))


@pytest.fixture(scope="module")
def problem():
    source = DataFile(FRAME, origin="2024-03-01", unit="days")
    return Problem(
        {"t": (0, 40)}, lambda u, u_t, k: u_t + k * u, START, {"k": Unknown(0.2)}, source
    )


@pytest.fixture(scope="module")
def fit(problem):
    return solve(problem)


@pytest.mark.parametrize(
    "fifth",
    [
        FIFTH,
        FIFTH.date(),
        FIFTH.to_pydatetime(),
        FIFTH.to_period("D"),
        np.datetime64("2024-03-05"),
        np.array([["2024-03-05"]], "datetime64[ns]"),
        pd.Series([FIFTH]),
        pd.DatetimeIndex([FIFTH]),
        "2024-03-05",
        ["2024-03-05T00:00:00", "20240305"],
        pd.Series(["2024-03-05"]),
        datetime.timedelta(days=4),
        np.timedelta64(96, "h"),
        pd.to_timedelta([4], unit="D"),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_date_or_a_duration_is_read_by_the_origin_and_unit(fit, fifth):
    for each in (fit, Solution.from_arrays(fit.to_arrays()), pickle.loads(pickle.dumps(fit))):
        found = each.predict("u", t=fifth)
        assert found.shape == np.shape(fifth)
        assert found == pytest.approx(float(fit.predict("u", t=4)), abs=1e-12)
        assert each.band("u", t=fifth)[0] == pytest.approx(float(fit.band("u", t=4)[0]), abs=1e-12)


def test_a_missing_date_gives_nan_and_a_late_one_the_warning(fit):
    for t in (pd.Series([FIFTH, None]), [FIFTH, pd.NaT], ["2024-03-05", None]):
        assert np.isnan(fit.predict("u", t=t)).tolist() == [False, True]
    assert np.isnan(fit.predict("u", t=pd.NaT))
    with pytest.warns(SolutionWarning, match="days since 2024-03-01"):
        assert np.isnan(fit.predict("u", t="2025-01-01"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2024-03-05 00:00+01:00", "origin .* has none"),
        ("03/04/2024", "could be"),
        ("08:30", "needs its date"),
        ([FIFTH, 3.0], "not a date or a duration"),
        ("soon", "numbers, dates or durations"),
        (np.timedelta64(1, "M"), "differ in length"),
    ],
)
def test_what_cannot_be_read_beyond_doubt_is_refused(fit, given, cause):
    with pytest.raises(ValueError, match=cause):
        fit.predict("u", t=given)


@pytest.mark.parametrize(
    "origin", ["2024-03-01 Europe/Paris", pd.Timestamp("2024-03-01", tz="Europe/Paris")]
)
def test_a_named_zone_keeps_its_summer_time_after_load(origin):
    solution = clock(f=table("f", ["2024-03-01", "2024-05-01"], origin=origin, unit="days"))
    loaded, april = Solution.from_arrays(solution.to_arrays()), pd.DatetimeIndex(["2024-04-01"])
    for t in (april, april.tz_localize("Europe/Paris"), "2024-03-31T22:00Z"):
        assert loaded.predict("u", t=t) == pytest.approx(32 - 1 / 24)


def test_an_origin_with_an_offset_needs_times_with_a_zone():
    times = ["2024-03-01 00:00Z", "2024-05-01 00:00Z"]
    solution = clock(f=table("f", times, origin="2024-03-01 00:00-05:00", unit="hours"))
    assert solution.predict("u", t=FIFTH.replace(day=2).tz_localize("UTC")) == pytest.approx(20)
    with pytest.raises(ValueError, match="no time zone"):
        solution.predict("u", t=FIFTH)


def test_clock_times_and_durations_have_no_dates():
    timed = clock(f=table("f", ["08:30", "09:30"], origin="08:30", unit="minutes"))
    assert timed.predict("u", t=["08:40", datetime.time(9)]) == pytest.approx([11, 31])
    lasting = clock(f=table("f", pd.to_timedelta([0, 2], unit="h"), unit="minutes"))
    assert lasting.predict("u", t=pd.Timedelta(seconds=90)) == pytest.approx(2.5)
    for solution in (timed, lasting):
        with pytest.raises(ValueError, match="no date for its 0"):
            solution.predict("u", t=FIFTH.to_datetime64())


def test_without_a_calendar_a_date_is_never_cast_to_a_number():
    solution = clock()
    for t in (DAYS, np.datetime64(3, "D"), np.timedelta64(3, "s"), "2024-03-05"):
        with pytest.raises(ValueError, match="origin and unit"):
            solution.predict("u", t=t)


def test_sources_must_agree_in_meaning_though_not_in_spelling():
    times = ["2024-01-01", "2024-05-01"]
    first = table("f", times, origin="2024-03-01", unit="days")
    alike = clock(f=first, g=table("g", times, origin=datetime.date(2024, 3, 1), unit="d"))
    assert alike.predict("u", t=FIFTH) == pytest.approx(5)
    for origin, unit in [("2024-03-02", "days"), ("2024-03-01", "hours")]:
        solution = clock(f=first, g=table("g", times, origin=origin, unit=unit))
        with pytest.raises(ValueError, match="disagree"):
            Solution.from_arrays(solution.to_arrays()).predict("u", t=FIFTH)
        assert solution.predict("u", t=4) == pytest.approx(5)


def test_a_curve_is_drawn_against_dates(fit):
    figure = fit.plot()
    figure.canvas.draw()
    for line in figure.axes[0].lines:
        assert list(line.get_xdata()[[0, -1]]) == [DAYS[0], DAYS[-1]]
    plt.close(figure)


def test_a_field_is_drawn_against_dates_and_fixed_at_one(tmp_path):
    derived = {"f": table("f", DAYS[[0, -1]], origin="2024-03-01", unit="days")}
    solution = solve(
        Problem({"x": (0, 1), "t": (0, 40)}, lambda u_t, f: u_t - f, START, derived=derived)
    )
    whole, section = solution.plot("u"), solution.plot("u", t=FIFTH)
    whole.canvas.draw()
    assert "Apr" in [label.get_text() for label in whole.axes[0].get_yticklabels()]
    assert section.axes[0].get_title() == "u at t = 2024-03-05"
    assert section.axes[0].lines[0].get_ydata() == pytest.approx(5)
    plt.close("all")
    solution.export(tmp_path / "fifth.csv", t=FIFTH)
    assert pd.read_csv(tmp_path / "fifth.csv")["u"].to_numpy() == pytest.approx(5)
