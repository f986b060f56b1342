"""`Comparison`: what `compare` found, as a table, a figure and a file."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kp_pinns.files import pack, read_arrays, unpack, write_arrays
from kp_pinns.study.pairing import paired_ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_FORMAT = 1
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)


class Comparison:
    """The errors of networks that were trained under each loss from the same seeds.

    An error is a relative L2 error on unseen points, and the largest among the fields. A ratio is
    a loss's error over the baseline's, so below 1 is better. It is the geometric mean over the
    seeds, and has a 95 % interval. The baseline is the first loss, unless you name another.
    """

    def __init__(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        self._header, self._arrays = dict(header), dict(arrays)
        self._names = [loss["name"] for loss in header["losses"]]

    @property
    def warnings(self) -> list[str]:
        """The doubts about this comparison, which `compare` also issued."""
        return list(self._header["warnings"])

    @property
    def errors(self) -> pd.DataFrame:
        """The last error of each seed, by rows, under each loss."""
        seeds = pd.Index(self._header["seeds"], name="seed")
        return pd.DataFrame(self._arrays["errors"][:, :, -1].T, index=seeds, columns=self._names)

    @property
    def search(self) -> pd.DataFrame:
        """The mean error on the search's seeds at each weight, by rows, under each loss."""
        tried = {loss["name"]: dict(loss["search"]) for loss in self._header["losses"]}
        return pd.DataFrame(tried, dtype=float).sort_index().rename_axis("weight")

    def to_frame(self, baseline: str | None = None) -> pd.DataFrame:
        """Return a row for each loss.

        "weight" is that of the conditions. "error" is the median at equal steps, with its "ratio"
        and that ratio's interval from "low" to "high". "seconds" is a run's median CPU time. For
        the columns that end in "_equal_time", the slower of a loss and the baseline is stopped
        when the quicker ends. "diverged" counts the runs that did, whose last finite weights are
        scored like any other.

        Args:
            baseline: The name of the loss that the ratios divide by.
        """
        base = self._number(baseline)
        errors, clocks = self._arrays["errors"], np.median(self._arrays["seconds"], axis=1)
        rows = []
        for number, loss in enumerate(self._header["losses"]):
            budget = min(clocks[number, -1], clocks[base, -1])
            timed = [_at_time(errors[n], clocks[n], budget) for n in (number, base)]
            row = {"weight": loss["weight"]}
            row |= _against(errors[number, :, -1], errors[base, :, -1])
            row["seconds"] = clocks[number, -1]
            row |= {f"{name}_equal_time": value for name, value in _against(*timed).items()}
            row["diverged"] = loss["statuses"].count("diverged")
            rows.append(row)
        return pd.DataFrame(rows, index=pd.Index(self._names, name="loss"))

    def to_latex(self, baseline: str | None = None) -> str:
        """Return the table as a LaTeX `tabular`, which needs no package.

        Args:
            baseline: The name of the loss that the ratios divide by.
        """
        table = self._readable(baseline).reset_index()
        head, *body = (
            " & ".join(cell.translate(_LATEX_ESCAPES) for cell in row) + r" \\"
            for row in [table.columns, *table.to_numpy()]
        )
        begin = r"\begin{tabular}{l" + "r" * (table.shape[1] - 1) + "}"
        return "\n".join(
            [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )

    def plot(self) -> Figure:
        """Draw each loss's median error, and its quartiles, against iterations and CPU time."""
        import matplotlib.pyplot as plt

        from kp_pinns.study.style import colours_for

        figure, panels = plt.subplots(1, 2, figsize=(7, 3.4), sharey=True, layout="constrained")
        clocks = np.median(self._arrays["seconds"], axis=1)
        lines = []
        for errors, clock, colour in zip(
            self._arrays["errors"], clocks, colours_for(self._names), strict=True
        ):
            low, median, high = np.percentile(errors, [25, 50, 75], axis=0)
            for panel, x in zip(panels, (self._arrays["iterations"], clock), strict=True):
                (line,) = panel.semilogy(x, median, color=colour)
                panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            lines.append(line)
        panels[0].set(xlabel="iterations", ylabel="relative L2 error")
        panels[1].set(xlabel="CPU seconds")
        labels = [name.replace("$", r"\$") for name in self._names]
        figure.legend(lines, labels, loc="outside upper center", ncols=min(len(labels), 3))
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every score, and the weights of the first seed, to one npz file.

        Args:
            path: The file, which is replaced only once the new one is complete.
        """
        write_arrays(path, pack("comparison", COMPARISON_FORMAT, self._header, self._arrays))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Comparison:
        """Read what `save` wrote.

        Args:
            path: The file.
        """
        arrays = read_arrays(path, "comparison")
        header = unpack(arrays, "comparison", COMPARISON_FORMAT, str(path))
        return cls(header, {name: array for name, array in arrays.items() if name != "header"})

    def __repr__(self) -> str:
        return "\n".join([self._readable(None).to_string(), self._caption(), *self.warnings])

    def _caption(self) -> str:
        return (
            f"A ratio is the error over that of {self._names[0]!r}, with its 95 % interval from "
            f"{len(self._header['seeds'])} paired seeds. Below 1 is better."
        )

    def _readable(self, baseline: str | None) -> pd.DataFrame:
        frame = self.to_frame(baseline)

        def ratios(suffix: str) -> list[str]:
            columns = frame[[f"{name}{suffix}" for name in ("ratio", "low", "high")]]
            texts = [_with_interval(*row) for row in columns.to_numpy()]
            texts[self._number(baseline)] = "1"
            return texts

        columns = {
            "weight": frame["weight"].map("{:.3g}".format),
            "error": frame["error"].map("{:.1e}".format),
            "ratio at equal steps": ratios(""),
            "CPU seconds": frame["seconds"].map("{:.1f}".format),
            "ratio at equal time": ratios("_equal_time"),
        }
        return pd.DataFrame(columns, index=frame.index)

    def _number(self, name: str | None) -> int:
        if name is not None and name not in self._names:
            raise ValueError(f"no loss is named {name!r}. Losses: {', '.join(self._names)}.")
        return 0 if name is None else self._names.index(name)


def stored(comparison: Comparison) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a comparison's header and arrays, as its file holds them."""
    return comparison._header, comparison._arrays


def _at_time(errors: np.ndarray, clock: np.ndarray, seconds: float) -> np.ndarray:
    """Return each seed's error after so many seconds, geometrically between two measurements."""
    with np.errstate(divide="ignore"):
        return np.exp([np.interp(seconds, clock, np.log(curve)) for curve in errors])


def _against(errors: np.ndarray, baseline: np.ndarray) -> dict[str, float]:
    ratio = paired_ratio(errors.tolist(), baseline.tolist())
    median = float(np.median(errors))
    return {"error": median, "ratio": ratio.value, "low": ratio.lower, "high": ratio.upper}


def _with_interval(ratio: float, low: float, high: float) -> str:
    value, lower, upper = (f"{float(f'{number:.2g}'):g}" for number in (ratio, low, high))
    return value if math.isnan(low) else f"{value} ({lower} to {upper})"
