"""Draw the idea of the method and the result of the study, for the front page and the README."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from kp_core import KernelPacket, matern
from kp_pinns.files import atomic_write
from kp_pinns.loss_study.figures import overview
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style
from tools.chapters import ROOT


def draw_residuals(axes: Axes) -> None:
    """Show two residuals that the mean square cannot tell apart, and the kernel norm can."""
    x = np.linspace(0, 1, 1001)
    smooth, spike = np.sin(2 * np.pi * x), np.exp(-(((x - 0.72) / 0.02) ** 2))
    smooth, spike = (r / np.sqrt(np.mean(r**2)) for r in (smooth, spike))
    norm = KernelPacket(x, nu=0.5, length_scale=0.25)
    ratio = norm.norm_squared(spike) / norm.norm_squared(smooth)
    axes.plot(x, smooth, color=PALETTE[2], label="mean square 1, kernel loss $L$")
    axes.plot(x, spike, color=PALETTE[3], label=f"mean square 1, kernel loss {ratio:.0f}$\\,L$")
    axes.set(xlabel="$x$", ylabel="residual", yticks=[0, 3, 6])
    axes.set_title("1. A kernel norm sees what the mean square misses", loc="left", weight="bold")
    axes.legend(loc="upper left")


def draw_packet(axes: Axes, packet: KernelPacket, points: np.ndarray, scale: float) -> None:
    """Show the weighted kernels of one column of A, and their sum."""
    x = np.linspace(points[0], points[-1], 600)
    weights = packet.A.toarray()[:, len(points) // 2]
    terms = (matern(np.abs(x[:, None] - points), 1.5, scale) * weights)[:, weights != 0]
    terms /= terms.sum(axis=1).max()
    axes.plot(x, terms, color="#999999", linewidth=1)
    axes.plot(x, terms.sum(axis=1), color=METHOD_COLOURS["kp"], linewidth=2.5)
    axes.set(xlabel="$x$", ylabel="five kernels, and their sum", yticks=[0])
    axes.set_title("2. Kernels cancel to a packet", loc="left", weight="bold")


def draw_bands(axes: Axes, packet: KernelPacket) -> None:
    """Show the entries of Phi that are not zero."""
    axes.imshow(packet.Phi.toarray() != 0, cmap="Blues", vmin=-0.05, vmax=1.35)
    axes.set(xlabel=r"$\Phi$ in $K^{-1} = A\,\Phi^{-1}$", xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.set_title("3. So the cost is O(n)", weight="bold")


def main() -> None:
    """Write book/idea.png and book/study.png."""
    use_style()
    points, scale = np.linspace(0, 1, 13), 0.13
    packet = KernelPacket(points, nu=1.5, length_scale=scale)
    figure, axes = plt.subplot_mosaic(
        "rr;pb", figsize=(6.4, 5.2), width_ratios=[3, 2], height_ratios=[4, 5]
    )
    draw_residuals(axes["r"])
    draw_packet(axes["p"], packet, points, scale)
    draw_bands(axes["b"], packet)
    study = overview({"adam": "KP's error over the mean square's"}, height=3.3)
    for name, picture in {"idea": figure, "study": study}.items():
        with atomic_write(ROOT / "book" / f"{name}.png") as file:
            picture.savefig(file, format="png", dpi=140, metadata={"Software": None})


if __name__ == "__main__":
    main()
