"""Measurements and tables, and the files that they come from."""

from kp_pinns.observations.calendars import Calendar, Calendars, agreed, as_numbers
from kp_pinns.observations.columns import EDGE_TOLERANCE
from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import Measurements, Observations, read_observations
from kp_pinns.observations.tables import Lookup, Table

__all__ = [
    "EDGE_TOLERANCE",
    "Calendar",
    "Calendars",
    "DataFile",
    "Lookup",
    "Measurements",
    "Observations",
    "Table",
    "agreed",
    "as_numbers",
    "read_observations",
]
