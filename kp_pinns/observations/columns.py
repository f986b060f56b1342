"""The wanted columns of a file, a DataFrame or a mapping of arrays, as numbers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kp_pinns.observations.calendars import Calendar
from kp_pinns.observations.cells import Cells
from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.dated_columns import calendar_of, dated_coordinates, elapsed_times
from kp_pinns.observations.files import MAX_ROWS, read_file
from kp_pinns.observations.headers import Wanted, partner
from kp_pinns.observations.numbers import BadValue, to_numbers

Data: TypeAlias = str | os.PathLike[str] | DataFile | pd.DataFrame | Mapping[str, Any]

# A point this share of an axis beyond its end is the end itself, rounded when it was saved.
EDGE_TOLERANCE = 1e-6


def read_columns(
    source: Data, wanted: Wanted, label: str
) -> tuple[dict[str, NDArray[np.float64]], Cells, dict[str, Calendar]]:
    """Return the wanted columns, with NaN for a missing value, and the cells that they were.

    With them comes the calendar of each coordinate that was written as dates or durations.
    Errors call a source that is not a file by its `label`.
    """
    file = source if isinstance(source, DataFile) else DataFile(source)
    dated = any(option is not None for option in (file.origin, file.unit, file.dayfirst))
    wanted = replace(wanted, headings=file.columns or {}, dated=dated)
    cells = _cells(file, wanted, label)
    times = dated_coordinates(cells, wanted)
    not_numbers = {*times, *map(partner, times)}
    plain = {name: column for name, column in cells.columns.items() if name not in not_numbers}
    try:
        numbers = to_numbers(plain, file.decimal, cells.usual_decimal)
    except BadValue as bad:
        raise ValueError(f"{cells.place(bad.column, bad.row)}: {bad}") from None
    others = {name: numbers[name] for name in wanted.coordinates if name in numbers}
    numbers |= {name: elapsed_times(cells, name, file, others) for name in times}
    filled = [name for name in times if not np.isnan(numbers[name]).all()]
    return numbers, cells, {name: calendar_of(cells, name, file) for name in filled}


def _cells(file: DataFile, wanted: Wanted, label: str) -> Cells:
    if isinstance(file.path, str | os.PathLike):
        return read_file(Path(file.path).expanduser(), file, wanted)
    if isinstance(file.path, pd.DataFrame):
        return _from_frame(file.path, wanted, label)
    if isinstance(file.path, Mapping):
        return _from_mapping(file.path, wanted, label)
    raise TypeError(
        f"{label} must be a file's path, a DataFrame or a mapping from names to arrays, not "
        f"{type(file.path).__name__}. Name each column, as in "
        f"{{{', '.join(f'{name!r}: ...' for name in wanted.example)}}}."
    )


def _from_frame(frame: pd.DataFrame, wanted: Wanted, origin: str) -> Cells:
    _check_size(len(frame), origin)
    named: list[tuple[object, Any]] = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and _holds_times(index):
            name = "index"
        if name is not None and name not in frame.columns:
            named.append((name, index))
    columns, headings, spare = _choose(named, wanted, origin, "frame")
    arrays = {name: column.to_numpy() for name, column in columns.items()}
    return Cells(origin, arrays, headings, lambda row: f"index {frame.index[row]}", spare)


def _choose(
    named: list[tuple[object, Any]], wanted: Wanted, origin: str, noun: str
) -> tuple[dict[str, Any], dict[str, str], dict[str, object]]:
    """Return the wanted columns, their headings, and the first cell of each of the others."""
    labels = [str(label) for label, _ in named]
    wanted = replace(wanted, timed=tuple(str(k) for k, column in named if _holds_times(column)))
    places = wanted.require(labels, origin, wanted.remedy(wanted.candidates(labels), noun))
    spare = {
        str(label): next(iter(column), None)
        for place, (label, column) in enumerate(named)
        if place not in places.values()
        and (isinstance(column, list | tuple) or getattr(column, "ndim", 0) == 1)
    }
    columns = {name: named[place][1] for name, place in places.items()}
    return columns, {name: labels[place] for name, place in places.items()}, spare


def _holds_times(column: object) -> bool:
    dtype = getattr(column, "dtype", None)
    return getattr(dtype, "kind", None) in ("M", "m") or isinstance(dtype, pd.PeriodDtype)


def _from_mapping(arrays: Mapping[str, Any], wanted: Wanted, origin: str) -> Cells:
    columns, headings, spare = _choose(list(arrays.items()), wanted, origin, "arrays")
    given = {name: _as_array(column, name, origin) for name, column in columns.items()}

    # Only a scalar is repeated: broadcasting would turn (N,) and (N, 1) into N^2 points.
    sized = [a for name, a in given.items() if a.ndim or name in wanted.quantities]
    shapes = {array.squeeze().shape for array in sized}
    if len(shapes) > 1:
        listed = ", ".join(f"{name} {array.shape}" for name, array in given.items())
        raise ValueError(
            f"{origin}: every array needs one value per point, but the shapes are {listed}. "
            'For values on a grid, expand the axes with numpy.meshgrid(..., indexing="ij").'
        )
    shape = shapes.pop()
    _check_size(sized[0].size, origin)
    return Cells(
        origin,
        {name: np.broadcast_to(array.squeeze(), shape).ravel() for name, array in given.items()},
        headings,
        lambda row: f"index {', '.join(map(str, np.unravel_index(row, shape or (1,))))}",
        spare,
    )


def _as_array(values: Any, name: str, origin: str) -> NDArray[Any]:
    if hasattr(values, "detach"):  # A tensor, recognised without importing PyTorch.
        tensor = values.detach().cpu()
        _check_size(tensor.numel(), origin)
        return np.asarray(tensor.float() if "bfloat" in str(tensor.dtype) else tensor)
    if np.ma.isMaskedArray(values):
        gap = np.array("NaT", values.dtype) if _holds_times(values) else np.nan
        return np.where(np.ma.getmaskarray(values), gap, values.data)
    try:
        return np.asarray(values)
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"{origin}: {name!r} is not an array of numbers: {error}") from None


def _check_size(points: int, origin: str) -> None:
    if points > MAX_ROWS:
        raise ValueError(
            f"{origin}: there are {points:,} points, and the limit is {MAX_ROWS:,}. Take a sample."
        )
