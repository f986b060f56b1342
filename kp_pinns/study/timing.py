"""Table 6: the time that K^-1 takes, by kernel packets and by dense algebra.

`python -m kp_pinns.study.timing` measures the table and records it in `results/table6.json`.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from kp_core import GridNorm, KernelPacket, matern
from kp_pinns.files import atomic_write
from kp_pinns.study.locations import results_dir
from kp_pinns.study.provenance import environment
from kp_pinns.study.stopwatch import interleaved, require_agreement

__all__ = ["load_table6", "measure_grid", "measure_table6", "save_table6"]

FORMAT_VERSION = 1
NU, LENGTH_SCALE, NUGGET = 0.5, 0.5, 0.01
FULL_MATRIX_BYTES = 10**9  # Two such matrices, on each of two cores, keep a build under 4 GB.

# The grids of the paper's Table 6, and the seconds that it prints for KP and for RKHS.
PRINTED = {
    "Stiff": ((2000,), 0.2971, 2.6984),
    "Helmholtz": ((200, 300), 5.3152, 42.1662),
    "LQG": ((50, 50, 40), 90.7398, 431.0374),
    "Navier–Stokes": ((60, 40, 20), 26.9730, 56.9642),
}


def _kernel_matrix(x: np.ndarray) -> np.ndarray:
    matrix = matern(x[:, None] - x, NU, LENGTH_SCALE)
    matrix[np.diag_indices(len(x))] += NUGGET
    return matrix


def _dense_solve(matrix: np.ndarray, y: np.ndarray) -> np.ndarray:
    # The transpose is the same matrix in LAPACK's order, which saves a copy.
    factor = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, y, check_finite=False)


def _dense_inverse(x: np.ndarray) -> np.ndarray:
    factor, _ = linalg.lapack.dpotrf(_kernel_matrix(x).T, lower=True, overwrite_a=True)
    half, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
    return half + np.tril(half, -1).T


def _kp(axes: Sequence[np.ndarray], y: np.ndarray) -> np.ndarray:
    return GridNorm(axes, NU, LENGTH_SCALE, NUGGET).solve(y)


def _dense_axes(axes: Sequence[np.ndarray], y: np.ndarray) -> np.ndarray:
    shape = y.shape
    for x in axes:  # Each pass moves the leading axis to the end.
        columns = y.reshape(len(x), -1)
        if columns.shape[1] >= len(x):  # With many columns, a product is the faster dense way.
            y = columns.T @ _dense_inverse(x)
        else:
            y = _dense_solve(_kernel_matrix(x), columns).T
    return y.reshape(shape)


def _dense_full(axes: Sequence[np.ndarray], y: np.ndarray) -> np.ndarray:
    return _dense_solve(reduce(np.kron, map(_kernel_matrix, axes)), y.ravel()).reshape(y.shape)


def _kp_written(axes: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [KernelPacket(x, NU, LENGTH_SCALE, NUGGET).solve(np.eye(len(x))) for x in axes]


def _dense_written(axes: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [_dense_inverse(x) for x in axes]


def measure_grid(
    shape: Sequence[int], *, rounds: int = 5, full_bytes: int = FULL_MATRIX_BYTES
) -> dict[str, float]:
    """Return the CPU seconds of set-up plus one application of K^-1 on a grid, in three ways.

    "kp" uses kernel packets and "dense_axes" a dense Cholesky factor of each axis. "dense_full"
    factorises the whole Kronecker product, and is NaN if that has more than `full_bytes`.
    """
    axes = [np.linspace(-1, 1, n) for n in shape]
    y = np.random.default_rng(0).standard_normal(tuple(shape))
    ways = {"kp": partial(_kp, axes, y), "dense_axes": partial(_dense_axes, axes, y)}
    if 8 * y.size**2 <= full_bytes:
        ways["dense_full"] = partial(_dense_full, axes, y)
    require_agreement({name: way() for name, way in ways.items()}, 1e-8)
    return {"dense_full": math.nan} | interleaved(ways, rounds)


def measure_table6(rounds: int = 5) -> pd.DataFrame:
    """Measure every grid of Table 6, and return one row for each, with the machine in `attrs`.

    Beside the columns of `measure_grid` and the paper's seconds, "kp_written" and "dense_written"
    are the times to write out the inverse of every axis's matrix.
    """
    rows = []
    for equation, (shape, paper_kp, paper_dense) in PRINTED.items():
        axes = [np.linspace(-1, 1, n) for n in shape]
        for ours, dense in zip(_kp_written(axes), _dense_written(axes), strict=True):
            require_agreement({"kp_written": ours, "dense_written": dense}, 1e-8)
        written = {
            "kp_written": partial(_kp_written, axes),
            "dense_written": partial(_dense_written, axes),
        }
        rows.append(
            {"equation": equation, "size": "×".join(map(str, shape)), "points": math.prod(shape)}
            | {"paper_kp": paper_kp, "paper_dense": paper_dense}
            | measure_grid(shape, rounds=rounds)
            | interleaved(written, rounds)
        )
    table = pd.DataFrame(rows)
    table.attrs["machine"] = environment()
    return table


def save_table6(table: pd.DataFrame, path: Path | None = None) -> None:
    """Record a table from `measure_table6`, by default in the results folder."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    record = {"format_version": FORMAT_VERSION, "machine": table.attrs["machine"], "rows": rows}
    with atomic_write(path or results_dir() / "table6.json") as file:
        file.write(json.dumps(record, indent=1, allow_nan=False).encode() + b"\n")


def load_table6(path: Path | None = None) -> pd.DataFrame:
    """Return the recorded table, in the form that `measure_table6` gave it."""
    path = path or results_dir() / "table6.json"
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] != FORMAT_VERSION:
            raise ValueError(f"it has format version {record['format_version']}")
        table = pd.DataFrame(record["rows"]).astype({"dense_full": float})
        table.attrs["machine"] = record["machine"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is not a record of Table 6 in format {FORMAT_VERSION}: {error}. "
            "Measure it again with `python -m kp_pinns.study.timing`."
        ) from error
    return table


if __name__ == "__main__":
    save_table6(measure_table6(rounds=9))
    print(load_table6().to_string(index=False))
