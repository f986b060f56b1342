"""Dates on the axes and in the titles of a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kp_pinns.observations import Calendar, agreed
from kp_pinns.pinn import Model

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# Matplotlib holds a date as days in float64, good to about a microsecond, in the years 1 to 9999.
# An axis of a second has room for any curve's points, and the years leave room for its margins.
_SHORTEST = np.timedelta64(1, "s")
_EARLIEST, _LATEST = np.datetime64("0500", "us"), np.datetime64("9500", "us")


@dataclass(frozen=True)
class Scale:
    """How one coordinate is shown: as dates if it has a `calendar`, and otherwise as numbers."""

    calendar: Calendar | None

    @classmethod
    def of(cls, model: Model, name: str) -> Scale:
        """Return dates where the coordinate has one origin with a date, and they can be drawn."""
        calendar = agreed(model.calendars.get(name, ()))
        if calendar is None or calendar.start is None:
            return cls(None)
        with np.errstate(invalid="ignore"):  # A date too far off is NaT, which fails the test.
            first, last = calendar.dates(model.domain[name])
        drawable = first >= _EARLIEST and last <= _LATEST and last - first >= _SHORTEST
        return cls(calendar if drawable else None)

    def shown(self, numbers: np.ndarray) -> Any:
        """Return what to draw for these values of the coordinate."""
        return self.calendar.dates(numbers) if self.calendar else numbers

    def spelt(self, number: float) -> str:
        """Return one value, for a title."""
        return self.calendar.spelt(number) if self.calendar else f"{number:g}"

    def mark(self, axis: Axis) -> None:
        """Give an axis of dates short labels, on the origin's clock."""
        from matplotlib import dates

        if self.calendar and (start := self.calendar.start) is not None:
            locator = dates.AutoDateLocator(tz=start.tz)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=start.tz))
