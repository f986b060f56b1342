"""The paper's Section 5.4: the vorticity equation of a plane flow, with viscosity mu = 0.01.

The field is the stream function psi. The velocity is (u, v) = (psi_y, -psi_x), the vorticity is
w = -(psi_xx + psi_yy), and the equation is w_t + u w_x + v w_y = mu (w_xx + w_yy).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from torch import Tensor

from kp_pinns import Problem, Unknown
from kp_pinns.paper import taylor_green
from kp_pinns.paper.samples import Samples
from kp_pinns.paper.wake import HOW_TO_GET, WakeError, load_wake

DOMAIN = {"x": (1.0, 8.0), "y": (-2.0, 2.0), "t": (0.0, 2.0)}
MU = 0.01
FLOWS = {"wake": "the cylinder wake", "taylor_green": "a Taylor–Green vortex"}


def equation(
    psi_x: Tensor,
    psi_y: Tensor,
    psi_xxt: Tensor,
    psi_yyt: Tensor,
    psi_xxx: Tensor,
    psi_xyy: Tensor,
    psi_xxy: Tensor,
    psi_yyy: Tensor,
    psi_xxxx: Tensor,
    psi_xxyy: Tensor,
    psi_yyyy: Tensor,
    mu: Tensor,
) -> Tensor:
    """Return the residual."""
    w_t, w_x, w_y = -(psi_xxt + psi_yyt), -(psi_xxx + psi_xyy), -(psi_xxy + psi_yyy)
    diffusion = -(psi_xxxx + 2 * psi_xxyy + psi_yyyy)
    return w_t + psi_y * w_x - psi_x * w_y - mu * diffusion


def available_flow() -> str:
    """Return "wake" if its data is here, and otherwise "taylor_green". Corrupt data is an error."""
    return "taylor_green" if load_wake() is None else "wake"


def velocity(flow: str) -> Samples:
    """Return u and v of one of the FLOWS on the whole box, 100 x 50 x 21."""
    if flow not in FLOWS:
        raise ValueError(f"the flow must be one of {', '.join(FLOWS)}, not {flow!r}.")
    return _wake() if flow == "wake" else taylor_green.velocity(DOMAIN, MU)


@cache
def _wake() -> Samples:
    wake = load_wake()
    if wake is None:
        raise WakeError(f"the wake's data is not here. {HOW_TO_GET}")
    return Samples({"x": wake.x, "y": wake.y, "t": wake.t}, {"u": wake.u, "v": wake.v})


def reference(flow: str) -> Samples:
    """Return u and v on the paper's test grid, 98 x 48 x 20: the interior, after t = 0."""
    return velocity(flow).take(x=slice(1, -1), y=slice(1, -1), t=slice(1, None))


def retimed(wake: Samples) -> Samples:
    """Return the wake with its first frame where the flow puts it, two steps before the next.

    The published extract labels it one step before.
    """
    t = wake.axes["t"].copy()
    t[0] = t[1] - 2 * (t[2] - t[1])
    return Samples({**wake.axes, "t": t}, wake.values)


def forward(initial: Samples, sides: Sequence[Samples] = ()) -> Problem:
    """Return the problem of finding the flow from its first frame. Well posed only with `sides`."""
    return _problem(MU, [initial, *sides], start=float(initial.axes["t"][0]))


def inverse(observed: Samples, guess: float) -> Problem:
    """Return the problem of finding the flow and mu from values of u and v."""
    return _problem(Unknown(guess), [observed])


def _problem(mu: float | Unknown, known: Sequence[Samples], start: float = 0.0) -> Problem:
    return Problem(
        DOMAIN | {"t": (start, DOMAIN["t"][1])},
        equation,
        parameters={"mu": mu},
        observations=[samples.columns() for samples in known],
        fields=("psi",),
        derived={"u": lambda psi_y: psi_y, "v": lambda psi_x: -psi_x},
    )
