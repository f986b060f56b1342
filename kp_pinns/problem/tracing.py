"""Recording what a formula does to its arguments, as a tape.

Most formulas are plain arithmetic. Any other, such as one that calls a network, gets no tape and is
left to autograd.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from kp_pinns.calculus.tape import OPERATIONS, STEPWISE, Node, Program, Tape
from kp_pinns.problem.formulas import evaluate, results_of
from kp_pinns.problem.names import Formula
from kp_pinns.problem.precision import is_widened

_POINTS = 5  # at which a formula is traced, and its tape compared with it
_AGREEMENT = 1e-9  # The two round differently, and a residual may be a small difference.
_SYNONYMS = {
    "truediv": "div",
    "true_divide": "div",
    "arctan": "atan",
    "max": "maximum",
    "min": "minimum",
    "and": "mul",
    "or": "maximum",
    "clamp_min": "maximum",
    "clamp_max": "minimum",
    "clip": "clamp",
}
_REFLECTED = ("radd", "rsub", "rmul", "rdiv", "rtruediv", "rpow")
_COPIES = ("clone", "contiguous", "double", "float", "to", "positive")
_BLIND = (  # These see a tensor's shape or type, and not its values.
    *("ones_like", "zeros_like", "full_like"),
    *("size", "dim", "len", "numel", "is_floating_point", "get"),
)
_UNUSABLE = -1  # The node of a result in float32, which is made again in float64.


class _Recorder(TorchFunctionMode):
    """Follows tensors through torch's functions. After any that it cannot follow, it is `lost`."""

    def __init__(self, arguments: Mapping[str, torch.Tensor]) -> None:
        super().__init__()
        self.tape, self.lost = Tape(), False
        # Each tensor is held, so that no other takes its id.
        self._seen = {id(x): (x, self.tape.input(name)) for name, x in arguments.items()}

    def node(self, value: Any) -> Node:
        if id(value) in self._seen:
            if self._seen[id(value)][1] == _UNUSABLE:
                raise ValueError("not in float64")
            return self._seen[id(value)][1]
        if isinstance(value, torch.Tensor) and not value.requires_grad:
            (value,) = value.unique().tolist()
        if not isinstance(value, Real):
            raise ValueError("not a number")
        return self.tape.number(float(value))

    def _step(self, name: str, args: Sequence[Any], kwargs: dict[str, Any], result: Any) -> Node:
        tape = self.tape
        if result.dtype not in (torch.float64, torch.bool) or not torch.is_grad_enabled():
            raise ValueError("autograd would not see this as it is")
        if name in _REFLECTED:
            name, args = name[1:], args[::-1]
        name, first = _SYNONYMS.get(name, name), self.node(args[0])
        if name in _COPIES and result.dtype == torch.float64:
            return first
        if name == "clamp":
            limits = dict(zip(("min", "max"), args[1:], strict=False)) | kwargs
            for key, operation in (("min", "maximum"), ("max", "minimum")):
                if limits.get(key) is not None:
                    first = tape(operation, first, self.node(limits[key]))
            return first
        operands = [first, *map(self.node, args[1:])]
        match name, len(operands), kwargs:
            case _, _, {**options} if options:
                raise ValueError("a keyword may change the meaning")
            case "square", 1, _:
                return tape("mul", first, first)
            case "reciprocal", 1, _:
                return tape("div", tape.one, first)
            case "invert", 1, _:
                return tape("sub", tape.one, first)
            case "relu", 1, _:
                return tape("maximum", tape.zero, first)
            case "add", 2, _ if result.dtype == torch.bool:
                return tape("maximum", *operands)
            case "where", 3, _ if args[0].dtype != torch.bool:
                raise ValueError("the method has another order than the function")
        if name not in OPERATIONS or result.shape not in ((_POINTS,), ()):
            raise ValueError("not on the tape's list")
        return tape(name, *operands)

    def _is_followed(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self._is_followed, value))
        return id(value) in self._seen

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "").strip("_")
        result = func(*args, **kwargs)
        if self.lost or not self._is_followed([*args, *kwargs.values()]):
            return result
        is_tensor = isinstance(result, torch.Tensor)
        if name in _BLIND and not (name == "get" and is_tensor):
            return result
        if is_tensor and is_widened(args, result):
            self._seen[id(result)] = result, _UNUSABLE
            return result
        try:
            self._seen[id(result)] = result, self._step(name, args, kwargs, result)
        except (AttributeError, TypeError, ValueError):
            self.lost = True
        return result


