"""From a column of dates, clock times or durations to the time elapsed since an origin."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kp_pinns.observations.moments import DAY, HOUR, MINUTE, SECOND, Date, Moment, read_moment

_UNITS = {
    ("nanoseconds", "ns"): 1,
    ("microseconds", "us", "µs", "μs"): 10**3,
    ("milliseconds", "ms"): 10**6,
    ("seconds", "s", "sec"): SECOND,
    ("minutes", "min"): MINUTE,
    ("hours", "h", "hr"): HOUR,
    ("days", "d"): DAY,
    ("weeks",): 7 * DAY,
    ("years", "yr"): 1461 * DAY // 4,
}
# A clock that falls back has passed midnight if that makes the step no longer than this.
_LONGEST_NIGHT = 6 * HOUR
# A year of two digits lies in the hundred that start this long before the origin.
_YEARS_BEFORE = 20
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_NAMED_ZONE = re.compile(r"(?P<moment>.*\d.*?)[ \[]+(?P<zone>[A-Za-z]+(?:/[A-Za-z_-]+)+)\]?")


class BadMoment(ValueError):
    """A fault that shows in the column's entry number `row`."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def unit_length(unit: object) -> int:
    """Return the nanoseconds in a unit of time."""
    spelt = unit.lower() if isinstance(unit, str) else ""
    for names, length in _UNITS.items():
        if spelt in names or spelt + "s" == names[0]:
            return length
    raise ValueError(f"unit must be one of {', '.join(n[0] for n in _UNITS)}, not {unit!r}.")


