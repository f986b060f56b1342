"""Initial-value problems on boxes, each with its exact solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from scipy.optimize import brentq
from torch import cos, exp, sin

from kp_pinns import Box, Condition, Periodic, Problem, Table

PI = np.pi
ROD = {"x": (0, 1), "t": (0, 1)}
RING = {"x": (0, 2 * PI), "t": (0, 1)}
COLD_ENDS = [Condition(lambda u: u, x=0), Condition(lambda u: u, x=1)]
MODES = PI * torch.arange(1.0, 801, dtype=torch.float64)[:, None]


class Exact(NamedTuple):
    """A problem, and its fields as a function of the coordinates: one tensor, or one for each."""

    problem: Problem
    fields: Callable


def heat(diffusivity=0.1):
    start = Condition(lambda u, x: u - sin(PI * x), t=0)
    problem = Problem(ROD, lambda u_t, u_xx: u_t - diffusivity * u_xx, [start, *COLD_ENDS])
    return Exact(problem, lambda x, t: exp(-diffusivity * PI**2 * t) * sin(PI * x))


def heat_in_other_units():
    """A film of a micrometre at 300 K, far from the origin of time."""
    problem = Problem(
        {"x": (0, 1e-6), "t": (1000, 1000.001)},
        lambda u_t, u_xx: u_t - 1e-10 * u_xx,
        [
            Condition(lambda u, x: u - 300 - 20 * sin(PI * 1e6 * x), t=1000),
            *(Condition(lambda u: u - 300, x=x) for x in (0, 1e-6)),
        ],
    )
    return Exact(
        problem, lambda x, t: 300 + 20 * exp(-100 * PI**2 * (t - 1000)) * sin(PI * 1e6 * x)
    )


def wave():
    start = Condition(lambda u, u_t, x: (u - sin(PI * x), u_t - 4 * PI * sin(2 * PI * x)), t=0)
    return Exact(
        Problem(ROD, lambda u_tt, u_xx: u_tt - 4 * u_xx, [start, *COLD_ENDS]),
        lambda x, t: sin(PI * x) * cos(2 * PI * t) + sin(2 * PI * x) * sin(4 * PI * t),
    )


def airy():
    start = Condition(lambda u, x: u - sin(x) - cos(2 * x), t=0)
    problem = Problem(RING, lambda u_t, u_xxx: u_t + u_xxx, [start, Periodic("x")])
    return Exact(problem, lambda x, t: sin(x + t) + cos(2 * x + 8 * t))


def airy_between_walls():
    conditions = [
        Condition(lambda u, x: u - sin(2 * x), t=0),
        Condition(lambda u, t: u - sin(8 * t), x=0),
        Condition(lambda u, u_x, t: (u - sin(2 + 8 * t), u_x - 2 * cos(2 + 8 * t)), x=1),
    ]
    problem = Problem(ROD, lambda u_t, u_xxx: u_t + u_xxx, conditions)
    return Exact(problem, lambda x, t: sin(2 * x + 8 * t))


def beam():
    start = Condition(lambda u, u_t, x: (u - sin(PI * x), u_t), t=0)
    hinges = [Condition(lambda u, u_xx: (u, u_xx), x=x) for x in (0, 1)]
    problem = Problem(ROD, lambda u_tt, u_xxxx: u_tt + u_xxxx, [start, *hinges])
    return Exact(problem, lambda x, t: sin(PI * x) * cos(PI**2 * t))


def drift_on_a_ring():
    start = Condition(lambda u, x: u - 1 - sin(3 * x), t=0)
    problem = Problem(RING, lambda u_t, u_x, u_xx: u_t + u_x - 0.1 * u_xx, [start, Periodic("x")])
    return Exact(problem, lambda x, t: 1 + exp(-0.9 * t) * sin(3 * (x - t)))


def robin():
    root = brentq(lambda a: a * np.tan(a) - 2, 0, 1.5)
    conditions = [
        Condition(lambda u, x: u - 5 - cos(root * x), t=0),
        Condition(lambda u_x: u_x, x=0),
        Condition(lambda u, u_x: u_x + 2 * (u - 5), x=1),
    ]
    problem = Problem(ROD, lambda u_t, u_xx: u_t - u_xx, conditions)
    return Exact(problem, lambda x, t: 5 + exp(-(root**2) * t) * cos(root * x))


def thermal_wave(end=1):
    def field(x, t):
        return exp(-2 * x) * cos(8 * t - 2 * x)

    conditions = [
        Condition(lambda u, x, t: u - field(x, t), t=0),
        *(Condition(lambda u, x, t: u - field(x, t), x=x) for x in (0, 1)),
    ]
    return Exact(Problem(ROD | {"t": (0, end)}, lambda u_t, u_xx: u_t - u_xx, conditions), field)


def viscous_front():
    def field(x, t):
        return 0.5 - 0.5 * torch.tanh((x - 0.25 - t / 2) / 0.08)

    faces = {"t": 0}, {"x": 0}, {"x": 1}
    conditions = [Condition(lambda u, x, t: u - field(x, t), **face) for face in faces]
    return Exact(
        Problem(ROD, lambda u, u_t, u_x, u_xx: u_t + u * u_x - 0.02 * u_xx, conditions), field
    )


def schrodinger():
    problem = Problem(
        RING,
        lambda u_t, v_t, u_xx, v_xx: (u_t + v_xx, v_t - u_xx),
        [Condition(lambda u, v, x: (u - cos(2 * x), v - sin(2 * x)), t=0), Periodic("x")],
        fields=("u", "v"),
    )
    return Exact(problem, lambda x, t: (cos(2 * x - 4 * t), sin(2 * x - 4 * t)))


def acoustics():
    """Both boundary conditions are on one of the two fields."""
    problem = Problem(
        ROD,
        lambda u_t, p_t, u_x, p_x: (u_t + p_x, p_t + u_x),
        [Condition(lambda u, p, x: (u, p - cos(PI * x)), t=0), *COLD_ENDS],
        fields=("u", "p"),
    )
    return Exact(problem, lambda x, t: (sin(PI * x) * sin(PI * t), cos(PI * x) * cos(PI * t)))


def exchange_with_a_store():
    """The second field does not diffuse."""
    problem = Problem(
        ROD,
        lambda u, v, u_t, v_t, u_xx: (u_t - 1.5 * u_xx / PI**2 + u - v, v_t - u + v),
        [Condition(lambda u, v, x: (u - sin(PI * x), v - 2 * sin(PI * x)), t=0), *COLD_ENDS],
        fields=("u", "v"),
    )
    return Exact(problem, lambda x, t: tuple(a * exp(-t / 2) * sin(PI * x) for a in (1, 2)))


def field_with_no_rate():
    problem = Problem(
        ROD,
        lambda u, v, u_t, v_xx: (u_t + v, v_xx + PI**2 * u),
        [
            Condition(lambda u, x: u - sin(PI * x), t=0),
            *(Condition(lambda v: v, x=x) for x in (0, 1)),
        ],
        fields=("u", "v"),
    )
    return Exact(problem, lambda x, t: (exp(-t) * sin(PI * x),) * 2)


def cylinder():
    """There is no condition on the axis."""
    root = special.jn_zeros(0, 1)[0]
    problem = Problem(
        {"r": (0, 1), "t": (0, 0.3)},
        lambda u_t, u_r, u_rr, r: u_t - u_rr - u_r / r,
        [Condition(lambda u, mode: u - mode, t=0), Condition(lambda u: u, r=1)],
        derived={"mode": lambda r: special.j0(root * np.asarray(r))},
    )
    return Exact(
        problem, lambda r, t: exp(-(root**2) * t) * torch.tensor(special.j0(root * r.numpy()))
    )


def sphere():
    problem = Problem(
        {"r": (0, 1), "t": (0, 0.2)},
        lambda u_t, u_r, u_rr, r: u_t - u_rr - 2 * u_r / r,
        [
            Condition(lambda u, r: u - torch.sinc(r), t=0),
            Condition(lambda u_r: u_r, r=0),
            Condition(lambda u: u, r=1),
        ],
    )
    return Exact(problem, lambda r, t: exp(-(PI**2) * t) * torch.sinc(r))


def plate():
    """The conductivity 1 + x y is no product of one function of each coordinate."""

    def field(x, y, t):
        return exp(-t) * sin(x + 2 * y)

    def equation(u_t, u_xx, u_yy, x, y, t):
        return u_t - (1 + x * y) * (u_xx + u_yy) - (4 + 5 * x * y) * field(x, y, t)

    square = Box(x=(0, 1), y=(0, 1))
    conditions = [
        Condition(lambda u, x, y, t: u - field(x, y, t), t=0),
        Condition(lambda u, x, y, t: u - field(x, y, t), square),
    ]
    return Exact(Problem(square & Box(t=(0, 1)), equation, conditions), field)


def membrane():
    """Held along x, and periodic along y."""
    start = Condition(lambda u, u_t, x, y: (u - sin(PI * x) * cos(y), u_t), t=0)
    problem = Problem(
        {"x": (0, 1), "y": (0, 2 * PI), "t": (0, 1)},
        lambda u_tt, u_xx, u_yy: u_tt - u_xx - u_yy,
        [start, *COLD_ENDS, Periodic("y")],
    )
    return Exact(problem, lambda x, y, t: sin(PI * x) * cos(y) * cos(np.hypot(PI, 1) * t))


def block():
    def field(x, y, z, t):
        return exp(-t) * sin(PI * x) * cos(y) * (1 + z**2)

    def equation(u_t, u_xx, u_yy, u_zz, x, y, z, t):
        k = 1 + x * z / 2
        source = (k * (PI**2 + 1 - 2 / (1 + z**2)) - 1) * field(x, y, z, t)
        return u_t - k * (u_xx + u_yy + u_zz) - source

    conditions = [
        Condition(lambda u, x, y, z, t: u - field(x, y, z, t), t=0),
        *COLD_ENDS,
        Condition(lambda u_y: u_y, y=0),
        Condition(lambda u, u_y: u_y + np.tan(1) * u, y=1),
        Condition(lambda u_z: u_z, z=0),
        Condition(lambda u, u_z: u_z - u, z=1),
    ]
    return Exact(Problem(dict.fromkeys("xyzt", (0, 1)), equation, conditions), field)


def time_first():
    start = Condition(lambda u, x: u - sin(PI * x), t=0)
    problem = Problem(
        {"t": (0, 2), "x": (0, 1)}, lambda u_t, u_xx: u_t - 0.1 * u_xx, [start, *COLD_ENDS]
    )
    return Exact(problem, heat().fields)


def time_between():
    conditions = [
        Condition(lambda u, x, y: u - sin(PI * x) * cos(y), t=0),
        *COLD_ENDS,
        *(Condition(lambda u_y: u_y, y=y) for y in (0, PI)),
    ]
    problem = Problem(
        {"x": (0, 1), "t": (0, 0.5), "y": (0, PI)},
        lambda u_t, u_xx, u_yy: u_t - u_xx / PI**2 - 2 * u_yy,
        conditions,
    )
    return Exact(problem, lambda x, y, t: exp(-3 * t) * sin(PI * x) * cos(y))


def backward():
    end = Condition(lambda u, x: u - sin(PI * x), t=1)
    problem = Problem(ROD, lambda u_t, u_xx: u_t + 0.1 * u_xx, [end, *COLD_ENDS])
    return Exact(problem, lambda x, t: heat().fields(x, 1 - t))


def from_the_middle():
    start = Condition(lambda u, u_t, x: (u - sin(PI * x), u_t - PI * sin(PI * x)), t=0.4)
    problem = Problem(ROD, lambda u_tt, u_xx: u_tt - u_xx, [start, *COLD_ENDS])
    return Exact(problem, lambda x, t: sin(PI * x) * (cos(PI * (t - 0.4)) + sin(PI * (t - 0.4))))


def tabulated_source():
    """Each kink of the table adds the response to a ramp."""
    times = np.array([0, 0.13, 0.3, 0.31, 0.55, 0.8, 1])
    power = np.array([0, 2, -1, 3, 3, 0, 1.0])
    problem = Problem(
        ROD,
        lambda u_t, u_xx, x, power: u_t - u_xx / PI**2 - power * sin(PI * x),
        [Condition(lambda u: u, t=0), *COLD_ENDS],
        derived={"power": Table({"t": times, "power": power})},
    )
    kinks = torch.tensor(np.diff(np.diff(power) / np.diff(times), prepend=0))

    def field(x, t):
        since = (t[:, None] - torch.tensor(times[:-1])).clamp(min=0)
        return (since + torch.expm1(-since)) @ kinks * sin(PI * x)

    return Exact(problem, field)


def brief_pulse():
    """Nothing happens until a pulse that lasts a few thousandths of the time."""
    width = 0.002
    problem = Problem(
        ROD,
        lambda u_t, u_xx, x, t: (
            u_t - u_xx / PI**2 - sin(PI * x) * exp(-(((t - 0.63) / width) ** 2))
        ),
        [Condition(lambda u: u, t=0), *COLD_ENDS],
    )

    def field(x, t):
        passed = torch.erfc(width / 2 - (t - 0.63) / width) * width * PI**0.5 / 2
        return sin(PI * x) * exp(0.63 - t + width**2 / 4) * passed

    return Exact(problem, field)


def initial_step():
    start = Condition(lambda u, x: u - torch.where(x < 0.37, 1.0, 0.0), t=0)
    insulated = [Condition(lambda u_x: u_x, x=x) for x in (0, 1)]

    def field(x, t):
        terms = 2 * sin(0.37 * MODES) / MODES * cos(MODES * x) * exp(-0.1 * MODES**2 * t)
        return 0.37 + terms.sum(0)

    return Exact(Problem(ROD, lambda u_t, u_xx: u_t - 0.1 * u_xx, [start, *insulated]), field)


def narrow_source():
    width = 0.004
    problem = Problem(
        ROD,
        lambda u_t, u_xx, x: u_t - 0.1 * u_xx - exp(-(((x - 0.37) / width) ** 2)),
        [Condition(lambda u: u, t=0), *COLD_ENDS],
    )
    loads = 2 * width * PI**0.5 * sin(0.37 * MODES) * exp(-((MODES * width / 2) ** 2))
    rates = 0.1 * MODES**2
    return Exact(
        problem, lambda x, t: (-loads / rates * torch.expm1(-rates * t) * sin(MODES * x)).sum(0)
    )


def brief_narrow_source():
    """It is exactly zero nearly everywhere, and the field stays small."""
    narrow = narrow_source().fields

    def equation(u_t, u_xx, x, t):
        return u_t - 0.1 * u_xx - exp(-(((x - 0.37) / 0.004) ** 2)) * ((t > 0.6) & (t < 0.61))

    return Exact(
        Problem(ROD, equation, [Condition(lambda u: u, t=0), *COLD_ENDS]),
        lambda x, t: narrow(x, (t - 0.6).clamp(min=0)) - narrow(x, (t - 0.61).clamp(min=0)),
    )


def transport():
    conditions = [
        Condition(lambda u, x: u - sin(5 * x), t=0),
        Condition(lambda u, t: u + sin(10 * t), x=0),
    ]
    problem = Problem(ROD, lambda u_t, u_x: u_t + 2 * u_x, conditions)
    return Exact(problem, lambda x, t: sin(5 * (x - 2 * t)))


def transport_on_a_ring():
    start = Condition(lambda u, x: u - exp(sin(x)), t=0)
    problem = Problem(RING, lambda u_t, u_x: u_t - 5 * u_x, [start, Periodic("x")])
    return Exact(problem, lambda x, t: exp(sin(x + 5 * t)))
