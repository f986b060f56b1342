"""Numba's compiler, with a cache that cannot go stale and need not exist."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function at its first call, and keep the code on disk if that is possible."""
    # Numba watches only the function's own file, although the code holds all that it calls. It
    # names the cache after the function, so a change anywhere in this folder gives a new cache.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return njit(**options)(function)


def leaf(function: Callable[..., None]) -> Any:
    """Compile a function that allocates nothing: counting references would outweigh its sums."""
    return compiled(function, _nrt=False)
