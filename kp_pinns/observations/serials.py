"""What a workbook's serial number of days stands for, by the number format of its cell.

openpyxl's own conversion gives the days 59 and 60 one date, and rounds to milliseconds.
"""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import pandas as pd

from kp_pinns.observations.moments import DAY, HOUR, MINUTE, SECOND

Shown = Literal["number", "duration", "clock", "date"]

_MILLISECOND, _MICROSECOND = SECOND // 10**3, SECOND // 10**6
_DIGITS = 15  # The significant digits that a spreadsheet keeps of a number.
_LONGEST_RUN = 366  # Days. Past its first year the calendar holds dates, however they are shown.
_EPOCH_1900 = datetime.datetime(1899, 12, 30)
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900, so it shows the days before it one late.

_ELAPSED = r"\[(?:h+|m+|s+)\]"
# Quoted text; an escaped, padding or filling character; a locale, colour or condition; a name.
_DECORATION = re.compile(rf'"[^"]*"|[\\_*].|(?!{_ELAPSED})\[[^\]]*\]|general|standard|[ap]m?/pm?')
_SECONDS_FRACTION = re.compile(r"(?<=[s\]])[.,]0+")
# An m is a minute after an hour or before a second, and otherwise a month.
_MINUTES = re.compile(r"(?<=h)[^a-z]*m{1,2}(?!m)|(?<!m)m{1,2}(?=[^a-z]*s)")


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no value, and would otherwise pass for a missing or a wrong one."""

    description: str

    def __str__(self) -> str:
        return self.description


@lru_cache
def shown_as(number_format: str) -> Shown:
    """Return what a number format shows. "clock" may count days too, but names no month or year."""
    sections = _SECONDS_FRACTION.sub("", _DECORATION.sub("", number_format.lower())).split(";")
    codes = ";".join(section for section in sections if not re.search("[0#?]", section))
    if re.search(_ELAPSED, codes):
        return "duration"
    if re.search("[ym]|ddd", _MINUTES.sub("", codes)):
        return "date"
    return "clock" if re.search("[dhs]", codes) else "number"


def read_serial(days: float, shown: Shown, epoch: datetime.datetime) -> object:
    """Return the number, duration, clock time or date of a cell that holds `days`."""
    if shown == "number" or not math.isfinite(days):
        return days
    time = _nanoseconds(days)
    try:
        if shown != "duration" and 0 <= time < DAY:
            return _clock(time)
        # Clock times that are filled down past midnight go on counting days.
        if shown == "duration" or (shown == "clock" and days < _LONGEST_RUN):
            return pd.Timedelta(time, "ns")
        return _date(time, epoch)
    except (OverflowError, ValueError):
        return Unreadable(f"{days:g} days, too many for a date")


def _nanoseconds(days: float) -> int:
    """Return the length of `days`: in whole milliseconds only if no kept digit says otherwise."""
    numerator, denominator = days.as_integer_ratio()
    time = _nearest(numerator * DAY, denominator)
    if time == 0:
        return 0
    last_digit = 10.0 ** (math.floor(math.log10(abs(days))) + 1 - _DIGITS)
    whole = _nearest(time, _MILLISECOND) * _MILLISECOND
    return whole if abs(whole - time) / DAY <= last_digit else time


def _nearest(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)


def _clock(time: int) -> datetime.time | str:
    """Return a clock time, as text if it has more digits than Python's type holds."""
    clock = datetime.time(time // HOUR, time % HOUR // MINUTE, time % MINUTE // SECOND)
    if time % _MICROSECOND:
        return f"{clock}.{time % SECOND:09}"
    return clock.replace(microsecond=time % SECOND // _MICROSECOND)


def _date(time: int, epoch: datetime.datetime) -> datetime.datetime | Unreadable:
    if epoch == _EPOCH_1900:
        if time // DAY == _FALSE_LEAP_DAY:
            return Unreadable("29 February 1900, which never was")
        if 0 < time // DAY < _FALSE_LEAP_DAY:
            time += DAY
    return epoch + datetime.timedelta(microseconds=_nearest(time, _MICROSECOND))
