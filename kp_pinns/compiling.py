"""Numba's compiler, with a cache that cannot go stale and need not exist."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(sources).hexdigest()[:12]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function at its first call, and keep the code on disk if that is possible."""
    # Numba watches only the function's own file, although the code holds all that it calls. It
    # names the cache after the function, so a change anywhere in its folder gives a new cache.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)).parent)}"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return njit(**options)(function)


def leaf(function: Callable[..., None]) -> Any:
    """Compile a function that allocates nothing: counting references would outweigh its sums."""
    return compiled(function, _nrt=False)
