"""Finding the coordinates that are written as dates or times, in one column or in two."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kp_pinns.observations.calendars import Calendar
from kp_pinns.observations.cells import Cells
from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.dates import BadMoment, Timeline
from kp_pinns.observations.headers import Wanted, partner
from kp_pinns.observations.moments import DAY, Moment, is_moment, read_moment
from kp_pinns.observations.numbers import is_missing


def dated_coordinates(cells: Cells, wanted: Wanted) -> list[str]:
    """Return the coordinates whose first value is a date, a clock time or a duration.

    If there are none although the user has said that there are, the coordinate of time is taken,
    as it may hold dates such as 20240301.
    """
    found = [name for name in wanted.coordinates if name in cells.columns]
    dated = [n for n in found if partner(n) in cells.columns or is_moment(_first(cells, n))]
    if dated or not wanted.dated:
        return dated
    if wanted.time in found and read_moment(_first(cells, wanted.time), compact=True):
        return [wanted.time]
    starts = " and ".join(f"{cells.headings[n]!r} starts with {_first(cells, n)}" for n in found)
    raise ValueError(
        f"{cells.origin}: origin, unit and dayfirst are for dates and clock times, but {starts}. "
        "Numbers are not converted. Give a spreadsheet's day counts a date format, name the dates' "
        "column with columns=, or leave these options out."
    )


def elapsed_times(
    cells: Cells, name: str, file: DataFile, others: Mapping[str, NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Return the coordinate `name` in numbers. `others` are the coordinates that are numbers."""
    parts = [_moments(cells, part) for part in (name, partner(name)) if part in cells.columns]
    rows = [row for row in parts[0] if row in parts[-1]]
    result = np.full(len(cells.columns[name]), np.nan)
    if not rows:
        return result
    if len(parts) == 2:
        moments = [_joined(parts[0][row], parts[1][row], cells, name, row) for row in rows]
    else:
        moments = list(parts[0].values())
        if isinstance((file.columns or {}).get(name, ""), str):
            _refuse_half(moments, cells, name)

    new_series = np.zeros(len(rows), dtype=bool)
    for column in others.values():
        new_series[np.unique(column[rows], return_index=True)[1]] = True
    try:
        result[rows] = _timeline(cells, name, file).elapsed(moments, new_series)
    except BadMoment as bad:
        row = rows[bad.row]
        raise ValueError(f"{cells.place(name, row)} ({cells.columns[name][row]}): {bad}") from None
    return result


def calendar_of(cells: Cells, name: str, file: DataFile) -> Calendar:
    """Return the calendar by which `elapsed_times` has read the coordinate `name`."""
    return Calendar.of(_timeline(cells, name, file))


def _timeline(cells: Cells, name: str, file: DataFile) -> Timeline:
    return Timeline(file.origin, file.unit, file.dayfirst, _call(file), _lead(cells.headings[name]))


def _first(cells: Cells, name: str) -> object:
    return next((cell for cell in cells.columns[name] if not is_missing(cell)), None)


def _lead(heading: str) -> str | None:
    """Return the unit of the first number in a time such as 45:30, if the heading gives it."""
    found = re.search(r"\b(?:(h+):m|m+(?:in)?:s)", heading.lower())
    return None if found is None else "hours" if found[1] else "minutes"


def _moments(cells: Cells, name: str) -> dict[int, Moment]:
    """Return the moment in each row that is not empty."""
    column, lead = cells.columns[name], _lead(cells.headings[name])
    moments = {}
    for row, cell in enumerate(column):
        if is_missing(cell):
            continue
        try:
            if (moment := read_moment(cell, lead, compact=True)) is None:
                raise ValueError(
                    f"{str(cell)[:40]!r} is not a date or a time in a form that is known. "
                    "Write it as 2024-03-01 08:30:00, with any time zone as an offset: +01:00. "
                    "If this column is not the time, name the right one with columns=."
                )
        except ValueError as error:
            raise ValueError(f"{cells.place(name, row)}: {error}") from None
        moments[row] = moment

    # A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest.
    typed = [cell for cell in column if isinstance(cell, datetime.date) and not is_missing(cell)]
    text = next((row for row, m in moments.items() if m.date and m.date.orders[1:]), None)
    if typed and text is not None and all(date.day <= 12 for date in typed):
        raise ValueError(
            f"{cells.place(name, text)}: {column[text]!r} is text among dates, so a spreadsheet "
            "may have swapped day and month in the others. Check them, and enter all in one way."
        )
    return moments


def _is_day(moment: Moment) -> bool:
    return moment.date is not None and not moment.time


def _is_clock(moment: Moment) -> bool:
    return moment.date is None and 0 <= (moment.time or 0) <= DAY


def _joined(first: Moment, second: Moment, cells: Cells, name: str, row: int) -> Moment:
    for day, clock in ((first, second), (second, first)):
        if _is_day(day) and _is_clock(clock) and day.offset is None:
            return Moment(day.date, clock.time, clock.offset)
    one, other = cells.headings[name], cells.headings[partner(name)]
    raise ValueError(
        f"{cells.place(name, row)}: {one!r} and {other!r} are not a plain date and its clock time. "
        f"Choose one column, as in columns={ {name: one} }."
    )


def _refuse_half(moments: list[Moment], cells: Cells, name: str) -> None:
    """Refuse dates whose clock times stand in another column, and the other way round."""
    days = all(map(_is_day, moments))
    if not days and not all(_is_clock(moment) and not moment.elapsed for moment in moments):
        return
    for heading, cell in cells.spare.items():
        other = read_moment(cell, "hours")
        if other and (_is_clock(other) if days else other.date):
            own = cells.headings[name]
            raise ValueError(
                f"{cells.origin}: {own!r} and {heading!r} look like a date and its clock time. "
                f"Beside origin and unit, give DataFile columns={ {name: [own, heading]} } to "
                f"join them, or columns={ {name: [own]} } to read that one alone."
            )


def _call(file: DataFile) -> str:
    """Return the user's DataFile as they would write it, without the closing bracket."""
    options = {option.name: getattr(file, option.name) for option in fields(file)[1:]}
    stated = [f"{name}={value!r}" for name, value in options.items() if value is not None]
    noun = {pd.DataFrame: "frame", dict: "arrays"}.get(type(file.path), "path")
    return ", ".join([f"DataFile({noun}", *stated])
