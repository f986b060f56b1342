"""A measured input, such as rainfall or an inlet's temperature, as a function of coordinates."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from kp_pinns.observations.calendars import Calendar
from kp_pinns.observations.cells import Cells
from kp_pinns.observations.columns import EDGE_TOLERANCE, read_columns
from kp_pinns.observations.headers import Wanted
from kp_pinns.observations.reading import Arrays, Measurements, Source

if TYPE_CHECKING:
    import torch

_DEGREES = {"previous": 0, "linear": 1, "cubic": 3}
_MOST_COORDINATES = 3


@dataclass(frozen=True, eq=False)
class Table:
    """A function given by its values, for `derived={"rain": Table("rain.csv")}`.

    It reads the column that has its key's name, against the columns that have coordinates' names:
    one coordinate, or a full grid in up to three.

    Args:
        source: A path, a `DataFile`, a DataFrame or a mapping of arrays.
        between: What holds between the rows. "linear" joins them by straight lines, and "cubic" by
            a spline. With "previous", a row's value holds from its own point, inclusive, up to the
            next row's.
    """

    source: Source
    between: str = "linear"

    def __post_init__(self) -> None:
        if not isinstance(self.between, str) or self.between not in _DEGREES:
            raise ValueError(
                f'between must be "previous", "linear" or "cubic", not {self.between!r}.'
            )

    def read(
        self, name: str, domain: Mapping[str, tuple[float, float]], others: Collection[str] = ()
    ) -> Lookup:
        """Return the function in the column `name`. Rows where that is empty are skipped.

        `others` are the problem's other names, so that a field `T` is not taken for the time `t`.
        """
        data = self.source.source if isinstance(self.source, Measurements) else self.source
        wanted = Wanted(tuple(domain), (name,), others=tuple(others), every_coordinate=False)
        numbers, cells, calendars = read_columns(data, wanted, f"the table of {name!r}")
        rows = np.flatnonzero(~np.isnan(numbers[name]))
        if len(rows) < 2:
            raise ValueError(
                f"{cells.origin}: a table needs at least two values, but there are {len(rows)} "
                f"under {cells.headings[name]!r}. State a constant in parameters."
            )
        points = _points({c: numbers[c] for c in domain if c in numbers}, rows, name, cells)
        knots = {c: np.unique(column) for c, column in points.items()}
        order = _grid_order(points, knots, rows, cells)
        values = numbers[name][rows[order]].reshape([len(axis) for axis in knots.values()])
        precision = {c: cells.precision(c) for c in knots}
        return Lookup(name, knots, values, self.between, precision, calendars)


class Lookup:
    """A table that has been read: a tensor product of splines through `values` at `knots`.

    Attributes:
        coordinates: The names that it depends on, in the domain's order.
        breaks: For each of them, the sorted knots where the function or a derivative jumps by more
            than rounding. They may lie outside the domain.
        calendars: For those that were read from dates or durations, how.
    """

    def __init__(
        self,
        name: str,
        knots: Arrays,
        values: NDArray[np.float64],
        between: str,
        precision: Mapping[str, float],
        calendars: Mapping[str, Calendar],
    ) -> None:
        self.name = name
        self.calendars = calendars
        self.coordinates = tuple(knots)
        self.breaks: Arrays = {}
        self._knots = knots
        self._between = between
        self._limits = {c: _limits(axis, precision[c]) for c, axis in knots.items()}
        coefficients, splines = values, []
        for place, (coordinate, axis) in enumerate(knots.items()):
            degree = min(_DEGREES[between], len(axis) - 1)
            self.breaks[coordinate] = _breaks(axis, np.moveaxis(values, place, 0), degree)
            splines.append(_spline(axis, np.moveaxis(coefficients, place, 0), degree))
            coefficients = np.moveaxis(splines[-1].c, 0, place)
        self._spline = NdBSpline(
            tuple(s.t for s in splines), coefficients, tuple(s.k for s in splines)
        )

    def __call__(self, /, **coordinates: Any) -> torch.Tensor:
        """Return the values, with no gradient, at arrays or tensors that broadcast together.

        Coordinates that the table does not depend on are ignored.
        """
        import torch  # Slow to import, and reading a file has no need of it.

        if missing := [name for name in self.coordinates if name not in coordinates]:
            raise TypeError(f"the table of {self.name!r} needs {' and '.join(missing)}.")
        given = [coordinates[name] for name in self.coordinates]
        device = next((x.device for x in given if torch.is_tensor(x)), None)
        axes = []
        for name, x in zip(self.coordinates, given, strict=True):
            axis = np.asarray(x.detach().cpu().double() if torch.is_tensor(x) else x, dtype=float)
            if axis.size:
                self._cover(name, axis.min(), axis.max(), "it is asked for")
            axes.append(np.clip(axis, self._knots[name][0], self._knots[name][-1]))
        points = np.stack(np.broadcast_arrays(*axes), axis=-1)
        values = self._spline(points.reshape(-1, len(axes))).reshape(points.shape[:-1])
        return torch.as_tensor(values, dtype=torch.float64, device=device)

    def require(self, domain: Mapping[str, tuple[float, float]]) -> None:
        """Raise a ValueError unless the table covers these ranges of its coordinates."""
        for name in self.coordinates:
            if name in domain:
                self._cover(name, *domain[name], "the problem needs")

    def _cover(self, name: str, low: float, high: float, asker: str) -> None:
        lowest, highest = self._limits[name]
        if lowest <= low and high <= highest:
            return
        first, last = self._knots[name][[0, -1]]
        advice = "Extend the table or narrow the domain, and check the units."
        if first == last:
            advice = f"If {self.name} does not depend on {name}, leave that column out or empty."
        elif self._between == "previous" and lowest <= low:
            advice = f"If the last value holds to the end, repeat it at {name} = {high:.12g}."
        raise ValueError(
            f"the table of {self.name!r} runs from {name} = {first:.12g} to {last:.12g}, but "
            f"{asker} {name} from {low:.12g} to {high:.12g}. A table is not extrapolated. {advice}"
        )


def _points(columns: Arrays, rows: NDArray[np.intp], name: str, cells: Cells) -> Arrays:
    """Return the coordinates in `rows`, without any that is empty in all of them."""
    points = {c: x[rows] for c, x in columns.items() if not np.isnan(x[rows]).all()}
    for coordinate in points or columns:
        if (lacking := rows[np.isnan(columns[coordinate][rows])]).size:
            raise ValueError(
                f"{cells.place(coordinate, lacking[0])}: the coordinate is missing beside a value "
                f"of {name}."
            )
    if len(points) > _MOST_COORDINATES:
        raise ValueError(
            f"{cells.origin}: a table may depend on up to {_MOST_COORDINATES} coordinates, but "
            f"there are columns for {', '.join(points)}."
        )
    return points


def _grid_order(
    points: Arrays, knots: Arrays, rows: NDArray[np.intp], cells: Cells
) -> NDArray[np.intp]:
    """Return the order that lays `points` out on the grid of `knots`, which they must fill once."""
    varying = [name for name, axis in knots.items() if len(axis) > 1]
    # A mistyped point leaves a hole in a grid, but along one coordinate only its order shows it.
    if len(varying) == 1 and (falls := np.flatnonzero(np.diff(points[varying[0]]) < 0)).size:
        name, i = varying[0], falls[0]
        raise ValueError(
            f"{cells.place(name, rows[i + 1])}: the table is not sorted, as {name} = "
            f"{points[name][i + 1]:.12g} follows {points[name][i]:.12g}. Sort it by increasing "
            f"{name}. If it depends on another coordinate too, give that column its name."
        )

    def spelt(point: Any) -> str:
        return ", ".join(f"{c} = {x:.12g}" for c, x in zip(points, point, strict=True))

    order = np.lexsort(list(points.values())[::-1])
    ordered = np.column_stack(list(points.values()))[order]
    if (repeats := np.flatnonzero((ordered[1:] == ordered[:-1]).all(axis=1))).size:
        i = repeats[0]
        raise ValueError(
            f"{cells.place(next(iter(varying or points)), rows[order[i + 1]])}: "
            f"{spelt(ordered[i])} is repeated from {cells.row_name(rows[order[i]])}. A table has "
            'one value at each point. For a step, give the new value alone and between="previous".'
        )
    if len(order) < math.prod(map(len, knots.values())):
        present = set(map(tuple, ordered))
        hole = next(point for point in product(*knots.values()) if point not in present)
        sizes = " by ".join(f"{len(axis)} in {cells.headings[c]!r}" for c, axis in knots.items())
        raise ValueError(
            f"{cells.origin}: a table in {' and '.join(points)} must fill a grid, but its "
            f"{len(order)} values do not fill one of {sizes}. There is none at {spelt(hole)}."
        )
    return order


def _spline(knots: NDArray[np.float64], values: NDArray[np.float64], degree: int) -> BSpline:
    if degree == 0:  # One more interval, as short as can be, holds the last value.
        return BSpline(np.append(knots, np.nextafter(knots[-1], np.inf)), values, 0)
    return make_interp_spline(knots, values, degree)


def _breaks(
    knots: NDArray[np.float64], values: NDArray[np.float64], degree: int
) -> NDArray[np.float64]:
    """Return the knots where the spline's highest derivative jumps on any line of the grid."""
    highest = _spline(knots, values.reshape(len(knots), -1), degree)(knots, nu=degree)
    jumps = np.abs(np.diff(highest, axis=0)).max(axis=1)
    gaps = np.diff(knots)
    nearest = np.minimum(gaps, np.append(gaps[1:], np.inf))
    rounding = 100 * degree * np.finfo(float).eps * np.abs(values).max()
    return knots[1:][jumps * nearest**degree > rounding]


def _limits(knots: NDArray[np.float64], precision: float) -> tuple[float, float]:
    """Return the ends of `knots`, moved out by what rounding may have cut off."""
    # On knots that span many decades, a share of the whole range would cover several of them.
    gaps = np.diff(knots)[[0, -1]] if len(knots) > 1 else np.zeros(2)
    slack = np.minimum(EDGE_TOLERANCE * np.ptp(knots), gaps / 100)
    slack += 4 * precision * np.abs(knots[[0, -1]])
    return knots[0] - slack[0], knots[-1] + slack[1]