class Traced:
    """A formula's tape, with its slopes by the arguments that are `variables`.

    `switched_by` has the arguments on which a comparison, or another step with jumps, depends.
    """

    def __init__(self, tape: Tape, results: list[Node], variables: Sequence[str]) -> None:
        self._tape, self._variables, self._rows = tape, variables, len(results)
        steps = {node: tape.steps[node] for node in tape.needed(results)}
        self.switched_by = tape.inputs_of([n for n, step in steps.items() if step[0] in STEPWISE])
        self._slopes = tape.slopes(results, variables)
        numbers = {name: k for k, name in enumerate(variables)}
        self._places = [(numbers[n], row) for row, own in enumerate(self._slopes) for n in own]
        self._values = Program(tape, results)
        self._both = Program(tape, results + [n for own in self._slopes for n in own.values()])

    def __call__(
        self, arguments: Mapping[str, Any], count: int, slopes: bool
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the results, (rows, count), and if asked their slopes, each of that shape."""
        found = (self._both if slopes else self._values)(arguments)
        values = np.empty((self._rows, count))
        for row in range(self._rows):
            values[row] = found[row]
        if not slopes:
            return values, {}
        partials = np.zeros((len(self._variables), self._rows, count))
        for place, slope in zip(self._places, found[self._rows :], strict=True):
            partials[place] = slope
        return values, dict(zip(self._variables, partials, strict=True))


def _trace(
    formula: Formula, fixed: Mapping[str, torch.Tensor], variables: Mapping[str, Any]
) -> Traced | None:
    def copies() -> dict[str, torch.Tensor]:
        arrays = {name: x.detach().numpy() for name, x in fixed.items() if x.ndim} | dict(variables)
        return {**fixed, **{n: torch.from_numpy(np.resize(x, _POINTS)) for n, x in arrays.items()}}

    given = copies()
    recorder = _Recorder({name: x for name, x in given.items() if x.ndim})
    try:
        if any(x.ndim > 1 or x.dtype != torch.float64 for x in fixed.values()):
            return None
        with recorder:
            results = results_of(formula, given)
        if recorder.lost or any(np.shape(each) not in ((_POINTS,), ()) for each in results):
            return None
        tape = Traced(recorder.tape, [recorder.node(each) for each in results], list(variables))
        right = evaluate(formula, copies(), _POINTS).detach().numpy()
    except ValueError:  # Autograd's way meets the same error, if it is one, and reports it.
        return None
    arguments = {name: x.detach().numpy() for name, x in copies().items()}
    found, _ = tape(arguments, _POINTS, slopes=False)
    slack = _AGREEMENT * np.abs(np.nan_to_num(right, posinf=0, neginf=0)).max()
    agrees = np.allclose(found, right, rtol=_AGREEMENT, atol=slack, equal_nan=True)
    return tape if agrees else None


_tapes: ContextVar[dict[Any, Traced | None] | None] = ContextVar("tapes", default=None)


@contextmanager
def tracing() -> Iterator[None]:
    """Use tapes in this block. They end with it, as a formula may read a variable that changes."""
    token = _tapes.set({})
    try:
        yield
    finally:
        _tapes.reset(token)


def traced(
    formula: Formula, fixed: Mapping[str, Any], variables: Mapping[str, Any]
) -> Traced | None:
    """Return a formula's tape, if it can have one. It holds the `fixed` single numbers."""
    tapes = _tapes.get()
    if tapes is None or not all(isinstance(x, torch.Tensor) for x in fixed.values()):
        return None
    numbers = frozenset((n, float(x)) for n, x in fixed.items() if not x.ndim)
    key = formula, tuple(variables), frozenset(fixed), numbers
    if key not in tapes:
        tapes[key] = _trace(formula, fixed, variables)
    return tapes[key]
