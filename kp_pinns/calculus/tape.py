"""Arithmetic on arrays as a list of steps, which can be differentiated and run in NumPy.

Autograd takes a pass for each result, and tens of microseconds for each operation. A tape's slopes
are more steps of the same tape, and only those that are not zero exist.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

Node = int
"""A value's place on a tape."""


def _comparison(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: function(a, b).astype(float)


# Truth values are the numbers 0 and 1. These operations are constant between their jumps.
STEPWISE: dict[str, Callable[..., Any]] = {
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "gt": _comparison(np.greater),
    "ge": _comparison(np.greater_equal),
    "eq": _comparison(np.equal),
    "ne": _comparison(np.not_equal),
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
}
OPERATIONS: dict[str, Callable[..., Any]] = STEPWISE | {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "sigmoid": special.expit,
    "erf": special.erf,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where": np.where,
}
_MULTIPLIED_OUT = range(2, 5)  # Powers that are quicker as products.

# The slope of y = f(a), from a tape t.
_SLOPES: dict[str, Callable[[Tape, Node, Node], Node]] = {
    "abs": lambda t, a, y: t("sign", a),
    "sqrt": lambda t, a, y: t("div", t.number(0.5), y),
    "exp": lambda t, a, y: y,
    "expm1": lambda t, a, y: t("exp", a),
    "log": lambda t, a, y: t("div", t.one, a),
    "log1p": lambda t, a, y: t("div", t.one, t("add", t.one, a)),
    "log10": lambda t, a, y: t("div", t.number(1 / math.log(10)), a),
    "sin": lambda t, a, y: t("cos", a),
    "cos": lambda t, a, y: t("neg", t("sin", a)),
    "tan": lambda t, a, y: t("add", t.one, t("mul", y, y)),
    "atan": lambda t, a, y: t("div", t.one, t("add", t.one, t("mul", a, a))),
    "sinh": lambda t, a, y: t("cosh", a),
    "cosh": lambda t, a, y: t("sinh", a),
    "tanh": lambda t, a, y: t("sub", t.one, t("mul", y, y)),
    "sigmoid": lambda t, a, y: t("mul", y, t("sub", t.one, y)),
    "erf": lambda t, a, y: t(
        "mul", t.number(2 / math.sqrt(math.pi)), t("exp", t("neg", t("mul", a, a)))
    ),
}


class Tape:
    """Inputs, numbers and steps, each of which is a node. Calling it adds a step.

    A step that is there already, or whose result is known, is not added again.
    """

    def __init__(self) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.zero: Node = self.number(0.0)
        self.one: Node = self.number(1.0)

    def _node(self, *step: Any) -> Node:
        if step not in self._nodes:
            self._nodes[step] = len(self.steps)
            self.steps.append(step)
        return self._nodes[step]

    def input(self, name: str) -> Node:
        return self._node("input", name)

    def number(self, value: float) -> Node:
        return self._node("number", float(value))

    def known(self, node: Node) -> float | None:
        """Return a node's value, if it is a number."""
        return self.steps[node][1] if self.steps[node][0] == "number" else None

    def __call__(self, operation: str, *operands: Node) -> Node:
        values = [self.known(each) for each in operands]
        if None not in values:
            return self.number(OPERATIONS[operation](*map(np.float64, values)))
        match operation, values:
            case ("add", [0, _]) | ("mul", [1, _]):
                return operands[1]
            case ("add" | "sub", [_, 0]) | ("mul" | "div" | "pow", [_, 1]):
                return operands[0]
            case ("mul", [0, _] | [_, 0]) | ("where", [_, 0, 0]):
                return self.zero
            case "pow", [_, float(power)] if power in _MULTIPLIED_OUT:
                lower = self("pow", operands[0], self.number(power - 1))
                return self("mul", lower, operands[0])
        return self._node(operation, *operands)

    def _slope(self, node: Node, changes: Sequence[Node]) -> Node:
        """Return the change of a step's result, from those of its operands."""
        operation, *operands = self.steps[node]
        a, b, da, db = operands[0], operands[-1], changes[0], changes[-1]
        match operation:
            case "add" | "sub" | "neg":
                return self(operation, *changes)
            case "mul":
                return self("add", self("mul", da, b), self("mul", a, db))
            case "div":
                return self("div", self("sub", da, self("mul", node, db)), b)
            case "pow":
                by_base = self("mul", b, self("pow", a, self("sub", b, self.one)))
                by_power = self("where", a, self("mul", node, self("log", a)), self.zero)
                return self("add", self("mul", by_base, da), self("mul", by_power, db))
            case "where":
                return self("where", a, *changes[1:])
            case "maximum" | "minimum":
                first = self("ge" if operation == "maximum" else "le", a, b)
                return self("where", first, da, db)
        return self("mul", _SLOPES[operation](self, a, node), da)

    def slopes(self, results: Sequence[Node], names: Sequence[str]) -> list[dict[str, Node]]:
        """Return each result's slopes by those of the inputs `names` that can move it."""
        found = {self.input(name): {name: self.one} for name in names}
        for node in self.needed(results):
            operation, *operands = self.steps[node]
            if operation not in OPERATIONS or operation in STEPWISE:
                continue
            own = [found.get(each, {}) for each in operands]
            moving = dict.fromkeys(name for each in own for name in each)
            slopes = {
                name: self._slope(node, [each.get(name, self.zero) for each in own])
                for name in moving
            }
            found[node] = {name: slope for name, slope in slopes.items() if slope != self.zero}
        return [found.get(result, {}) for result in results]

    def needed(self, results: Sequence[Node]) -> list[Node]:
        """Return the nodes on which some results depend, in the order in which to compute them."""
        wanted = set(results)
        for node in range(max(results, default=-1), -1, -1):
            if node in wanted and self.steps[node][0] in OPERATIONS:
                wanted.update(self.steps[node][1:])
        return sorted(wanted)

    def inputs_of(self, results: Sequence[Node]) -> set[str]:
        """Return the inputs on which some results depend."""
        steps = (self.steps[node] for node in self.needed(results))
        return {step[1] for step in steps if step[0] == "input"}


class Program:
    """The steps of a tape that lead to some `results`."""

    def __init__(self, tape: Tape, results: Sequence[Node]) -> None:
        nodes = tape.needed(results)
        place = {node: k for k, node in enumerate(nodes)}
        steps = [tape.steps[node] for node in nodes]
        self._numbers = [np.float64(step[1]) if step[0] == "number" else None for step in steps]
        self._inputs = [(k, step[1]) for k, step in enumerate(steps) if step[0] == "input"]
        self._steps = [
            (k, OPERATIONS[step[0]], [place[each] for each in step[1:]])
            for k, step in enumerate(steps)
            if step[0] in OPERATIONS
        ]
        self._results = [place[node] for node in results]

    def __call__(self, inputs: Mapping[str, Any]) -> list[Any]:
        """Return the results. Each is an array, or a number if it depends on none."""
        values: list[Any] = self._numbers.copy()
        for k, name in self._inputs:
            values[k] = inputs[name]
        for k, operation, operands in self._steps:
            if len(operands) == 2:
                values[k] = operation(values[operands[0]], values[operands[1]])
            else:
                values[k] = operation(*[values[each] for each in operands])
        return [values[k] for k in self._results]
