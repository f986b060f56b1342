"""What the names in a residual's signature mean."""

from __future__ import annotations

import difflib
import inspect
import itertools
import keyword
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from kp_pinns.arguments import argument_names
from kp_pinns.calculus import Index

MAX_ORDER = 4
MATERIAL = "kp_material"  # the argument through which a `Piecewise` learns where it is

Function = Callable[..., Any]
Derivative = tuple[int, Index]
"""The number of a field, and how it is differentiated."""


class NamedFunction:
    """A function of keywords whose signature asks for `names`.

    The functions that we make for a problem derive from it, since a closure cannot be pickled.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in self.names]
        self.__signature__ = inspect.Signature(arguments)


class _Forwarded(NamedFunction):
    def __init__(self, function: Function, names: Sequence[str]) -> None:
        super().__init__(names)
        self._function = function

    def __call__(self, /, **given: Any) -> Any:
        return self._function(**given)


def with_arguments(function: Function, names: Sequence[str]) -> Function:
    """Return a function of **keywords as one that asks for `names`. It pickles if that one does."""
    return _Forwarded(function, names)


class _SumOfProducts(NamedFunction):
    def __init__(self, terms: Sequence[Sequence[str]]) -> None:
        super().__init__(dict.fromkeys(itertools.chain(*terms)))
        self._terms = terms

    def __call__(self, /, **given: Any) -> Any:
        return sum(math.prod(given[name] for name in term) for term in self._terms)


class _Quantities(NamedFunction):
    def __call__(self, /, **given: Any) -> tuple[Any, ...]:
        return tuple(given[name] for name in self.names)


@dataclass(frozen=True)
class _Multiple:
    factor: float
    function: Function

    def __call__(self, /, **given: Any) -> Any:
        return self.factor * self.function(**given)


class Integral:
    """A derived quantity that is integrated over the domain: `Integral(lambda p: p, "x")`.

    It is a function of the coordinates that are not named, and serves in conditions, equations and
    observations. To predict or observe it, leave the named ones out.
    """

    def __init__(self, integrand: Function, /, *coordinates: str) -> None:
        argument_names(integrand, "an Integral's integrand")
        named = coordinates and all(isinstance(name, str) for name in coordinates)
        if not named or len(set(coordinates)) < len(coordinates):
            raise ValueError(
                "an Integral needs the coordinates to integrate over, once each, as in "
                f'Integral(lambda p: p, "x"); got {coordinates!r}.'
            )
        self.integrand, self.coordinates = integrand, coordinates


@dataclass(frozen=True, eq=False)
class Formula:
    """A function with everything that it asks for, directly or through derived quantities.

    Attributes:
        derived: Here an integral is its integrand times the size of its range, which serves to
            probe the formula. Whoever needs its value must supply that under its name.
        integrals: Each one's integrand, and the axes that it runs over.
        normals: The axis of each component of the normal.
        varies: The axes along which the results may change.
        bounds: The range of each field that it asks for, if that has one.
    """

    label: str
    function: Function
    arguments: tuple[str, ...]
    derivatives: dict[str, Derivative]
    parameters: frozenset[str]
    derived: dict[str, Formula]
    functions: dict[str, tuple[str, Index]]
    integrals: dict[str, tuple[Formula, tuple[int, ...]]]
    normals: dict[str, int]
    varies: frozenset[int]
    bounds: dict[str, tuple[float, float]]

    @cached_property
    def names(self) -> set[str]:
        """Every name that it asks for, with those of the unknown functions behind derivatives."""
        own = {*self.arguments, *(name for name, _ in self.functions.values())}
        return own.union(*(inner.names for inner in self.derived.values()))


@dataclass(frozen=True)
class Vocabulary:
    """The names of one problem. Each of the unknown `functions` comes with its arguments.

    On a boundary, `normal` has the coordinates that its normal has parts along, and `letter`
    names that normal. `widths` are the coordinates' ranges, and `bounds` those of some fields.
    """

    coordinates: tuple[str, ...]
    fields: tuple[str, ...]
    parameters: tuple[str, ...] = ()
    derived: Mapping[str, Function | Integral] = field(default_factory=dict)
    functions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    widths: Mapping[str, float] = field(default_factory=dict)
    normal: tuple[str, ...] = ()
    letter: str = "n"
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse names that could not be asked for, or that would mean two things."""
        if not self.fields:
            raise ValueError("a problem needs at least one field.")
        every = [*self.coordinates, *self.fields, *self.parameters, *self.derived, *self.functions]
        for name in every:
            if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(
                    f"{name!r} cannot be a Python argument, so it cannot be a name here."
                )
            if every.count(name) > 1:
                raise ValueError(f"the name {name!r} is given twice.")
        for name in every:
            others = Vocabulary(self.coordinates, tuple(f for f in self.fields if f != name))
            if others.derivative(name, "the problem"):
                raise ValueError(f"the name {name!r} already means a derivative. Choose another.")
        for name, arguments in self.functions.items():
            law = len(arguments) == 1 and arguments[0] in self.fields
            if not law and not set(arguments) <= set(self.coordinates):
                raise ValueError(
                    f"the unknown function {name!r} of {', '.join(arguments)} must depend on "
                    f"coordinates ({', '.join(self.coordinates)}), or on one field "
                    f"({', '.join(self.fields)})."
                )

    def _function(self, name: str, label: str) -> tuple[str, Index] | None:
        """Return the unknown function, and the derivative of it, that `name` spells."""
        for stem, arguments in self.functions.items():
            if found := Vocabulary(arguments, (stem,)).derivative(name, label):
                return stem, found[1]
        return None

    def _spellings(self, suffix: str) -> set[Index]:
        """Return every way to read `suffix` as a run of coordinates, with or without '_'."""
        if not suffix:
            return {(0,) * len(self.coordinates)}
        return {
            (*rest[:axis], rest[axis] + 1, *rest[axis + 1 :])
            for axis, name in enumerate(self.coordinates)
            if suffix.startswith(name)
            for rest in self._spellings(suffix[len(name) :].removeprefix("_"))
        }

    def derivative(self, name: str, label: str) -> Derivative | None:
        """Return the field or derivative that `name` spells, or None."""
        if name in self.fields:
            return self.fields.index(name), (0,) * len(self.coordinates)
        readings = {
            (number, index)
            for number, stem in enumerate(self.fields)
            if name.startswith(f"{stem}_") and not name.endswith("_")
            for index in self._spellings(name[len(stem) + 1 :])
        }
        if len(readings) > 1:
            raise ValueError(
                f"{label} asks for {name!r}, which has two readings with the coordinates "
                f"{', '.join(self.coordinates)}. Put '_' between them, or rename one."
            )
        if any(sum(index) > MAX_ORDER for _, index in readings):
            raise ValueError(
                f"{label} asks for {name!r}, but derivatives go up to order {MAX_ORDER}. "
                "Give a lower derivative a field of its own."
            )
        return readings.pop() if readings else None

    def _along_normal(self, name: str) -> Function | None:
        """Return the derivative along the normal that `name` spells, such as u_n or u_nn."""
        for stem, order in itertools.product(self.fields, range(1, MAX_ORDER + 1)):
            if self.normal and name == f"{stem}_{self.letter * order}":
                terms = [
                    ["_".join([stem, *sorted(run)]), *(f"{self.letter}_{c}" for c in run)]
                    for run in itertools.product(self.normal, repeat=order)
                ]
                return _SumOfProducts(terms)
        return None

    def _integral(self, name: str, stated: Integral, within: tuple[str, ...]) -> Formula:
        label = f"derived quantity {name!r}"
        if stray := set(stated.coordinates) - set(self.coordinates):
            raise ValueError(
                f"{label} integrates over {stray.pop()!r}, which is not a coordinate. "
                f"Coordinates: {', '.join(self.coordinates)}."
            )
        inner = replace(self, normal=()).formula(stated.integrand, label, within)
        axes = tuple(sorted(map(self.coordinates.index, stated.coordinates)))
        size = math.prod(self.widths.get(c, 1.0) for c in stated.coordinates)
        return replace(
            inner,
            function=_Multiple(size, inner.function),
            integrals={name: (inner, axes)},
            varies=inner.varies - set(axes),
        )

    def formula(self, function: Function, label: str, within: tuple[str, ...] = ()) -> Formula:
        """Resolve a function's arguments. One that has a default and no meaning keeps it."""
        arguments, derived, normals = [], {}, {}
        derivatives: dict[str, Derivative] = {}
        functions: dict[str, tuple[str, Index]] = {}
        components = {
            f"{self.letter}_{c}": a for a, c in enumerate(self.coordinates) if self.normal
        }
        every, varies = set(range(len(self.coordinates))), set()
        for name, has_default in argument_names(function, label).items():
            stated = self.derived.get(name)
            if name in within:
                raise ValueError(f"derived quantity {name!r} depends on itself.")
            if isinstance(stated, Integral):
                derived[name] = self._integral(name, stated, (*within, name))
            elif stated is not None:
                derived[name] = self.formula(stated, f"derived quantity {name!r}", (*within, name))
            elif name in self.coordinates:
                varies.add(self.coordinates.index(name))
            elif name in self.parameters:
                pass
            elif unknown := self._function(name, label):
                functions[name] = unknown
                for law in set(self.functions[unknown[0]]) & set(self.fields):
                    derivatives[law] = self.fields.index(law), (0,) * len(self.coordinates)
            elif found := self.derivative(name, label):
                derivatives[name] = found
            elif name == MATERIAL:
                varies |= every
            elif has_default:
                continue
            elif name in components:
                normals[name] = components[name]
            elif along := self._along_normal(name):
                derived[name] = self.formula(along, name)
            else:
                raise ValueError(self._unknown_name(name, label))
            arguments.append(name)
        varies |= every if derivatives or functions or normals else set()
        parameters = set(arguments) & set(self.parameters)
        integrals: dict[str, tuple[Formula, tuple[int, ...]]] = {}
        for inner in derived.values():
            derivatives, functions = derivatives | inner.derivatives, functions | inner.functions
            integrals, normals = integrals | inner.integrals, normals | inner.normals
            parameters, varies = parameters | inner.parameters, varies | inner.varies
        return Formula(
            label,
            function,
            tuple(arguments),
            derivatives,
            frozenset(parameters),
            derived,
            functions,
            integrals,
            normals,
            frozenset(varies),
            {name: ends for name, ends in self.bounds.items() if name in derivatives},
        )

    def quantities(self, names: tuple[str, ...], label: str) -> Formula:
        """Return the formula whose results are the named quantities."""
        if not all(isinstance(name, str) and name.isidentifier() for name in names):
            raise ValueError(f"{label} needs a name such as {self.fields[0]!r}, not {names[0]!r}.")
        return self.formula(_Quantities(names), label)

    def _unknown_name(self, name: str, label: str) -> str:
        stem, _, suffix = name.partition("_")
        known = [*self.coordinates, *self.fields, *self.parameters, *self.derived, *self.functions]
        if (stem in self.fields and suffix == "n") or (stem == "n" and suffix in self.coordinates):
            cause = (
                "there is a normal only on a boundary, in a problem with no name 'n' of its own."
            )
        elif stem in self.fields and suffix:
            stray = suffix
            for coordinate in (*sorted(self.coordinates, key=len, reverse=True), "_"):
                stray = stray.replace(coordinate, "")
            cause = f"{stray or suffix!r} is not a coordinate. "
            cause += f"Coordinates: {', '.join(self.coordinates)}."
        elif stem in self.functions and suffix:
            own = self.functions[stem]
            cause = f"{stem!r} depends on {', '.join(own)} alone."
            if own[0] in self.fields:
                cause += f" By the chain rule, write {stem}_{own[0]} * {own[0]}_{suffix}."
        elif stem in self.derived and suffix:
            cause = f"{stem!r} is a derived quantity, and only fields have derivatives. "
            cause += f"Write it in derivatives of {', '.join(self.fields)}."
        else:
            cause = f"nothing has that name. Names: {', '.join(known)}, and derivatives such as "
            cause += f"{self.fields[0]}_{self.coordinates[0]}."
        known += [
            f"{stem}_{''.join(run)}"
            for stem in self.fields
            for order in range(1, MAX_ORDER + 1)
            for run in itertools.combinations_with_replacement(self.coordinates, order)
        ]
        close = difflib.get_close_matches(name, known, n=5)
        close.sort(key=lambda other: abs(len(other) - len(name)))
        hint = f" Did you mean {close[0]!r}?" if close else ""
        return f"{label} asks for {name!r}, but {cause}{hint}"
