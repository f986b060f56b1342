"""What a problem may leave to be estimated: constants, and whole functions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kp_pinns.arguments import finite_number

MAX_ARGUMENTS = 3


@dataclass(frozen=True)
class Unknown:
    """A parameter to estimate, starting from `guess` and kept between the optional bounds.

    The guess also sets the scale on which the parameter moves, so give it the right sign and
    roughly the right size. `lower=0` makes it move by factors, which suits a guess that may be
    wrong by orders of magnitude.
    """

    guess: float
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "guess", finite_number(self.guess, "an Unknown's guess"))
        for name, open_end in (("lower", -math.inf), ("upper", math.inf)):
            bound = getattr(self, name)
            if bound is not None:
                bound = None if bound == open_end else finite_number(bound, f"the {name} bound")
                object.__setattr__(self, name, bound)
        if (self.lower is not None and self.guess <= self.lower) or (
            self.upper is not None and self.guess >= self.upper
        ):
            raise ValueError(f"{self}: the guess must lie strictly between the bounds.")

    @property
    def bounded(self) -> bool:
        """Whether it has a bound, and so moves by factors."""
        return self.lower is not None or self.upper is not None


class UnknownFunction:
    """A function to estimate, of up to three coordinates or of one field: `UnknownFunction("x")`.

    Formulas ask for it by its name, and for its derivatives as `k_x` or `k_u`. Its prior is a
    Matérn process about `guess`, so its penalty is the KP norm. Whatever is left out of that kernel
    is chosen by the marginal likelihood.

    Args:
        arguments: The names that it depends on.
        guess: The constant that it starts from, and returns to where the data says nothing.
        lower: A bound below. With one bound, the prior is on the logarithm of the distance to it.
        upper: A bound above.
        nu: The kernel's smoothness: 0.5, 1.5 or 2.5.
        length_scale: The kernel's, in the arguments' units: a number, or one for each.
        amplitude: The prior's standard deviation. With bounds, it is that of the logarithm.
    """

    def __init__(
        self,
        *arguments: str,
        guess: float = 0.0,
        lower: float | None = None,
        upper: float | None = None,
        nu: float | None = None,
        length_scale: float | Mapping[str, float] | None = None,
        amplitude: float | None = None,
    ) -> None:
        named = all(isinstance(name, str) for name in arguments)
        if not named or not 1 <= len(set(arguments)) == len(arguments) <= MAX_ARGUMENTS:
            raise ValueError(
                f"an UnknownFunction needs the names of one to {MAX_ARGUMENTS} different "
                f'coordinates, or of one field, as in UnknownFunction("x"); got {arguments!r}.'
            )
        try:
            self.start = Unknown(guess, lower, upper)
        except ValueError as error:
            raise ValueError(f"UnknownFunction of {', '.join(arguments)}: {error}") from None
        if nu not in (None, 0.5, 1.5, 2.5):
            raise ValueError(f"an UnknownFunction's nu must be 0.5, 1.5 or 2.5, not {nu!r}.")
        if not isinstance(length_scale, Mapping):
            length_scale = {} if length_scale is None else dict.fromkeys(arguments, length_scale)
        if stray := set(length_scale) - set(arguments):
            raise ValueError(f"length_scale names {stray.pop()!r}, which is not an argument.")
        self.arguments, self.nu = arguments, nu
        self.length_scale = {n: _positive(v, "a length scale") for n, v in length_scale.items()}
        self.amplitude = None if amplitude is None else _positive(amplitude, "the amplitude")

    def __repr__(self) -> str:
        return (
            f"UnknownFunction({', '.join(map(repr, self.arguments))}, guess={self.start.guess:g})"
        )


def _positive(value: Any, label: str) -> float:
    if finite_number(value, label) <= 0:
        raise ValueError(f"{label} must be positive; got {value}.")
    return float(value)
