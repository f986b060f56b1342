"""Tables as LaTeX source, in ASCII, that needs no package."""

from __future__ import annotations

import re

import pandas as pd

from kp_pinns.study.display import Tables

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # After a row's \\, a bracket would open an optional argument.
        "]": "{]}",
        "–": "--",
        "†": r"\dag{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "λ": r"$\lambda$",
        "μ": r"$\mu$",
    }
)
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?")


def escape(text: str) -> str:
    """Return LaTeX that prints `text` as it is, with `code` in a typewriter's face."""
    # Two hyphens would merge into a dash, and spoil a flag.
    parts = [part.translate(_ESCAPES) for part in re.split(r"(?<=-)(?=-)", text)]
    return re.sub(r"`([^`]+)`", r"\\texttt{\1}", "{}".join(parts))


def _entry(text: str) -> str:
    """Set a number, or a number ± another, as mathematics, and anything else as text."""
    numbers = []
    for part in text.split(" ± "):
        if not (match := _NUMBER.fullmatch(part)):
            return escape(text)
        digits, exponent = match.groups()
        numbers.append(rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits)
    return "$" + r" \pm ".join(numbers) + "$"


def _tabular(rows: pd.DataFrame) -> list[str]:
    header = [escape(str(name)) for name in rows.columns]
    body = [[_entry(str(value)) for value in row] for row in rows.to_numpy()]
    first, *others = (" & ".join(row) + r" \\" for row in (header, *body))
    alignment = "l" + "r" * (len(header) - 1)
    rule = r"\hline"
    return [
        rf"\begin{{tabular}}{{{alignment}}}",
        rule,
        first,
        rule,
        *others,
        rule,
        r"\end{tabular}",
    ]


def to_latex(tables: Tables) -> str:
    """Return one `table` float for each panel, since all would not fit a page, then the notes."""
    # LaTeX gives each float a number of its own.
    title = re.sub(r"^Table (\d+): (.*)", r"\2, beside the paper's Table \1", tables.title)
    blocks = []
    for heading, rows in tables.panels.items():
        caption = escape(" ".join(f"{part}." for part in (title, heading) if part))
        opening = [r"\begin{table}[htbp]", r"\centering\footnotesize", rf"\caption{{{caption}}}"]
        blocks.append("\n".join([*opening, *_tabular(rows), r"\end{table}"]))
    notes = [rf"{{\footnotesize\noindent {escape(note)}\par}}" for note in tables.notes]
    return "\n\n".join([*blocks, *notes])
