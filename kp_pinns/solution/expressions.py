"""Derived quantities as data, so that a saved solution can predict them without pickle."""

from __future__ import annotations

import operator
from typing import Any

import torch
from torch import fx

from kp_pinns.problem import Formula, Function, with_arguments

_OPERATORS = "add sub mul truediv pow neg abs lt le gt ge eq ne and_ or_"
_FUNCTIONS = (
    "sin cos tan asin acos atan atan2 sinh cosh tanh exp expm1 log log1p log10 sqrt square erf "
    "sigmoid sign relu hypot minimum maximum where zeros_like ones_like"
)
_ALLOWED = {name: getattr(operator, name) for name in _OPERATORS.split()}
_ALLOWED |= {name: getattr(torch, name) for name in _FUNCTIONS.split()}


def trace(formula: Formula) -> dict[str, Any] | None:
    """Return a function's arithmetic as JSON, or None if it does anything else.

    A step is [operation, operand, ...]. An operand is a number, or [n] for the n-th value, where
    the arguments come first and each step adds one.
    """
    graph = fx.Graph()
    tracer = fx.proxy.GraphAppendingTracer(graph)
    inputs = {name: fx.Proxy(graph.placeholder(name), tracer) for name in formula.arguments}
    try:
        result = formula.function(**inputs)
        numbers = {node: n for n, node in enumerate(graph.nodes)}

        def operand(value: Any) -> list[int] | float:
            return [numbers[value]] if isinstance(value, fx.Node) else float(value)

        steps = []
        for node in list(graph.nodes)[len(inputs) :]:
            name = getattr(node.target, "__name__", node.target)
            if name not in _ALLOWED or node.kwargs:
                return None
            steps.append([name, *map(operand, node.args)])
        last = operand(result.node if isinstance(result, fx.Proxy) else result)
    except Exception:  # A reader's function may do anything with a stand-in for a tensor.
        return None
    return {"arguments": list(inputs), "steps": steps, "result": last}


class _Recorded:
    """Replays an expression. An operation that `trace` would not record is a KeyError at once."""

    def __init__(self, expression: dict[str, Any]) -> None:
        self._arguments, self._result = expression["arguments"], expression["result"]
        self._steps = expression["steps"]
        for name, *_ in self._steps:
            if name not in _ALLOWED:
                raise KeyError(name)

    def __call__(self, /, **arguments: torch.Tensor) -> Any:
        values = [arguments[name] for name in self._arguments]

        def value(operand: list[int] | float) -> Any:
            return values[operand[0]] if isinstance(operand, list) else operand

        for name, *operands in self._steps:
            values.append(_ALLOWED[name](*map(value, operands)))
        return value(self._result)


def rebuild(expression: dict[str, Any]) -> Function:
    """Return the function that `trace` recorded."""
    return with_arguments(_Recorded(expression), expression["arguments"])
