"""Ten problems on which PINNs are known to succeed or to struggle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import cos, exp, pi, sin

from kp_pinns.geometry import Ball
from kp_pinns.problem import Condition, Periodic, Problem

RING = {"x": (0, 2 * pi), "t": (0, 1)}
ROD = {"x": (0, 1), "t": (0, 1)}
CENTRED = {"x": (-1, 1), "t": (0, 1)}


class Case(NamedTuple):
    """A problem, with its name and statement for a table. With no `exact`, `solve` is the truth."""

    title: str
    statement: str
    problem: Problem
    exact: Callable[..., Any] | None = None


def starts_as(first: Callable[..., Any]) -> Condition:
    """Return the condition that u = first(x) at t = 0."""
    return Condition(lambda u, x: u - first(x), t=0)


def zero_at(**faces: tuple[float, float]) -> list[Condition]:
    """Return the conditions that u vanishes on these faces."""
    return [Condition(lambda u: u, **{name: at}) for name, ends in faces.items() for at in ends]


def transport(speed: float) -> Case:
    problem = Problem(RING, lambda u_t, u_x: u_t + speed * u_x, [starts_as(sin), Periodic("x")])
    statement = f"uₜ + {speed} uₓ = 0 on a ring, from sin x"
    return Case(f"Transport, speed {speed}", statement, problem, lambda x, t: sin(x - speed * t))


def _bump(x: Any) -> Any:
    return exp(-8 * (x / pi - 1) ** 2)


def reaction() -> Case:
    def exact(x: Any, t: Any) -> Any:
        grown = _bump(x) * exp(5 * t)
        return grown / (grown + 1 - _bump(x))

    problem = Problem(RING, lambda u, u_t: u_t - 5 * u * (1 - u), [starts_as(_bump)])
    return Case("Reaction", "uₜ = 5 u (1 − u), from a bump", problem, exact)


def reaction_diffusion() -> Case:
    conditions: list[Any] = [starts_as(_bump), Periodic("x")]
    problem = Problem(RING, lambda u, u_t, u_xx: u_t - 5 * u_xx - 5 * u * (1 - u), conditions)
    return Case("Reaction–diffusion", "uₜ = 5 uₓₓ + 5 u (1 − u) on a ring, from a bump", problem)


def burgers() -> Case:
    conditions = [starts_as(lambda x: -sin(pi * x)), *zero_at(x=(-1, 1))]
    problem = Problem(
        CENTRED, lambda u, u_t, u_x, u_xx: u_t + u * u_x - u_xx / (100 * pi), conditions
    )
    return Case("Burgers", "uₜ + u uₓ = uₓₓ / 100π, from −sin πx: a shock forms", problem)


def allen_cahn() -> Case:
    conditions: list[Any] = [starts_as(lambda x: x**2 * cos(pi * x)), Periodic("x")]
    problem = Problem(CENTRED, lambda u, u_t, u_xx: u_t - 1e-4 * u_xx - 5 * (u - u**3), conditions)
    return Case("Allen–Cahn", "uₜ = 0.0001 uₓₓ + 5 (u − u³) on a ring, from x² cos πx", problem)


def wave() -> Case:
    def exact(x: Any, t: Any) -> Any:
        return sin(pi * x) * cos(2 * pi * t) + sin(2 * pi * x) * cos(4 * pi * t) / 2

    at_rest = Condition(lambda u_t: u_t, t=0)
    conditions = [starts_as(lambda x: exact(x, 0 * x)), at_rest, *zero_at(x=(0, 1))]
    problem = Problem(ROD, lambda u_tt, u_xx: u_tt - 4 * u_xx, conditions)
    return Case("Wave", "uₜₜ = 4 uₓₓ on a string, from sin πx + ½ sin 2πx", problem, exact)


def heat() -> Case:
    def exact(x: Any, t: Any) -> Any:
        return sum(exp(-0.05 * (k * pi) ** 2 * t) * sin(k * pi * x) / k for k in (1, 3))

    conditions = [starts_as(lambda x: exact(x, 0 * x)), *zero_at(x=(0, 1))]
    problem = Problem(ROD, lambda u_t, u_xx: u_t - 0.05 * u_xx, conditions)
    return Case("Heat", "uₜ = 0.05 uₓₓ in a rod, from sin πx + ⅓ sin 3πx", problem, exact)


def helmholtz() -> Case:
    def exact(x: Any, y: Any) -> Any:
        return sin(pi * x) * sin(4 * pi * y)

    problem = Problem(
        {"x": (-1, 1), "y": (-1, 1)},
        lambda u, u_xx, u_yy, source: u_xx + u_yy + u - source,
        zero_at(x=(-1, 1), y=(-1, 1)),
        derived={"source": lambda x, y: (1 - 17 * pi**2) * exact(x, y)},
    )
    return Case("Helmholtz (1, 4)", "Δu + u = f in a square, u = sin πx sin 4πy", problem, exact)


def poisson() -> Case:
    disc, hole = Ball(1, x=0, y=0), Ball(0.3, x=0.3, y=0.1)
    conditions = [Condition(lambda u: u, disc), Condition(lambda u: u - 1, hole)]
    problem = Problem(disc - hole, lambda u_xx, u_yy: u_xx + u_yy + 4, conditions)
    return Case("Poisson on a shape", "−Δu = 4 in a disc, with a hot hole off its centre", problem)


STUDIED: dict[str, Callable[[], Case]] = {
    "transport10": lambda: transport(10),
    "transport30": lambda: transport(30),
    "reaction": reaction,
    "reaction_diffusion": reaction_diffusion,
    "burgers": burgers,
    "allen_cahn": allen_cahn,
    "wave": wave,
    "heat": heat,
    "helmholtz": helmholtz,
    "poisson": poisson,
}
