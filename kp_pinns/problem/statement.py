"""The statement of a problem: its domain, equation, conditions, parameters and observations."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from kp_pinns.arguments import finite_number
from kp_pinns.calculus import differentiator
from kp_pinns.devices import default_device
from kp_pinns.geometry import Box, Part, Shape
from kp_pinns.observations import Calendar, Lookup, Observations, Table, as_numbers
from kp_pinns.problem.conditions import Condition, Continuous, Periodic
from kp_pinns.problem.constraints import Constraint, Join, Resolver
from kp_pinns.problem.domain import Geometry
from kp_pinns.problem.formulas import evaluate
from kp_pinns.problem.guesses import checked_bounds
from kp_pinns.problem.jumps import Event, Jump, events_of
from kp_pinns.problem.materials import Piecewise, resolve_piecewise
from kp_pinns.problem.names import Formula, Function, Integral, Vocabulary, with_arguments
from kp_pinns.problem.observed import observed
from kp_pinns.problem.unknowns import Unknown, UnknownFunction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Set-up grows with the square of these, and cannot be cut short. Up to here it takes seconds.
MAX_FIELDS, MAX_UNKNOWNS = 200, 200


@dataclass(frozen=True)
class Statement:
    """A problem with its names resolved and its data read: what the solver works from.

    Conditions that ask for unknown functions and no field are `restraints`. `constants` are the
    parameters that are single numbers, known or not, and `tables` are the derived quantities that
    were read from data.
    """

    names: Vocabulary
    geometry: Geometry
    equation: Formula
    conditions: list[Constraint]
    joins: list[Join]
    observations: list[Observations]
    constants: dict[str, float | Unknown]
    functions: dict[str, UnknownFunction]
    restraints: list[Constraint]
    tables: list[Lookup]
    events: list[Event]

    @property
    def needs_cells(self) -> bool:
        """Whether it has unknown functions, materials or jumps, which no network can hold."""
        return bool(self.functions or self.joins or self.events)

    def jumps_at(self, points: np.ndarray) -> bool:
        """Say whether a field jumps at a condition's points, which then hold the value after it."""
        return any(np.any(points == e.time) for e in self.events if isinstance(e.time, float))

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {name: p for name, p in self.constants.items() if isinstance(p, Unknown)}

    @property
    def periodic(self) -> tuple[str, ...]:
        """The coordinates whose two ends a `Periodic` ties."""
        tied = {name for c in self.conditions for name, ends in c.face.items() if len(ends) > 1}
        return tuple(name for name in self.names.coordinates if name in tied)

    @property
    def calendars(self) -> dict[str, tuple[Calendar, ...]]:
        """The distinct calendars by which observations and tables have read each coordinate."""
        sources: list[Observations | Lookup] = [*self.observations, *self.tables]
        found: dict[str, list[Calendar]] = {}
        for source in sources:
            for name, calendar in source.calendars.items():
                found.setdefault(name, []).append(calendar)
        return {name: tuple(dict.fromkeys(each)) for name, each in found.items()}


