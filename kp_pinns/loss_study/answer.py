"""The study's answer in five sentences, with which the front page and the README open."""

from __future__ import annotations

from collections.abc import Iterable

from kp_pinns.loss_study.tables import frames
from kp_pinns.study.tables import significant

WAVES = ("transport10", "transport30", "wave")
SMOOTH = ("reaction", "reaction_diffusion", "heat")
STEADY_OR_SHARP = ("helmholtz", "poisson", "burgers")


def _span(factors: Iterable[float]) -> str:
    ordered = sorted(factors)
    return f"{significant(ordered[0])} to {significant(ordered[-1])} times"


def answer() -> str:
    """Return it as Markdown. The chapter asserts that each group fared as these words say."""
    ratios = {name: frame["ratio"]["kp"] for name, frame in frames("adam").items()}
    gains = _span(1 / ratios[name] for name in WAVES)
    losses = _span(ratios[name] for name in STEADY_OR_SHARP)
    return (
        "**Try the kernel loss if your solution is a smooth wave that travels or swings.**\n"
        f"On three such problems it made a PINN's error {gains} smaller than the usual mean\n"
        "square did, with both well tuned and at nearly the same cost. On smooth diffusion and\n"
        "reaction it brought no notable gain. On steady problems and at a shock it made the error\n"
        f"{losses} larger, so keep the mean square there. On the paper's own four equations,\n"
        "no clear lead is left once both losses weigh the boundary alike."
    )
