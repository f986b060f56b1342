"""Measurements and tables, and the files that they come from."""

from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import Measurements, Observations, read_observations
from kp_pinns.observations.tables import Lookup, Table

__all__ = ["DataFile", "Lookup", "Measurements", "Observations", "Table", "read_observations"]
