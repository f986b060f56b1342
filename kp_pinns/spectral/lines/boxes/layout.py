"""Whether splines can take a problem, and which rows hold where."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Formula, Linearisation, Lineariser, Term
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.boxes.splines import Where
from kp_pinns.spectral.lines.initial import initial_terms

_PROBES = 64  # Points on each face, at which a condition's place and its slopes are tried.
BESIDE_END = 1e-9  # Of an axis: where an equation that is singular at an end is held to it.


class Place(NamedTuple):
    """A formula with its points along each axis of space. A condition's lie on a `face`.

    `asks` has, for each row, the derivatives that move it.
    """

    formula: Formula
    where: tuple[Where, ...]
    asks: list[set[Derivative]]
    face: tuple[int, Where] | None = None
    normal: np.ndarray | None = None


@dataclass(frozen=True)
class Layout:
    """A problem as splines see it.

    Attributes:
        space: The axes other than `time`. The rest counts along these.
        places: The equation's, and then the boundary conditions'.
        rows: In several axes of space, the row of the equation that has each field's rate.
    """

    time: int
    space: tuple[int, ...]
    periodic: tuple[bool, ...]
    places: list[Place]
    rows: tuple[int, ...] = ()


class _Unsuitable(Exception):
    """Splines cannot take the problem."""


class _Survey:
    def __init__(self, context: Context, estimates: Estimates) -> None:
        assert context.structure.time is not None
        self._context, self._estimates, self._time = context, estimates, context.structure.time[0]
        self._space = tuple(a for a in range(context.dimension) if a != self._time)
        self._orders = context.structure.orders
        self._conditions = [term for term in context.terms[1:] if term.target is None]
        self._tied = {term.tied for term in self._conditions}
        random = np.random.default_rng(0)
        self._points = random.uniform(context.box[0], context.box[1], (_PROBES, context.dimension))
        self._shares = random.uniform(0.1, 0.9, (context.field_count, _PROBES))

    def _probed(
        self, formula: Formula, points: np.ndarray, normal: np.ndarray | None
    ) -> Linearisation:
        context, stated = self._context, self._context.stated
        values = context.offsets[:, None] + context.scales[:, None] * self._shares
        function = Lineariser(formula, stated.geometry, stated.constants, points, normal)
        return function(lambda each: values[each[0]], self._estimates)

    def _refuse_varying_transport(self) -> None:
        """Refuse a field of the first order in space, unless it is smooth and its speed constant.

        Gauss's points do not see the highest polynomial of such a spline. Only the transport holds
        that down, and fails to where the speed vanishes, or a kink or a shock passes.
        """
        slopes = self._probed(self._context.stated.equation, self._points, None).by_field
        has_kinks = any(map(len, self._context.features.breaks))
        for (field, index), slope in slopes.items():
            is_transport = any(index[a] == self._orders[field, a] == 1 for a in self._space)
            if is_transport and (has_kinks or not np.allclose(slope, slope[:, :1], atol=0)):
                raise _Unsuitable

    def _asks(
        self, formula: Formula, points: np.ndarray, normal: np.ndarray | None
    ) -> list[set[Derivative]]:
        linear = self._probed(formula, points, normal)
        rows = range(len(linear.values))
        return [{each for each, slope in linear.by_field.items() if slope[r].any()} for r in rows]

    def _holds_on(self, term: Term, axis: int, points: np.ndarray, normal: np.ndarray) -> bool:
        if not term.part:
            return term.fixed == (axis,) and term.points[0, axis] == points[0, axis]
        on = self._context.geometry.region.on(term.part, points)
        if not on.all() and (on.any() or (np.asarray(term.normals) @ normal > 0.5).any()):
            raise _Unsuitable  # It holds on a part of the face.
        return bool(on.all())

    def _face(self, number: int, end: Where) -> list[Place]:
        """Return the conditions on a face. An edge belongs to the first of its axes."""
        axis, side = self._space[number], int(end == "high")
        points, normal = self._points.copy(), np.zeros(self._context.dimension)
        points[:, axis], normal[axis] = self._context.box[side, axis], 2 * side - 1
        where: list[Where] = [end] * len(self._space)
        for k in set(range(len(where))) - {number}:
            where[k] = "inside" if k < number else "throughout"
        places = []
        for term in self._conditions:
            if term.tied is None and self._holds_on(term, axis, points, normal):
                asks = self._asks(term.formula, points, normal)
                places.append(Place(term.formula, tuple(where), asks, (number, end), normal))
        return places

    def _faces(self, number: int, equation: Place) -> list[Place]:
        axis = self._space[number]
        low, high = self._face(number, "low"), self._face(number, "high")
        missing = 0 if axis in self._tied else self._orders[:, axis].sum()
        missing -= sum(len(place.asks) for place in low + high)
        # An end may need no condition but to stay finite. The equation itself says that there.
        for end, own in (("low", low), ("high", high)):
            if missing > 0 and not own and len(self._space) == 1:
                where: Where = "low" if end == "low" else "high"
                own.append(equation._replace(where=(where,), face=(number, where)))
                missing -= len(equation.asks)
        if missing:
            raise _Unsuitable
        return low + high

    def _rows(self, places: list[Place]) -> tuple[int, ...]:
        """Return each field's row, if each diffuses by itself or not at all."""
        orders, rows = self._orders[:, self._space], []
        for field, order in enumerate(self._orders[:, self._time].tolist()):
            rate = field, tuple(order * (a == self._time) for a in range(self._context.dimension))
            own = [row for row, asks in enumerate(places[0].asks) if rate in asks]
            if not order or len(own) != 1 or set(orders[field]) not in ({0}, {2}):
                raise _Unsuitable
            for other, index in places[0].asks[own[0]]:
                if np.count_nonzero(index) > 1 or (other != field and any(index)):
                    raise _Unsuitable
            rows += own
        faces: dict[tuple[int, Where] | None, list[int]] = {}
        for place in places[1:]:
            assert place.face is not None
            axis = self._space[place.face[0]]
            for asks in place.asks:
                fields = {field for field, _ in asks}
                if len(fields) != 1 or any(not sum(i) == i[axis] < 2 for _, i in asks):
                    raise _Unsuitable
                faces.setdefault(place.face, []).extend(fields)
        diffusing = np.flatnonzero(orders.any(1)).tolist()
        if any(sorted(fields) != diffusing for fields in faces.values()):
            raise _Unsuitable
        return tuple(rows)

    def layout(self) -> Layout:
        self._refuse_varying_transport()
        formula = self._context.stated.equation
        inside: list[Where] = ["inside"] * len(self._space)
        places = [Place(formula, tuple(inside), self._asks(formula, self._points, None))]
        for number in range(len(self._space)):
            places += self._faces(number, places[0])
        initial = initial_terms(self._context)
        placed = {place.formula for place in places} | {term.formula for term in initial}
        if len(places[0].asks) != len(self._orders) or any(
            term.tied is None and term.formula not in placed for term in self._conditions
        ):
            raise _Unsuitable
        for place in places:
            for field, index in set().union(*place.asks):
                if np.any(index > self._orders[field]):
                    raise _Unsuitable
        periodic = tuple(axis in self._tied for axis in self._space)
        rows = self._rows(places) if len(self._space) > 1 else ()
        return Layout(self._time, self._space, periodic, places, rows)


def layout_of(context: Context, estimates: Estimates) -> Layout | None:
    """Return the layout of an initial-value problem in a box, if splines can take it."""
    try:
        return _Survey(context, estimates).layout()
    except _Unsuitable:
        return None
