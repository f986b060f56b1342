"""One look for every figure of the book, in the colour-blind-safe palette of Okabe and Ito."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import matplotlib as mpl
from cycler import cycler

__all__ = ["METHOD_COLOURS", "PALETTE", "use_style"]

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""Blue, vermilion, green, purple, orange, sky blue and grey: the order in which lines are drawn."""

METHOD_COLOURS = {
    "kp": PALETTE[0],
    "rkhs": PALETTE[2],
    "l2": PALETTE[1],
    "sobolev": PALETTE[3],
    "paper": PALETTE[6],
}
"""Each method's colour, and that of the values printed in the paper."""


def use_style() -> None:
    """Give all later Matplotlib figures the book's look."""
    mpl.rcParams.update(
        {
            # Narrow enough for the labels to be read on a phone.
            "figure.figsize": (6.4, 3.6),
            "figure.dpi": 110,
            "figure.constrained_layout.use": True,
            # Opaque, so that the same picture serves the light and the dark theme.
            "figure.facecolor": "white",
            "axes.facecolor": "white",
            "savefig.facecolor": "white",
            "font.size": 11,
            "axes.titlesize": 11,
            "legend.fontsize": 10,
            "legend.frameon": False,
            "axes.prop_cycle": cycler(color=PALETTE),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.axisbelow": True,
            "grid.color": "#E3E3E3",
            "lines.linewidth": 1.8,
            "lines.markersize": 5,
            "image.cmap": "viridis",
        }
    )


def colours_for(names: Sequence[str]) -> list[str]:
    """Return a colour for each name: a method's own, and for any other one that is left."""
    taken = {METHOD_COLOURS[name.lower()] for name in names if name.lower() in METHOD_COLOURS}
    spare = cycle([colour for colour in PALETTE if colour not in taken])
    return [METHOD_COLOURS.get(name.lower()) or next(spare) for name in names]
