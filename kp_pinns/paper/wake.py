"""The cylinder wake at Reynolds number 100: where to get it, and reading it onto its grid.

The flow was simulated by Raissi, Perdikaris and Karniadakis (2019). The extract that the paper's
authors publish states no licence, so it is not part of this project: `fetch_wake` downloads it.
"""

from __future__ import annotations

import hashlib
import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import platformdirs
from numpy.typing import NDArray

__all__ = ["HOW_TO_GET", "Wake", "WakeError", "fetch_wake", "load_wake"]

_SOURCE = (
    "https://raw.githubusercontent.com/SiyuanYang-sy/KP-PINNs/"
    "1711a2caa9b151295009d48833702ddfcfaa005d/Navier-Stokes%20(NS)%20equation/"
)
_SHA256 = {
    "NS_ic.csv": "abb1f1b815cbb681e233b3e5abea2368c73d05525d72038a17f58533bf8596db",
    "2s_NS_bc.csv": "7fd66b3c2432d147667bdac89fcdabf05165c4ab8fad2d65d002ad50b5dfcdaf",
    "2s_noise_free_NS_in_col.csv": (
        "47ebd506e3341d931e9f46736f843444e7e907128b3bf1bd99e1cb2761e9e41f"
    ),
}
_BOX = ((1.0, 8.0), (-2.0, 2.0), (0.0, 2.0))
_SHAPE = (100, 50, 21)

HOW_TO_GET = (
    "To use the cylinder wake, download it with `make data` or `kp-pinns data`, "
    "or set KP_PINNS_DATA to a folder that holds its three CSV files."
)


class WakeError(ValueError):
    """The wake's files are corrupt, incomplete or could not be downloaded."""


@dataclass(frozen=True, eq=False)
class Wake:
    """The velocity on a uniform grid: `u[i, j, k]` is its first component at `x[i], y[j], t[k]`.

    The files round the coordinates to five decimals; these axes are the unrounded ones.
    """

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    t: NDArray[np.float64]
    u: NDArray[np.float64]
    v: NDArray[np.float64]


def load_wake() -> Wake | None:
    """Return the wake from the folder KP_PINNS_DATA names, or else the cache. Never downloads.

    The result is None if that folder has none of the files. Raises WakeError if it has only some
    of them, or if one differs from the published file.
    """
    folder = _folder()
    missing = [name for name in _SHA256 if not (folder / name).exists()]
    if len(missing) == len(_SHA256):
        return None
    if missing:
        raise WakeError(f"the wake in {folder} lacks {', '.join(missing)}. {HOW_TO_GET}")
    tables = [
        np.loadtxt(io.BytesIO(_verified(folder / name)), delimiter=",", skiprows=1, ndmin=2)
        for name in _SHA256
    ]
    return _on_grid(np.concatenate(tables))


def fetch_wake() -> Path:
    """Download the missing files to where `load_wake` looks, and return that folder.

    A corrupt file in the cache is replaced. One in the folder that KP_PINNS_DATA names is the
    user's own, so it raises WakeError instead.
    """
    import pooch  # Not at the top: importing it warns in a notebook that has no widgets.

    folder = _folder()
    for name, sha256 in _SHA256.items():
        if os.environ.get("KP_PINNS_DATA") and (folder / name).exists():
            _verified(folder / name)
            continue
        try:
            pooch.retrieve(_SOURCE + name, f"sha256:{sha256}", fname=name, path=folder)
        except (OSError, ValueError) as error:
            raise WakeError(
                f"could not download {_SOURCE + name} to {folder}: {error}\n"
                "Try again, or fetch the files another way and set KP_PINNS_DATA to their folder."
            ) from error
    return folder


def _folder() -> Path:
    if named := os.environ.get("KP_PINNS_DATA"):
        return Path(named).expanduser()
    return platformdirs.user_cache_path("kp-pinns") / "cylinder_wake"


def _verified(path: Path) -> bytes:
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != _SHA256[path.name]:
        raise WakeError(
            f"{path} is corrupt: its SHA-256 is not the published file's. "
            "Delete it, then run `make data` or `kp-pinns data`."
        )
    return content


def _on_grid(rows: NDArray[np.float64]) -> Wake:
    """Arrange rows of x, y, t, u, v, which cover the grid once in any order."""
    ordered = rows[np.lexsort((rows[:, 2], rows[:, 1], rows[:, 0]))]
    x, y, t = (np.linspace(*ends, size) for ends, size in zip(_BOX, _SHAPE, strict=True))
    grid = np.stack(np.meshgrid(x, y, t, indexing="ij"), axis=-1).reshape(-1, 3)
    if len(ordered) != len(grid) or np.abs(ordered[:, :3] - grid).max() > 1e-5:
        raise WakeError(f"the wake's rows do not fill its grid of shape {_SHAPE}.")
    return Wake(x, y, t, u=ordered[:, 3].reshape(_SHAPE), v=ordered[:, 4].reshape(_SHAPE))
