"""Tables of text that print in a terminal and render in a notebook."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd


def in_words(items: Sequence[str], empty: str = "none") -> str:
    """Join as prose does: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]])) if items else empty


def count_in_words(count: int) -> str:
    """Spell a small count out, as prose does."""
    words = "none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"
    return words[count] if count < len(words) else str(count)


def _note(text: str) -> str:
    marked = re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))
    return f"<p><small>{marked}</small></p>"


@dataclass(frozen=True, repr=False)
class Tables:
    """Tables of strings by their headings, under one title and above their notes."""

    title: str
    panels: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()
    wrap: bool = False  # for tables of words; numbers must stay on one line

    def __repr__(self) -> str:
        panels = [f"{name}\n{rows.to_string(index=False)}" for name, rows in self.panels.items()]
        notes = [textwrap.fill(note, 100) for note in self.notes]
        return "\n\n".join(part.strip("\n") for part in [self.title, *panels, *notes] if part)

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"] if self.title else []
        for heading, rows in self.panels.items():
            table = rows.to_html(index=False, border=0, justify="left" if self.wrap else "right")
            parts += [f"<p>{escape(heading)}</p>"] if heading else []
            style = "overflow-x: auto" + ("" if self.wrap else "; white-space: nowrap")
            parts.append(f'<div style="{style}">{table}</div>')
        return "\n".join([*parts, *map(_note, self.notes)])
