"""Where recorded results are read from, and where runs and downloads are cached."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

__all__ = ["cache_dir", "in_checkout", "results_dir"]

_PACKAGE = Path(__file__).resolve().parent


def results_dir() -> Path:
    """Return the folder of recorded results.

    It is `KP_PINNS_RESULTS` where that is set, `results/` in a checkout, and otherwise the copy
    that was installed with the package.
    """
    if chosen := _from_environment("KP_PINNS_RESULTS"):
        return chosen
    checkout = _checkout()
    return checkout / "results" if checkout else _PACKAGE / "recorded"


def cache_dir() -> Path:
    """Return the folder for whatever can be computed or downloaded again. It may not exist yet.

    It is `KP_PINNS_CACHE` where that is set, `.cache/` in a checkout, and otherwise `kp-pinns` in
    the user's cache folder.
    """
    if chosen := _from_environment("KP_PINNS_CACHE"):
        return chosen
    checkout = _checkout()
    return checkout / ".cache" if checkout else platformdirs.user_cache_path("kp-pinns")


def in_checkout() -> bool:
    """Say whether the package runs from a checkout, which has every record."""
    return _checkout() is not None


def _from_environment(variable: str) -> Path | None:
    value = os.environ.get(variable)
    if not value:
        return None
    folder = Path(value).expanduser().resolve()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{variable} must name a folder, but {value!r} is a file.")
    return folder


def _checkout() -> Path | None:
    # Not pyproject.toml: other packages leave stray ones in site-packages.
    root = _PACKAGE.parents[1]
    return root if (root / "_config.yml").is_file() and (root / "book").is_dir() else None
