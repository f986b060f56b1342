"""The twenty public problems, through the public interface.

Five are from Raissi, Perdikaris and Karniadakis (2019), and fifteen from PINNacle (Hao et al.,
2024). Where PINNacle's code leaves a problem without a boundary condition, it is periodic here.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import cos, exp, pi, sin

from kp_pinns import Ball, Box, Condition, Periodic, Piecewise, Problem, UnknownFunction

STRIP = {"x": (-1, 1), "t": (0, 1)}
UNIT, SQUARE = Box(x=(0, 1), y=(0, 1)), Box(x=(-1, 1), y=(-1, 1))
POISSON_DISCS = [(x, y, 0.1) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
BOLTZMANN_DISCS = [(0.5, 0.5, 0.2), (0.4, -0.4, 0.4), (-0.2, -0.7, 0.1), (-0.6, 0.5, 0.3)]
LARGE_PIPES = [(x, y, 1.0) for x in (-4, 4) for y in (-9, -3, 3, 9)] + [
    (0, y, 1.0) for y in (-6, 0, 6)
]
SMALL_PIPES = [(x, y, 0.4) for x in (-3.2, 3.2) for y in (-6, 0, 6)]
BALLS = [(0.4, 0.3, 0.6, 0.2), (0.6, 0.7, 0.6, 0.2), (0.2, 0.8, 0.7, 0.1), (0.6, 0.2, 0.3, 0.1)]
FIVE = ("a", "b", "c", "d", "e")


def _holes(balls: list[Any]) -> Any:
    return reduce(operator.or_, [Ball(r, **dict(zip("xyz", at, strict=False))) for *at, r in balls])


def _periodic(equation: Callable, start: Callable, domain: dict = STRIP, **more: Any) -> Problem:
    return Problem(domain, equation, [Periodic("x"), Condition(start, t=0)], **more)


def _cold_sides(start: Callable) -> list[Condition]:
    return [Condition(start, t=0), Condition(lambda u: u, UNIT)]


def burgers() -> Problem:
    ends = [Condition(lambda u: u, x=x) for x in (-1, 1)]
    start = Condition(lambda u, x: u + sin(pi * x), t=0)
    return Problem(
        STRIP, lambda u, u_t, u_x, u_xx: u_t + u * u_x - 0.01 / pi * u_xx, [start, *ends]
    )


def allen_cahn() -> Problem:
    return _periodic(
        lambda u, u_t, u_xx: u_t - 1e-4 * u_xx - 5 * u + 5 * u**3,
        lambda u, x: u - x**2 * cos(pi * x),
    )


def kdv() -> Problem:
    return _periodic(
        lambda u, u_t, u_x, u_xxx: u_t + u * u_x + 0.0025 * u_xxx, lambda u, x: u - cos(pi * x)
    )


def schrodinger() -> Problem:
    return _periodic(
        lambda u, v, u_t, v_t, u_xx, v_xx, n: (u_t + v_xx / 2 + n * v, v_t - u_xx / 2 - n * u),
        lambda u, v, x: (u - 2 / torch.cosh(x), v),
        {"x": (-5, 5), "t": (0, pi / 2)},
        fields=("u", "v"),
        derived={"n": lambda u, v: u**2 + v**2},
    )


def _flame(a: float, b: float, c: float) -> Callable:
    return lambda u, u_t, u_x, u_xx, u_xxxx: u_t + a * u * u_x + b * u_xx + c * u_xxxx


REGULAR, CHAOTIC = (5 / pi, 5 / (3 * pi**2), 5 / (27 * pi**4)), (100 / 16, 100 / 16**2, 100 / 16**4)


def ks_regular() -> Problem:
    return _periodic(_flame(*REGULAR), lambda u, x: u + sin(pi * x))


def ks_chaotic() -> Problem:
    domain = {"x": (0, 2 * pi), "t": (0, 1)}
    return _periodic(_flame(*CHAOTIC), lambda u, x: u - cos(x) * (1 + sin(x)), domain)


def wave() -> Problem:
    start = Condition(lambda u, u_t, x: (u - sin(pi * x) - sin(4 * pi * x) / 2, u_t), t=0)
    ends = [Condition(lambda u: u, x=x) for x in (0, 1)]
    return Problem({"x": (0, 1), "t": (0, 1)}, lambda u_tt, u_xx: u_tt - 4 * u_xx, [start, *ends])


def heat_multiscale() -> Problem:
    return Problem(
        UNIT & Box(t=(0, 5)),
        lambda u_t, u_xx, u_yy: u_t - u_xx / (500 * pi) ** 2 - u_yy / pi**2,
        _cold_sides(lambda u, x, y: u - sin(20 * pi * x) * sin(pi * y)),
    )


def heat_long() -> Problem:
    return Problem(
        UNIT & Box(t=(0, 100)),
        lambda u, u_t, u_xx, u_yy, f: u_t - 0.001 * (u_xx + u_yy) - 5 * sin(u**2) * f,
        _cold_sides(lambda u, x, y: u - sin(4 * pi * x) * sin(3 * pi * y)),
        derived={
            "f": lambda x, y, t: (1 + 2 * sin(pi * t / 4)) * sin(4 * pi * x) * sin(2 * pi * y)
        },
    )


def gray_scott() -> Problem:
    def equation(
        u: Any, v: Any, u_t: Any, v_t: Any, u_xx: Any, u_yy: Any, v_xx: Any, v_yy: Any
    ) -> Any:
        return (
            u_t - 1e-5 * (u_xx + u_yy) - 0.04 * (1 - u) + u * v**2,
            v_t - 5e-6 * (v_xx + v_yy) + 0.1 * v - u * v**2,
        )

    def start(u: Any, v: Any, x: Any, y: Any) -> Any:
        hollow = exp(-80 * ((x + 0.05) ** 2 + (y + 0.02) ** 2))
        return u - 1 + hollow, v - exp(-80 * ((x - 0.05) ** 2 + (y - 0.02) ** 2))

    conditions: list[Any] = [Periodic("x"), Periodic("y"), Condition(start, t=0)]
    return Problem(SQUARE & Box(t=(0, 200)), equation, conditions, fields=("u", "v"))


def _flow(domain: Any, conditions: list[Condition]) -> Problem:
    derived = {
        "across": lambda u, v, u_x, u_y, u_xx, u_yy: u * u_x + v * u_y - 0.01 * (u_xx + u_yy),
        "up": lambda u, v, v_x, v_y, v_xx, v_yy: u * v_x + v * v_y - 0.01 * (v_xx + v_yy),
    }
    return Problem(
        domain,
        lambda across, up, p_x, p_y, u_x, v_y: (across + p_x, up + p_y, u_x + v_y),
        conditions,
        fields=("u", "v", "p"),
        derived=derived,
    )


def cavity() -> Problem:
    lid = Condition(lambda u, v, x: (u - 4 * x * (1 - x), v), y=1)
    walls = Condition(lambda u, v: (u, v), UNIT.where(lambda y: y < 1))
    return _flow(UNIT, [lid, walls, Condition(lambda p: p, x=0, y=0)])


def back_step() -> Problem:
    channel = Box(x=(0, 4), y=(0, 2)) - Box(x=(0, 2), y=(1, 2))
    inlet = Condition(lambda u, v, y: (u - 4 * y * (1 - y), v), x=0)
    outlet = Condition(lambda u_n, v_n, p: (0.01 * u_n - p, v_n), x=4)
    walls = Condition(lambda u, v: (u, v), channel.where(lambda x: (x > 0) & (x < 4)))
    return _flow(channel, [inlet, outlet, walls])


def poisson_discs() -> Problem:
    plate, holes = Box(x=(-0.5, 0.5), y=(-0.5, 0.5)), _holes(POISSON_DISCS)
    conditions = [Condition(lambda u: u - 1, plate), Condition(lambda u: u, holes)]
    return Problem(plate - holes, lambda u_xx, u_yy: u_xx + u_yy, conditions)


def poisson_boltzmann() -> Problem:
    holes = _holes(BOLTZMANN_DISCS)
    return Problem(
        SQUARE - holes,
        lambda u, u_xx, u_yy, f: 64 * u - u_xx - u_yy - f,
        [Condition(lambda u: u - 0.2, SQUARE), Condition(lambda u: u - 1, holes)],
        derived={"f": lambda x, y: 10 * (17 + x**2 + y**2) * sin(pi * x) * sin(4 * pi * y)},
    )


def solid_source(x: Any, y: Any, z: Any) -> Any:
    a, b, c, r2 = sin(pi * x), sin(10 * pi * y), sin(5 * pi * z), x**2 + y**2 + z**2
    return 20 * exp(a + b + c) * (r2 - 1) / (r2 + 1) + 100 * a * b * c


def poisson_solid() -> Problem:
    solid = (UNIT & Box(z=(0, 1))) - _holes(BALLS)
    return Problem(
        solid,
        lambda u, u_xx, u_yy, u_zz, kappa, f: kappa * u - u_xx - u_yy - u_zz - f,
        [Condition(lambda u_n: u_n, solid)],
        {"kappa": Piecewise({Box(z=(0, 0.5)): 64}, otherwise=100)},
        derived={"f": solid_source},
    )


def heat_pipes() -> Problem:
    plate, large, small = Box(x=(-8, 8), y=(-12, 12)), _holes(LARGE_PIPES), _holes(SMALL_PIPES)
    walls = [(large, 5.0), (small, 1.0), (plate, 0.1)]
    robin = [Condition(lambda u, u_n, g=g: u_n + u - g, wall) for wall, g in walls]
    return Problem(
        (plate - large - small) & Box(t=(0, 3)),
        lambda u_t, u_xx, u_yy: u_t - u_xx - u_yy,
        [Condition(lambda u: u, t=0), *robin],
    )


def sines(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return sum(sin(pi * x / 2) for x in (a, b, c, d, e))


def _laplacian(u_aa: Any, u_bb: Any, u_cc: Any, u_dd: Any, u_ee: Any) -> Any:
    return u_aa + u_bb + u_cc + u_dd + u_ee


def poisson_five() -> Problem:
    cube = Box(**dict.fromkeys(FIVE, (0, 1)))
    return Problem(
        cube,
        lambda laplacian, g: laplacian + pi**2 / 4 * g,
        [Condition(lambda u, g: u - g, cube)],
        derived={"laplacian": _laplacian, "g": sines},
    )


def heat_five() -> Problem:
    ball = Ball(1, **dict.fromkeys(FIVE, 0))
    return Problem(
        ball & Box(t=(0, 1)),
        lambda u_t, laplacian, r2, g: u_t - laplacian / 5 + r2 * g / 5,
        [Condition(lambda u, g: u - g, t=0), Condition(lambda u_n, g: u_n - g, ball)],
        derived={
            "laplacian": _laplacian,
            "r2": lambda a, b, c, d, e: a**2 + b**2 + c**2 + d**2 + e**2,
            "g": lambda r2, t: exp(r2 / 2 + t),
        },
    )


def bowl(x: Any, y: Any) -> Any:
    return 1 / (1 + x**2 + y**2 + (x - 1) ** 2 + (y - 1) ** 2)


def _spreading(a: Any, a_x: Any, a_y: Any, u_x: Any, u_y: Any, u_xx: Any, u_yy: Any) -> Any:
    return a * (u_xx + u_yy) + a_x * u_x + a_y * u_y


def poisson_inverse() -> Problem:
    def source(x: Any, y: Any) -> Any:
        a, sx, sy = bowl(x, y), sin(pi * x), sin(pi * y)
        slopes = (2 * x - 1) * cos(pi * x) * sy + (2 * y - 1) * sx * cos(pi * y)
        return 2 * pi**2 * a * sx * sy + 2 * pi * a**2 * slopes

    x, y = np.mgrid[0:1:50j, 0:1:50j].reshape(2, -1)
    u = np.sin(pi * x) * np.sin(pi * y) + np.random.default_rng(0).normal(0, 0.1, len(x))
    return Problem(
        UNIT,
        lambda spreading, f: spreading + f,
        [Condition(lambda a, x, y: a - bowl(x, y), UNIT)],
        {"a": UnknownFunction("x", "y", guess=0.5, lower=0)},
        {"x": x, "y": y, "u": u},
        derived={"spreading": _spreading, "f": source},
    )


def heat_source(x: Any, y: Any, t: Any, xp: Any) -> Any:
    """Return the source of `heat_inverse`, with the array library `xp`."""
    sx, sy, cx, cy = xp.sin(pi * x), xp.sin(pi * y), xp.cos(pi * x), xp.cos(pi * y)
    s, slopes = sx * sy, (cx * sy) ** 2 + (sx * cy) ** 2
    return xp.exp(-t) * (2 * pi**2 * (2 + s) * s - s - pi**2 * slopes)


def heat_readings() -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    x, y, t = random.uniform([-1, -1, 0], 1, (2500, 3)).T
    u = np.exp(-t) * np.sin(pi * x) * np.sin(pi * y) + random.normal(0, 0.1, len(x))
    return {"x": x, "y": y, "t": t, "u": u}


def heat_inverse() -> Problem:
    return Problem(
        SQUARE & Box(t=(0, 1)),
        lambda u_t, spreading, f: u_t - spreading - f,
        [Condition(lambda a: a - 2, SQUARE)],
        {"a": UnknownFunction("x", "y", guess=2, lower=0)},
        heat_readings(),
        derived={"spreading": _spreading, "f": lambda x, y, t: heat_source(x, y, t, torch)},
    )
