"""The rule of thumb, and five new problems on which it was tried.

The rule was read off the arm "adam". The five problems and `PREDICTED` were committed before any
network was trained on them.

| The solution | KP against the mean square |
|---|---|
| Is a smooth wave that travels or swings, with little damping | better |
| Spreads out, grows or decays smoothly | same |
| Has a sharp front, or is steady | worse |
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from torch import cos, pi, sigmoid, sin

from kp_pinns.loss_study.problems import CENTRED, RING, ROD, Case, starts_as, zero_at
from kp_pinns.problem import Condition, Periodic, Problem


def varying_speed() -> Case:
    conditions: list[Any] = [starts_as(sin), Periodic("x")]
    problem = Problem(RING, lambda u_t, u_x, x: u_t + (10 + 4 * sin(x)) * u_x, conditions)
    return Case("Transport, varying speed", "uₜ + (10 + 4 sin x) uₓ = 0 on a ring", problem)


def schroedinger() -> Case:
    def exact(x: Any, t: Any) -> Any:
        return cos(2 * x - 8 * t), sin(2 * x - 8 * t)

    problem = Problem(
        RING,
        lambda u_t, v_t, u_xx, v_xx: (u_t + 2 * v_xx, v_t - 2 * u_xx),
        [Condition(lambda u, v, x: (u - cos(2 * x), v - sin(2 * x)), t=0), Periodic("x")],
        fields=("u", "v"),
    )
    return Case("Schrödinger", "ψₜ = 2i ψₓₓ on a ring, from exp 2ix", problem, exact)


def nonlinear_diffusion() -> Case:
    conditions = [starts_as(lambda x: sin(pi * x)), *zero_at(x=(0, 1))]
    problem = Problem(
        ROD, lambda u, u_t, u_x, u_xx: u_t - 0.1 * ((1 + u) * u_xx + u_x**2), conditions
    )
    return Case("Nonlinear diffusion", "uₜ = 0.1 ((1 + u) uₓ)ₓ in a rod, from sin πx", problem)


def nagumo_front() -> Case:
    def exact(x: Any, t: Any) -> Any:
        return sigmoid(-25 * (x + 0.2 - 0.4 * t))

    ends = [Condition(lambda u, x, t: u - exact(x, t), x=end) for end in (-1, 1)]
    problem = Problem(
        CENTRED,
        lambda u, u_t, u_xx: u_t - 0.02 * u_xx - 25 * u * (1 - u) * (u - 0.1),
        [starts_as(lambda x: exact(x, 0)), *ends],
    )
    statement = "uₜ = 0.02 uₓₓ + 25 u (1 − u)(u − 0.1): a sharp front moves"
    return Case("Nagumo's front", statement, problem, exact)


def rippled_poisson() -> Case:
    def exact(x: Any, y: Any) -> Any:
        return sin(3 * pi * x) * sin(2 * pi * y)

    problem = Problem(
        {"x": (-1, 1), "y": (-1, 1)},
        lambda u_xx, u_yy, source: u_xx + u_yy + source,
        zero_at(x=(-1, 1), y=(-1, 1)),
        derived={"source": lambda x, y: 13 * pi**2 * exact(x, y)},
    )
    return Case("Rippled Poisson", "−Δu = f in a square, u = sin 3πx sin 2πy", problem, exact)


NEW: dict[str, Callable[[], Case]] = {
    make.__name__: make
    for make in (varying_speed, schroedinger, nonlinear_diffusion, nagumo_front, rippled_poisson)
}
PREDICTED = {
    "varying_speed": "better",
    "schroedinger": "better",
    "nonlinear_diffusion": "same",
    "nagumo_front": "worse",
    "rippled_poisson": "worse",
}