class Problem:
    """A differential equation on a box or a shape, forward or inverse.

    Every function here asks for what it needs by its arguments' names: coordinates, parameters,
    derived quantities, fields, and derivatives such as `u_xt`, up to the fourth order. Each arrives
    as a float64 tensor with one value per point; a known parameter as a single value.

    Args:
        domain: One to twelve coordinates, each with its range, `{"x": (-1, 1), "t": (0, 1)}`; or a
            shape made of `Box`, `Ball` and `Polygon`.
        equation: Returns the residual, or a tuple of them for a system.
        conditions: `Condition`, `Periodic`, `Continuous` and `Jump` objects.
        parameters: Each name with its number, an `Unknown`, `UnknownFunction` or `Piecewise`.
        observations: Measurements of fields or derived quantities: a DataFrame, a mapping of
            arrays, or the path of a CSV, TSV or xlsx file; or `Measurements` of one of these,
            which adds what is known of the noise. A list makes one term of each.
        fields: The names of the functions to find.
        derived: Named functions of the above. One of the coordinates alone, such as a source
            term, is computed only once, may use NumPy, and may be a `Table`. One may be an
            `Integral`.
        bounds: The range in which a field makes sense, as in `{"c": (0, None)}`. It keeps the
            solver off the false branches that an equation may have outside.
    """

    def __init__(
        self,
        domain: Mapping[str, tuple[float, float]] | Shape,
        equation: Callable[..., Any],
        conditions: Sequence[Condition | Periodic | Continuous | Jump] = (),
        parameters: Mapping[str, float | Unknown | UnknownFunction | Piecewise] | None = None,
        observations: Any = None,
        fields: Sequence[str] = ("u",),
        derived: Mapping[str, Callable[..., Any] | Table | Integral] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> None:
        self.equation = equation
        lone = isinstance(conditions, Condition | Periodic | Continuous | Jump)
        self.conditions: tuple[Any, ...] = (conditions,) if lone else tuple(conditions or ())
        self.parameters = {
            name: p
            if isinstance(p, Unknown | UnknownFunction | Piecewise)
            else finite_number(p, f"parameter {name!r}")
            for name, p in (parameters or {}).items()
        }
        self.fields = (fields,) if isinstance(fields, str) else tuple(fields)
        self.derived = dict(derived or {})
        self.bounds = {} if bounds is None else checked_bounds(bounds, self.fields)
        if not isinstance(domain, Mapping | Shape):
            raise ValueError(
                "the domain must be a shape, or give each coordinate its range, as in "
                "{'x': (0, 1)}."
            )
        continuous = [c for c in self.conditions if isinstance(c, Continuous)]
        cores = [s for p in self.parameters.values() if isinstance(p, Piecewise) for s in p.values]
        geometry = Geometry(domain, [*cores, *(condition.shape for condition in continuous)])
        self.domain: dict[str, tuple[float, float]] = geometry.bounds

        tables = {
            name: table.read(name, self.domain, (*self.fields, *self.derived))
            for name, table in self.derived.items()
            if isinstance(table, Table)
        }
        functions = {n: p for n, p in self.parameters.items() if isinstance(p, UnknownFunction)}
        names, constants = self._vocabulary(geometry, tables, functions)
        formula = names.formula(equation, "equation")
        resolver = Resolver(names, geometry, formula)
        resolved = [
            resolver.constraint(number, condition)
            for number, condition in enumerate(self.conditions)
            if not isinstance(condition, Continuous | Jump)
        ]
        jumps = [c for c in self.conditions if isinstance(c, Jump)]
        restraints = [c for c in resolved if c.formula.functions and not c.formula.derivatives]
        sources = observations if isinstance(observations, list | tuple) else [observations]
        measurable = [name for name in (*self.fields, *self.derived) if name not in tables]
        reader = partial(observed, names, geometry, (*measurable, *functions), tuple(tables))
        self.stated = Statement(
            names,
            geometry,
            formula,
            [condition for condition in resolved if condition not in restraints],
            resolver.joins(continuous),
            [reader(source) for source in sources if source is not None],
            constants,
            functions,
            restraints,
            list(tables.values()),
            [event for jump in jumps for event in events_of(jump, names, formula, constants)],
        )
        self._check_size()
        self._check_everything_is_used()
        for name, table in tables.items():
            for each, face in [(formula, {}), *((c.formula, c.face) for c in resolved)]:
                if name in each.names:
                    table.require(self.domain | {n: (v[0], v[-1]) for n, v in face.items()})

    def _vocabulary(
        self, geometry: Geometry, tables: dict[str, Lookup], functions: dict[str, UnknownFunction]
    ) -> tuple[Vocabulary, dict[str, float | Unknown]]:
        """Return the problem's names, and its parameters that are single numbers."""
        constants = {n: p for n, p in self.parameters.items() if isinstance(p, float | Unknown)}
        derived: dict[str, Function | Integral] = {
            name: with_arguments(tables[name], tables[name].coordinates)
            if isinstance(stated, Table)
            else stated
            for name, stated in self.derived.items()
        }
        parameters = list(constants)
        for name, stated in self.parameters.items():
            if isinstance(stated, Piecewise):
                function, unknowns = resolve_piecewise(name, stated, geometry)
                parameters += [*unknowns, *[name] * (name in derived)]
                derived[name], constants = function, constants | unknowns
        names = Vocabulary(
            tuple(self.domain),
            self.fields,
            tuple(parameters),
            derived,
            {name: function.arguments for name, function in functions.items()},
            {name: high - low for name, (low, high) in self.domain.items()},
            bounds=self.bounds,
        )
        names.check()
        # One that asks for the normal serves conditions alone.
        replace(names, normal=names.coordinates).quantities(tuple(derived), "derived")
        return names, constants

    def plot(self, **fixed: float) -> Figure:
        """Draw the domain, with each condition's part of the boundary in a colour of its own.

        Of three or more coordinates it draws a section, through the middle or `fixed` values.
        """
        parts = {}
        for each in self.stated.conditions:
            label = f"{each.number + 1}: {each.formula.label}"
            if each.part:
                parts[label] = each.part
            elif len(each.face) == 1 and not each.summed:
                ((name, values),) = each.face.items()
                far = values[0] + 2 * (self.domain[name][1] - self.domain[name][0])
                parts[label] = Part(Box(**{name: (values[0], [*values, far][1])}))
        from kp_pinns.geometry import draw

        geometry = self.stated.geometry
        return draw(geometry.region.shape, parts, fixed, geometry.cores)

    def _check_size(self) -> None:
        counts = {"fields": len(self.fields), "unknown constants": len(self.stated.unknowns)}
        for (kind, count), most in zip(counts.items(), (MAX_FIELDS, MAX_UNKNOWNS), strict=True):
            if count > most:
                raise ValueError(
                    f"the problem has {count} {kind}, and the limit is {most}. If they are one "
                    "quantity at many places, state it as a function of a coordinate."
                )

    def _check_everything_is_used(self) -> None:
        stated = [
            self.stated.equation,
            *(condition.formula for condition in self.stated.conditions),
        ]
        for formula in stated:
            if any(inner.integrals for inner, _ in formula.integrals.values()):
                raise ValueError(
                    f"{formula.label} asks for an integral within an integral. Expand it, as a "
                    "variance is the mean square less the square of the mean."
                )
            if not formula.derivatives:
                raise ValueError(
                    f"{formula.label} asks for no field, so training cannot change it. Return a "
                    f"residual that should vanish, as in lambda {self.fields[0]}: "
                    f"{self.fields[0]} - 1."
                )
        stated += [join.formula for join in self.stated.joins]
        stated += [formula for event in self.stated.events for formula in event.formulas]
        stated += [
            self.stated.names.quantities(tuple(o.values), "data") for o in self.stated.observations
        ]
        for name in (*self.stated.unknowns, *self.stated.functions):
            if not any(name in formula.names for formula in stated):
                raise ValueError(
                    f"the unknown {name!r} is used by no equation, condition or observed "
                    "quantity, so nothing can determine it."
                )
        for number, name in enumerate(self.fields):
            if not any(f == number for f, _ in self.stated.equation.derivatives.values()):
                raise ValueError(f"the equation does not ask for the field {name!r}.")

    @default_device()
    def residual(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, float] | None = None,
        /,
        **coordinates: Any,
    ) -> np.ndarray:
        """Return the equation's residual, (equations, points), of a proposed solution.

        `function` takes the coordinates by name, as tensors, and returns the field or a tuple of
        fields. `parameters` gives the unknowns their values. Use it to check a problem's
        statement against a known solution.
        """
        if parameters is None and "parameters" not in self.domain:
            parameters = coordinates.pop("parameters", None)
        if self.stated.equation.functions or self.stated.equation.integrals:
            raise ValueError(
                "to check a statement, give each unknown function and integral in `derived`, as a "
                "function of the coordinates."
            )
        given = {**self.stated.constants, **(parameters or {})}
        values = {
            name: torch.tensor(finite_number(value, f"parameter {name!r}"), dtype=torch.float64)
            for name, value in given.items()
        }
        coordinates = as_numbers(coordinates, self.stated.calendars)
        points = torch.tensor(stack_points(self.domain, coordinates)[0], requires_grad=True)
        with torch.enable_grad():
            values |= self.stated.geometry.columns(self.stated.equation, points.detach().numpy())
            fields = function(**dict(zip(self.domain, points.unbind(1), strict=True)))
            fields = fields if isinstance(fields, tuple | list) else (fields,)
            derivatives = [differentiator(field, points) for field in fields]
            for name, (number, index) in self.stated.equation.derivatives.items():
                values[name] = derivatives[number](index)
            return evaluate(self.stated.equation, values, len(points)).detach().numpy()


