"""The options that say how a source is to be read."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from kp_pinns.observations.dates import unit_length


@dataclass(frozen=True)
class DataFile:
    """A file of observations or a table, with whatever cannot be told from the file itself.

    A bare path is enough for most files. Where it is not, the error says which of these to set.

    Args:
        path: A CSV, TSV or xlsx file; or a DataFrame or a mapping of arrays.
        columns: The heading of each name that the file spells otherwise: `{"t": "Time [s]"}`.
            A date and its clock time may have one each: `{"t": ["Date", "Time"]}`.
        sheet: The name of the workbook's sheet to read.
        decimal: The decimal mark, "." or ",". The other is then a thousands separator.
        encoding: The encoding of a text file, such as "cp1253".
        origin: For a coordinate of dates or clock times, the moment at which it is 0, such as
            "2024-03-01", "2024-03-01 08:30+01:00" or "08:30".
        unit: That coordinate's unit, such as "seconds" or "days". Durations need no origin.
            A solution reads the dates that it is asked for by the same origin and unit.
        dayfirst: Whether 01/03/2024 is the first of March.
    """

    path: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]
    _: KW_ONLY
    columns: Mapping[str, str | Sequence[str]] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    origin: str | datetime.date | datetime.time | np.datetime64 | None = None
    unit: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.columns is not None and not (
            isinstance(self.columns, Mapping) and all(map(_is_heading, self.columns.values()))
        ):
            raise TypeError(
                'columns must map names to headings, as in {"t": "Time [s]"} or '
                '{"t": ["Date", "Time"]}.'
            )
        if self.unit is not None:
            unit_length(self.unit)
        if not isinstance(self.dayfirst, bool | np.bool_ | None):
            raise TypeError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if not isinstance(self.path, str | os.PathLike) and (self.sheet or self.encoding):
            raise ValueError(f"sheet and encoding are for files, not a {type(self.path).__name__}.")


def _is_heading(given: object) -> bool:
    if isinstance(given, list | tuple):
        return len(given) in (1, 2) and all(isinstance(part, str) for part in given)
    return isinstance(given, str)
