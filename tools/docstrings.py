"""A Sphinx extension that reads docstrings as plain text with `code` and "Args:" sections."""

from __future__ import annotations

import re
from typing import Any

from sphinx.application import Sphinx

# Formulas such as |W y|^2, 2 * x and u_ would be taken for reStructuredText.
_CODE_OR_MARKUP = re.compile(r"`([^`]+)`|([|*\\]|(?<=\w)_(?!\w))")


def to_rst(docstring: str) -> str:
    """Return the text with its code spans marked as such, and all other markup escaped."""
    return _CODE_OR_MARKUP.sub(
        lambda found: f"``{found[1]}``\\ " if found[1] else f"\\{found[2]}", docstring
    )


def _convert(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    lines[:] = to_rst("\n".join(lines)).split("\n")
    if what in ("attribute", "data", "property") and lines[0]:
        lines[0] = f": {lines[0]}"  # Napoleon takes whatever precedes the first colon for a type.


def setup(app: Sphinx) -> dict[str, bool]:
    """Convert each docstring before Napoleon lays out its sections."""
    app.setup_extension("sphinx.ext.napoleon")
    app.connect("autodoc-process-docstring", _convert, priority=400)
    return {"parallel_read_safe": True}