@dataclass(frozen=True)
class Timeline:
    """The options that place moments on an axis.

    `call` is how the user would state them, up to the point where more options may follow.
    `lead` is what the column's heading says of a time such as 45:30.
    """

    origin: object
    unit: str | None
    dayfirst: bool | None
    call: str
    lead: str | None

    def elapsed(
        self, moments: Sequence[Moment], new_series: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return the time from the origin to each moment, or raise BadMoment.

        `new_series` marks the entries where another coordinate takes a value for the first time.
        """
        _check_alike(moments)
        durations = all(moment.elapsed for moment in moments)
        if self.unit is None or (self.origin is None and not durations):
            raise BadMoment(self._request(moments, durations))
        origin, zone = (Moment(None, 0), None) if self.origin is None else self._origin()
        if moments[0].date:
            times = self._between_dates(moments, origin, zone)
        elif durations and origin.date:
            raise BadMoment("these are durations, so they have no date. Leave origin out.")
        else:
            times = _between_clocks(moments, origin, new_series)
        length = unit_length(self.unit)
        return np.array([time / length for time in times])

    def spelt_origin(self) -> tuple[str | None, str | None]:
        """Return the origin in ISO form, and the name of its time zone if that has rules."""
        if self.origin is None:
            return None, None
        origin, zone = self._origin()
        if origin.date is None:
            return _spelt(origin.time or 0), None
        (day,) = _days([origin], None, None)
        (instant,) = _instants([day], [origin], zone)
        wall = day * DAY + (origin.time or 0)
        offset = None if zone is None and origin.offset is None else wall - instant
        if offset and offset % MINUTE:  # A local mean time, whose offset ISO cannot write.
            wall, offset = instant, 0
        spelt = f"{_calendar(wall // DAY)}T{_spelt(wall % DAY)}{_spelt_offset(offset)}"
        # zoneinfo and pytz each have their own word for the name, and dateutil has none.
        return spelt, getattr(zone, "key", None) or getattr(zone, "zone", None)

    def _request(self, moments: Sequence[Moment], durations: bool) -> str:
        """Return the message that asks for whichever options are lacking."""
        first, options, notes = moments[0], [], ""
        example = _spelt(first.time or 0)
        if first.date:
            try:
                days = _days(moments, self.dayfirst, None)
                example = f"{_calendar(days[0])} {example}{_spelt_offset(first.offset)}"
            except BadMoment:
                example = "YYYY-MM-DD hh:mm"
                if self.dayfirst is None and any(m.date and m.date.orders[1:] for m in moments):
                    notes = " Add dayfirst=True if the day comes before the month, or else False."
        elif not durations and self.lead is None:
            notes = " A time such as 12:30 is hours and minutes, unless the heading has [mm:ss]."
        if self.origin is None and not durations:
            options.append(f'origin="{example}"')
        if self.unit is None:
            options.append('unit="hours"')
        kind = "dates" if first.date else "durations" if durations else "clock times"
        start = "" if durations else "origin is the moment at which the coordinate is 0, and "
        return (
            f"these are {kind}, not numbers. To read them as the time elapsed, pass "
            f"{self.call}, {', '.join(options)}), where {start}unit is the problem's unit of time, "
            f'such as "seconds" or "days".{notes}'
        )

    def _origin(self) -> tuple[Moment, datetime.tzinfo | None]:
        """Return the origin, and its time zone if that has rules and not just an offset."""
        given, zone = self.origin, getattr(self.origin, "tzinfo", None)
        if isinstance(given, str) and (named := _NAMED_ZONE.fullmatch(given)):
            try:
                given, zone = named["moment"], zoneinfo.ZoneInfo(named["zone"])
            except (zoneinfo.ZoneInfoNotFoundError, OSError):
                raise BadMoment(f"origin has the unknown time zone {named['zone']!r}.") from None
        try:
            origin = read_moment(given, self.lead or "hours", compact=isinstance(given, str))
            if origin and origin.date and max(origin.date.numbers) < 100:
                origin = None  # Its century would be a guess.
            if origin and origin.date:
                (day,) = _days([origin], self.dayfirst, None)
                origin = origin._replace(date=Date(_calendar(day).timetuple()[:3]))
        except BadMoment:
            origin = None
        if origin is None:
            raise BadMoment(
                f"origin={self.origin!r} is not a date or a clock time beyond doubt. "
                'Write it as "2024-03-01", "2024-03-01 08:30" or "08:30".'
            )
        return origin, zone if zone and zone.utcoffset(None) is None else None

    def _between_dates(
        self, moments: Sequence[Moment], origin: Moment, zone: datetime.tzinfo | None
    ) -> list[int]:
        if origin.date is None:
            raise BadMoment(f"these are dates, so origin needs a date too, not {self.origin!r}.")
        (start,) = _days([origin], None, None)
        days = _days(moments, self.dayfirst, start)
        offset = moments[0].offset
        if zone is None and (offset is None) != (origin.offset is None):
            wall = f"{_calendar(start)} {_spelt(origin.time or 0)}"
            raise BadMoment(
                f'these times have no time zone, but origin has. Write origin="{wall}" if they are '
                f'on its clock, or name their zone, as in origin="{wall} Europe/Paris".'
                if offset is None
                else "these times have a time zone, but origin has none. If it is on the same "
                f'clock as this row, write origin="{wall}{_spelt_offset(offset)}".'
            )
        try:
            (zero,) = _instants([start], [origin], zone)
        except BadMoment as bad:
            raise BadMoment(f"origin={self.origin!r} will not do: {bad}") from None
        return [instant - zero for instant in _instants(days, moments, zone)]


def _check_alike(moments: Sequence[Moment]) -> None:
    first = moments[0]
    for row, moment in enumerate(moments):
        for part, lacks, first_lacks in (
            ("date", moment.date is None, first.date is None),
            ("time zone", moment.offset is None, first.offset is None),
        ):
            if lacks != first_lacks:
                has = (
                    f"no {part}, but those above have" if lacks else f"a {part}, unlike those above"
                )
                raise BadMoment(f"this time has {has}. Write them all in one way.", row)
    if first.date is None and first.offset is not None:
        raise BadMoment("a clock time with a time zone needs its date too.")


def _days(moments: Sequence[Moment], dayfirst: bool | None, origin: int | None) -> list[int]:
    """Return the days since 1970, in the one order of day, month and year that suits them all."""
    dates = [moment.date for moment in moments if moment.date]
    distinct = list(dict.fromkeys(dates))
    earliest = 1970 if origin is None else _calendar(origin).year - _YEARS_BEFORE
    doubtful = [date for date in distinct if len(date.orders) > 1]
    orders = [o for o in ("dmy", "mdy", "ymd") if all(o in date.orders for date in doubtful)]
    readings, faults = {}, {}
    for order in orders:
        reading = {date: _day(date, order, earliest) for date in distinct}
        if impossible := [date for date, day in reading.items() if day is None]:
            faults[order] = dates.index(impossible[0])
        else:
            readings[order] = {date: day for date, day in reading.items() if day is not None}
    if doubtful and origin is not None and "ymd" in readings:
        # 13/03/24 can nearly always be read year first, which few people mean.
        distance = {o: min(abs(day - origin) for day in r.values()) for o, r in readings.items()}
        if distance["ymd"] > min(distance.values()):
            del readings["ymd"]
    if doubtful and dayfirst is not None:
        readings = {o: r for o, r in readings.items() if (o == "dmy") == dayfirst}
        faults = {o: row for o, row in faults.items() if o == ("dmy" if dayfirst else "mdy")}
    if not readings:
        row = max(faults.values())
        how = "in the order of day and month that those above have" if row else "in any order"
        how = how if dayfirst is None else f"with dayfirst={dayfirst}"
        raise BadMoment(f"there is no such date{' ' + how if dates[row].orders[1:] else ''}.", row)
    chosen, *rivals = readings.values()
    for date in doubtful:
        if len(meanings := {reading[date] for reading in (chosen, *rivals)}) > 1:
            advice = "Set dayfirst=True if the day comes before the month, or else dayfirst=False."
            raise BadMoment(
                f"this date could be {' or '.join(str(_calendar(d)) for d in sorted(meanings))}. "
                + (advice if dayfirst is None else "Write the years in full."),
                dates.index(date),
            )
    return [chosen[date] for date in dates]


def _day(date: Date, order: str, earliest: int) -> int | None:
    parts = dict(zip(order if date.orders[1:] else date.orders[0], date.numbers, strict=True))
    year = parts["y"] if parts["y"] >= 100 else earliest + (parts["y"] - earliest) % 100
    try:
        return datetime.date(year, parts["m"], parts["d"]).toordinal() - _EPOCH
    except ValueError:
        return None


def _instants(
    days: Sequence[int], moments: Sequence[Moment], zone: datetime.tzinfo | None
) -> list[int]:
    """Return the times since 1970: in UTC if the moments have offsets, or `zone` gives them."""
    walls = [day * DAY + (moment.time or 0) for day, moment in zip(days, moments, strict=True)]
    if zone is None or moments[0].offset is not None:
        return [wall - (moment.offset or 0) for wall, moment in zip(walls, moments, strict=True)]
    local = pd.DatetimeIndex(np.array([wall // 1000 for wall in walls], dtype="datetime64[us]"))
    placed = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        try:  # The hour that comes twice can be told apart in rows that run through both.
            placed = local.tz_localize(zone, ambiguous="infer")
        except Exception:  # Its class depends on the version of pandas.
            raise BadMoment(
                f"the clocks of {zone} skip or repeat this time. Write it with its offset, "
                "such as +01:00.",
                int(placed.isna().argmax()),
            ) from None
    offsets: Any = (local - placed.tz_convert(None)).to_numpy().astype("timedelta64[ns]")
    return [wall - offset for wall, offset in zip(walls, offsets.tolist(), strict=True)]


def _between_clocks(
    moments: Sequence[Moment], origin: Moment, new_series: NDArray[np.bool_]
) -> list[int]:
    """Return the times since the origin's clock time, counting the midnights between the rows."""
    if origin.offset is not None:
        raise BadMoment("these times have no date and no time zone, so origin can have no zone.")
    times = [(moment.time or 0) - (origin.time or 0) for moment in moments]
    if any(moment.elapsed for moment in moments):
        return times
    passed = 0
    for row in range(1, len(times)):
        step = times[row] + passed - times[row - 1]
        if step < 0 and (step + DAY > _LONGEST_NIGHT or new_series[row]):
            raise BadMoment(
                f"the clock goes back from {_spelt(moments[row - 1].time or 0)}, which may be a "
                "new day or rows out of order. Add the dates, or sort the rows of one day by time.",
                row,
            )
        passed += DAY * (step < 0)
        times[row] += passed
    if times[-1] < 0 and times[0] + DAY <= _LONGEST_NIGHT:  # Midnight came before the first row.
        return [time + DAY for time in times]
    return times


def _calendar(day: int) -> datetime.date:
    return datetime.date.fromordinal(day + _EPOCH)


def _spelt(time: int) -> str:
    sign, time = "-" * (time < 0), abs(time)
    fraction = f".{time % SECOND:09}".rstrip(".0")
    return f"{sign}{time // HOUR:02}:{time // MINUTE % 60:02}:{time // SECOND % 60:02}{fraction}"


def _spelt_offset(offset: int | None) -> str:
    return "" if offset is None else "+" * (offset >= 0) + _spelt(offset)[:-3]
