"""Measurements with what is known of their noise, checked against the domain."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from kp_pinns.observations.calendars import Calendar
from kp_pinns.observations.cells import Cells
from kp_pinns.observations.columns import EDGE_TOLERANCE, Data, read_columns
from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.headers import Wanted

Arrays: TypeAlias = dict[str, NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class Measurements:
    """A source of observations, with what is known of its noise.

    Args:
        source: A path, a `DataFile`, a DataFrame or a mapping of arrays.
        sigma: The standard deviation of a reading's error: one number for all, or each quantity
            with a number or a column's name, as in `{"u": "u_err", "v": 0.02}`. If the source has
            one quantity, the column's name is enough.
        relative: The noise is in proportion to the value, and `sigma` is a share of the value.
        correlated: The coordinate along which the errors of nearby readings are alike.
        log: The noise is on the natural logarithm, and `sigma` is that of the logarithm. The source
            holds the readings themselves, which must be positive.
    """

    source: Data
    sigma: float | str | Mapping[str, float | str] | None = None
    relative: bool = False
    correlated: str | None = None
    log: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.source, list | tuple | Measurements):
            raise TypeError(
                "Measurements takes one file, DataFrame or mapping of arrays, not "
                f"{type(self.source).__name__}. For several, list one Measurements for each."
            )
        if isinstance(self.sigma, Mapping):
            for name, sigma in self.sigma.items():
                _check_sigma(sigma, f"sigma of {name!r}")
        elif self.sigma is not None:
            _check_sigma(self.sigma, "sigma")
        if not isinstance(self.relative, bool | np.bool_):
            raise TypeError(
                f"relative must be True or False, not {self.relative!r}. "
                "For errors of 5 %, write sigma=0.05, relative=True."
            )
        if not isinstance(self.log, bool | np.bool_):
            raise TypeError(
                f"log must be True or False, not {self.log!r}. It holds for every quantity of the "
                "source: give one with another kind of noise a Measurements of its own."
            )
        if self.log and self.relative:
            raise ValueError(
                "log=True and relative=True are two models of noise that grows with the value. "
                "Choose one: under either, sigma=0.05 means errors of about 5 %."
            )
        if not isinstance(self.correlated, str | None):
            raise TypeError(
                f'correlated must be the name of one coordinate, as in correlated="t", '
                f"not {self.correlated!r}."
            )


Source: TypeAlias = Data | Measurements


@dataclass(frozen=True, eq=False)
class Observations:
    """`values[quantity][i]` was measured at `points[i]`, or is NaN where it was not.

    `points` has shape (N, d), in the order of the domain's coordinates. `sigma` has the quantities
    whose errors are known, and is NaN where `values` is. If `relative`, it is a share of the
    value, and no value is zero. `correlated` is the coordinate along which errors are alike.
    `calendars` has the coordinates that were read from dates or durations. If `log`, the noise is
    on the logarithm, and every value is positive. To first order that is `relative`, which is set.
    """

    points: NDArray[np.float64]
    values: Arrays
    sigma: Arrays = field(default_factory=dict)
    relative: bool = False
    correlated: str | None = None
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    log: bool = False


def read_observations(
    source: Source,
    domain: Mapping[str, tuple[float, float]],
    quantities: Sequence[str],
    *,
    inputs: Collection[str] = (),
) -> Observations:
    """Return the points of `source` and whichever of `quantities` it has values for.

    Other columns are ignored, as are those of `inputs`, the names of the problem's tables. Rows
    with no reading are dropped. A bad value, a missing coordinate or a point outside `domain`
    raises a ValueError that names its row and column.
    """
    # Not Measurements(source), whose errors would speak of a class that the user has not used.
    data = source.source if isinstance(source, Measurements) else source
    noise = source if isinstance(source, Measurements) else Measurements({})
    measurable = tuple(name for name in quantities if name not in inputs)
    wanted = Wanted(tuple(domain), measurable, _sigma_columns(noise), tuple(inputs))
    _check_names(data, noise, wanted)
    numbers, cells, calendars = read_columns(data, wanted, "observations")

    found = [name for name in measurable if name in numbers]
    values = {name: numbers[name] for name in found if not np.isnan(numbers[name]).all()}
    if not values:
        measured = ", ".join(repr(cells.headings[name]) for name in found)
        raise ValueError(f"{cells.origin}: there are no values under {measured}.")
    read = ~np.all([np.isnan(column) for column in values.values()], axis=0)
    axes = {name: np.where(read, numbers[name], np.nan) for name in domain}
    for name, axis in axes.items():
        if (lacking := np.flatnonzero(read & np.isnan(axis))).size:
            raise ValueError(
                f"{cells.place(name, lacking[0])}: the coordinate is missing. "
                "A measured value may be left out, but not where it was measured."
            )
    points = np.column_stack([_inside(cells, name, axes[name], *domain[name]) for name in domain])
    if noise.relative:
        _refuse_zeros(values, cells)
    if noise.log:
        _require_positive(values, cells)
    return Observations(
        points[read],
        {name: column[read] for name, column in values.items()},
        {name: column[read] for name, column in _errors(noise, values, numbers, cells).items()},
        bool(noise.relative or noise.log),
        noise.correlated,
        calendars,
        bool(noise.log),
    )


def _check_sigma(sigma: object, what: str) -> None:
    if isinstance(sigma, str):
        return
    if isinstance(sigma, bool) or not isinstance(sigma, Real):
        raise TypeError(
            f"{what} must be a number or a column's name, not {type(sigma).__name__}. "
            "Put errors that differ from point to point in a column of the source."
        )
    if not 0 < float(sigma) < math.inf:
        raise ValueError(f"{what} must be positive and finite, not {sigma}.")


def _sigma_columns(noise: Measurements) -> tuple[str, ...]:
    stated = noise.sigma.values() if isinstance(noise.sigma, Mapping) else [noise.sigma]
    return tuple(dict.fromkeys(sigma for sigma in stated if isinstance(sigma, str)))


def _check_names(data: Data, noise: Measurements, wanted: Wanted) -> None:
    """Refuse an option that uses a name which the problem lacks, or has for something else."""
    if noise.correlated is not None and noise.correlated not in wanted.coordinates:
        raise ValueError(
            f"correlated={noise.correlated!r} is not a coordinate. "
            f"Coordinates: {', '.join(wanted.coordinates)}."
        )
    for name in noise.sigma if isinstance(noise.sigma, Mapping) else ():
        if name not in wanted.quantities:
            raise ValueError(
                f"sigma has the key {name!r}, which is not a quantity that can be measured. "
                f"Quantities: {', '.join(wanted.quantities)}."
            )
    for name in wanted.errors:
        if name in wanted.coordinates + wanted.quantities + wanted.others:
            raise ValueError(
                f"sigma names the column {name!r}, but that is one of the problem's own names. "
                "Give the errors a column of their own; for errors in proportion to the value, "
                "write relative=True."
            )
    known = wanted.names + wanted.others
    for name in (data.columns or ()) if isinstance(data, DataFile) else ():
        if name not in known:
            raise ValueError(
                f"columns has the key {name!r}, which is none of {', '.join(known)}. "
                "Its keys are the problem's names, and its values the file's headings."
            )


def _errors(noise: Measurements, values: Arrays, numbers: Arrays, cells: Cells) -> Arrays:
    """Return each reading's sigma, for the quantities that have one."""
    if noise.sigma is None:
        return {}
    if isinstance(noise.sigma, str) and len(values) > 1:
        raise ValueError(
            f"{cells.origin} has readings of {' and '.join(values)}, so say whose errors the "
            f"column {noise.sigma!r} holds, as in sigma={ {next(iter(values)): noise.sigma} }."
        )
    stated = noise.sigma if isinstance(noise.sigma, Mapping) else dict.fromkeys(values, noise.sigma)
    errors = {}
    for name, sigma in stated.items():
        if name not in values:
            raise ValueError(
                f"sigma has the key {name!r}, but {cells.origin} has no readings of it, "
                f"only of {', '.join(values)}."
            )
        read = ~np.isnan(values[name])
        column = np.where(read, numbers[sigma] if isinstance(sigma, str) else float(sigma), np.nan)
        if (bad := np.flatnonzero(read & ~(column > 0))).size:
            fault = "missing" if np.isnan(column[bad[0]]) else f"{column[bad[0]]:g}"
            raise ValueError(
                f"{cells.place(str(sigma), bad[0])}: the error of {name} is {fault}. "
                "Every reading needs a positive one; to leave a reading out, empty its own cell."
            )
        errors[name] = column
    return errors