def check_shared(problems: Sequence[Problem]) -> None:
    """Refuse unknowns of one name that are stated differently, and functions with no data."""
    seen: dict[str, Unknown | UnknownFunction] = {}
    for problem in problems:
        for name, unknown in (problem.stated.unknowns | problem.stated.functions).items():
            if vars(seen.setdefault(name, unknown)) != vars(unknown):
                raise ValueError(
                    f"the unknown {name!r} is {seen[name]} in one problem and {unknown} in "
                    "another. State it alike in both, or give the two different names."
                )
    for name, unknown in seen.items():
        users = [problem for problem in problems if name in problem.stated.functions]
        if isinstance(unknown, UnknownFunction) and not any(p.stated.observations for p in users):
            raise ValueError(
                f"nothing determines the unknown function {name!r}: there are no observations."
            )


def stack_points(
    domain: Collection[str], coordinates: Mapping[str, Any]
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Broadcast coordinates given by name. Return them as (N, d), and their common shape."""
    if set(coordinates) != set(domain):
        raise ValueError(
            f"give the coordinates {', '.join(domain)} by name; got "
            f"{', '.join(coordinates) or 'none'}."
        )
    columns = [coordinates[name] for name in domain]
    columns = [c.detach().cpu() if isinstance(c, torch.Tensor) else c for c in columns]
    arrays = [np.asarray(c).astype(np.float64) for c in columns]
    shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(domain, arrays, strict=True))
    lengths = {len(a) for a in arrays if a.ndim == 1 and len(a) > 1}
    if any(a.shape[1:] == (1,) and len(a) in lengths for a in arrays):
        raise ValueError(
            f"the shapes {shapes} would broadcast (N,) against (N, 1) to (N, N). Pass both as "
            "(N,) for N points, or as (N, 1) and (1, N) for a grid."
        )
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise ValueError(
            f"the shapes {shapes} do not broadcast. For a grid, use np.meshgrid."
        ) from None
    return np.stack([a.ravel() for a in arrays], axis=1), arrays[0].shape
