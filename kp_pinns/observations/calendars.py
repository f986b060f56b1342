"""What a coordinate's numbers mean as dates, and the dates that a user asks for as numbers."""

from __future__ import annotations

import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kp_pinns.observations.dates import Timeline, unit_length
from kp_pinns.observations.moments import SECOND, Moment, read_moment
from kp_pinns.observations.numbers import is_missing

_ONE_SECOND = np.timedelta64(1, "s")
_MICROSECOND = SECOND // 10**6


@dataclass(frozen=True)
class Calendar:
    """How one source placed its dates, clock times or durations on a coordinate.

    Attributes:
        origin: The moment at which the coordinate is 0, as an ISO date and time or a clock time.
            Durations need none.
        unit: The coordinate's unit.
        zone: The name of the origin's time zone, if that has rules and not just an offset.
        dayfirst: As in `DataFile`.
        lead: The unit of the first number in a time such as 45:30, if a heading gave it.
    """

    origin: str | None
    unit: str
    zone: str | None = None
    dayfirst: bool | None = None
    lead: str | None = None

    @classmethod
    def of(cls, timeline: Timeline) -> Calendar:
        """Return the options of a timeline that has read a column, in a form that JSON holds."""
        assert timeline.unit is not None
        origin, zone = timeline.spelt_origin()
        dayfirst = None if timeline.dayfirst is None else bool(timeline.dayfirst)
        return cls(origin, timeline.unit, zone, dayfirst, timeline.lead)

    @property
    def start(self) -> pd.Timestamp | None:
        """The origin, if it has a date."""
        if self.origin is None or "T" not in self.origin:
            return None
        start = pd.Timestamp(self.origin)
        return start.tz_convert(zoneinfo.ZoneInfo(self.zone)) if self.zone else start

    def __str__(self) -> str:
        return f"{self.unit} since {self.origin}" if self.origin else self.unit

    def dates(self, numbers: Any) -> NDArray[np.datetime64]:
        """Return the dates at these values of the coordinate: in UTC, if the origin has a zone."""
        assert self.start is not None
        elapsed = np.round(np.asarray(numbers, float) * (unit_length(self.unit) / _MICROSECOND))
        return self.start.to_datetime64().astype("datetime64[us]") + elapsed.astype("m8[us]")

    def spelt(self, number: float) -> str:
        """Return the date at one value of the coordinate, on the origin's clock."""
        assert self.start is not None
        date = pd.Timestamp(self.dates([number])[0])
        if self.start.tz is not None:
            date = date.tz_localize("UTC").tz_convert(self.start.tz)
        return str(date).removesuffix(" 00:00:00")

    def of_array(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """Return the coordinate at each entry of an array of NumPy's dates or durations."""
        start = self.start
        if times.dtype.kind == "m" and (start is not None or self.origin is None):
            if np.datetime_data(times.dtype)[0] in ("Y", "M"):
                raise ValueError("months and years differ in length. Give the duration in days.")
            seconds = times / _ONE_SECOND
        elif times.dtype.kind == "M" and start is not None and start.tz is None:
            # Whole seconds apart from their fractions: nanoseconds overflow after 292 years.
            zero = start.to_datetime64()
            whole, whole_zero = times.astype("datetime64[s]"), zero.astype("datetime64[s]")
            seconds = (whole - whole_zero) / _ONE_SECOND
            seconds += (times - whole) / _ONE_SECOND - (zero - whole_zero) / _ONE_SECOND
        else:
            return self.of_cells(times)
        return np.asarray(seconds / (unit_length(self.unit) / SECOND))

    def of_cells(self, cells: NDArray[Any]) -> NDArray[np.float64]:
        """Return the coordinate at each of `cells`, which are read as a file's column is."""
        moments = {}
        for row, cell in enumerate(cells.flat):
            if _is_gap(cell):
                continue
            if (moment := _moment(cell, self.lead)) is None:
                raise ValueError(
                    f"{str(cell)[:40]!r} is not a date or a duration, as the other values are. "
                    "Write each as 2024-03-01 08:30:00, or give numbers alone."
                )
            moments[row] = moment
        numbers = np.full(cells.size, np.nan)
        if found := list(moments.values()):
            timeline = Timeline(self._origin_for(found), self.unit, self.dayfirst, "", self.lead)
            numbers[list(moments)] = timeline.elapsed(found, np.zeros(len(found), bool))
        return numbers.reshape(cells.shape)

    def _origin_for(self, moments: Sequence[Moment]) -> object:
        """Return the origin that these moments count from, or say why they cannot."""
        start, first = self.start, moments[0]
        if all(moment.elapsed for moment in moments):
            return self.origin if start is None else None
        if start is None:
            if self.origin is None or first.date:
                raise ValueError(
                    f"it counts {self}, with no date for its 0. Give numbers or durations, or give "
                    'the DataFile dates and an origin such as "2024-03-01".'
                )
            return self.origin
        if first.date is None:
            raise ValueError(f"it counts {self}, so a clock time needs its date too.")
        if first.offset is not None and start.tz is None:
            raise ValueError(
                f"these times have a time zone, but the origin {self.origin} has none. Give them "
                "on the origin's clock, without a zone."
            )
        if first.offset is None and start.tz is not None and self.zone is None:
            raise ValueError(
                f"these times have no time zone, but the origin {self.origin} has. Give them "
                "theirs, as the origin is written or with tz_localize."
            )
        return start


Calendars: TypeAlias = Mapping[str, Sequence[Calendar]]
"""For each coordinate that was read from dates or durations, its sources' distinct calendars."""


def agreed(calendars: Sequence[Calendar]) -> Calendar | None:
    """Return the calendar that these come to, or None if they disagree or there are none."""
    dated = [calendar for calendar in calendars if calendar.start is not None]
    zeros: set[object] = {calendar.start for calendar in dated}
    zeros |= {c.origin for c in calendars if c.origin and c.start is None}
    if not dated and any(calendar.origin is None for calendar in calendars):
        zeros.add("00:00:00")  # Durations count from any date, but among clock times from midnight.
    if len(zeros) != 1 or len({unit_length(calendar.unit) for calendar in calendars}) != 1:
        return None

    def shared(option: str) -> Any:
        stated = {getattr(calendar, option) for calendar in calendars} - {None}
        return stated.pop() if len(stated) == 1 else None

    fullest = next((calendar for calendar in calendars if calendar.origin), calendars[0])
    return replace(fullest, zone=shared("zone"), dayfirst=shared("dayfirst"), lead=shared("lead"))


def _is_gap(cell: Any) -> bool:
    return bool(pd.isna(cell)) or is_missing(cell)


def _moment(cell: Any, lead: str | None) -> Moment | None:
    # Only as text is 20240301 a date: a number is always the coordinate itself.
    return read_moment(cell, lead, compact=isinstance(cell, str))


def _as_number(name: str, given: Any, calendars: Sequence[Calendar]) -> Any:
    if hasattr(given, "detach"):  # A tensor, recognised without importing PyTorch.
        return given
    cells = np.asarray(given)
    if cells.dtype.kind not in "mMOU":
        return given
    typed = cells.dtype.kind in "mM"
    if not typed and not any(_moment(cell, "hours") for cell in cells.flat):
        numbers = [np.nan if _is_gap(cell) else cell for cell in cells.flat]
        try:
            return np.array(numbers, float).reshape(cells.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be numbers, dates or durations: {error}.") from None
    if not calendars:
        raise ValueError(
            f"{name} is given as dates or durations, but nothing says what its origin and unit "
            "are. Give numbers, or read the observations or a Table through "
            'DataFile(..., origin="2024-03-01", unit="days"). A file from an older release learns '
            "them from Solution.load(path, problem)."
        )
    if (calendar := agreed(calendars)) is None:
        raise ValueError(
            f"{name} is given as dates or durations, but the problem's sources disagree on its "
            f"origin and unit: {'; '.join(map(str, calendars))}. Give numbers, or give every "
            "DataFile the same origin and unit."
        )
    try:
        return calendar.of_array(cells) if typed else calendar.of_cells(cells)
    except ValueError as error:
        raise ValueError(f"cannot read {name}: {error}") from None


def as_numbers(coordinates: Mapping[str, Any], calendars: Calendars) -> dict[str, Any]:
    """Return `coordinates` with dates and durations read by their calendars. Numbers stay."""
    return {
        name: _as_number(name, given, calendars.get(name, ()))
        for name, given in coordinates.items()
    }
