"""Values that carry their derivatives through a residual's formula, for the Sobolev norm."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch

from kp_pinns.calculus.algebra import Index, algebra_of, single, up_to

_FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt", "tanh", "square", "neg")
_OPERATIONS = {"add": "add", "sub": "sub", "mul": "mul", "div": "truediv", "pow": "pow"}


@lru_cache(maxsize=32)
def _product_rule(top: Index) -> tuple[torch.Tensor, ...]:
    algebra = algebra_of(tuple(map(single, up_to(top))), len(top))
    # The algebra has an order of its own; the readout says where each of ours is in it.
    result, left, right = torch.from_numpy(algebra.readout.argmax(0)[algebra.products]).unbind(1)
    return result, left, right, torch.from_numpy(algebra.multiples)[:, None]


class Series:
    """A function's derivatives `up_to(top)` at each point, in the rows of `rows`."""

    def __init__(self, rows: torch.Tensor, top: Index) -> None:
        self.rows, self.top = rows, top

    @classmethod
    def constant(cls, value: torch.Tensor, top: Index) -> Series:
        """Return a value, (N,), whose derivatives vanish."""
        return cls(torch.cat([value[None], value.new_zeros(len(up_to(top)) - 1, len(value))]), top)

    @classmethod
    def coordinate(cls, value: torch.Tensor, axis: int, top: Index) -> Series:
        """Return the coordinate `axis` itself."""
        series = cls.constant(value, top)
        if top[axis]:
            series.rows[up_to(top).index(tuple(int(a == axis) for a in range(len(top))))] = 1
        return series

    def __add__(self, other: Any) -> Series:
        if isinstance(other, Series):
            return Series(self.rows + other.rows, self.top)
        return Series(torch.cat([self.rows[:1] + other, self.rows[1:]]), self.top)

    def __mul__(self, other: Any) -> Series:
        if not isinstance(other, Series):
            return Series(self.rows * other, self.top)
        result, left, right, multiples = _product_rule(self.top)
        products = multiples * self.rows.index_select(0, left) * other.rows.index_select(0, right)
        return Series(torch.zeros_like(self.rows).index_add(0, result, products), self.top)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Series:
        return self * -1.0

    def __sub__(self, other: Any) -> Series:
        return self + -other

    def __rsub__(self, other: Any) -> Series:
        return -self + other

    def __truediv__(self, other: Any) -> Series:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Series:
        return self**-1.0 * other

    def __pow__(self, power: Any) -> Series:
        if isinstance(power, Series) or getattr(power, "requires_grad", False):
            return (self.log() * power).exp()
        p = float(power)
        if p.is_integer() and p >= 1:
            return self if p == 1 else self * self ** (p - 1)
        return self._compose(lambda a, n: math.prod(p - i for i in range(n)) * a ** (p - n))

    def __rpow__(self, base: Any) -> Series:
        return (self * torch.as_tensor(base, dtype=torch.float64).log()).exp()

    def _compose(self, derivative: Callable[[torch.Tensor, int], torch.Tensor]) -> Series:
        """Apply the function whose n-th derivative at a is derivative(a, n), by Horner's rule."""
        value, order = self.rows[0], sum(self.top)
        step = self - value
        result = Series.constant(derivative(value, order), self.top)
        for n in range(order, 0, -1):
            result = result * step / n + derivative(value, n - 1)
        return result

    def sin(self) -> Series:
        return self._compose(lambda a, n: (-1) ** (n // 2) * (a.cos() if n % 2 else a.sin()))

    def cos(self) -> Series:
        return self._compose(lambda a, n: (-1) ** ((n + 1) // 2) * (a.sin() if n % 2 else a.cos()))

    def exp(self) -> Series:
        return self._compose(lambda a, n: a.exp())

    def log(self) -> Series:
        return self._compose(lambda a, n: -math.factorial(n - 1) / (-a) ** n if n else a.log())

    def sqrt(self) -> Series:
        return self**0.5

    def square(self) -> Series:
        return self * self

    def tanh(self) -> Series:
        sign = torch.where(self.rows[0] < 0, -1.0, 1.0)  # so that exp cannot overflow
        return (2 / (1 + (self * (-2 * sign)).exp()) - 1) * sign

    neg = __neg__

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any, kwargs: Any = None) -> Series:
        name = function.__name__.strip("_").replace("truediv", "div")
        if name in _FUNCTIONS and not kwargs:
            return getattr(args[0], name)()
        if name in _OPERATIONS and not kwargs:
            if isinstance(args[0], Series):
                return getattr(args[0], f"__{_OPERATIONS[name]}__")(args[1])
            return getattr(args[1], f"__r{_OPERATIONS[name]}__")(args[0])
        raise ValueError(
            f"the Sobolev norm cannot differentiate through torch.{name}. It knows arithmetic "
            f"and {', '.join(_FUNCTIONS)}. The norm 'kp' needs no derivatives of the residual."
        )