def _refuse_zeros(values: Arrays, cells: Cells) -> None:
    for name, column in values.items():
        if (zeros := np.flatnonzero(column == 0)).size:
            raise ValueError(
                f"{cells.place(name, zeros[0])}: with relative=True, a reading of 0 would have no "
                "error at all. Leave it out, or give absolute errors in a column for sigma."
            )


def _require_positive(values: Arrays, cells: Cells) -> None:
    for name, column in values.items():
        if (bad := np.flatnonzero(column <= 0)).size:
            raise ValueError(
                f"{cells.place(name, bad[0])}: with log=True a reading must be positive, and this "
                f"is {column[bad[0]]:g}. Readings that are not: {bad.size} of "
                f"{np.isfinite(column).sum()}. Empty their cells, or leave log=True out. Give the "
                "readings themselves, not their logarithms."
            )


def _inside(
    cells: Cells, name: str, axis: NDArray[np.float64], lower: float, upper: float
) -> NDArray[np.float64]:
    """Return `axis` with rounded ends put back on the boundary, or report the points beyond it."""
    slack = EDGE_TOLERANCE * (upper - lower) + cells.precision(name) * max(abs(lower), abs(upper))
    outside = np.flatnonzero((axis < lower - slack) | (axis > upper + slack))
    if outside.size:
        raise ValueError(
            f"{cells.place(name, outside[0])}: {name} = {axis[outside[0]]:.12g} is outside the "
            f"domain, where {name} runs from {lower:.12g} to {upper:.12g}. Points outside: "
            f"{outside.size} of {np.isfinite(axis).sum()}; the column runs from "
            f"{np.nanmin(axis):.12g} to {np.nanmax(axis):.12g}. Widen the domain or remove those "
            "points, and check the units: they are not converted."
        )
    return np.clip(axis, lower, upper)
