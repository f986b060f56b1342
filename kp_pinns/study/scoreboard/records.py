"""The file of one run. `docs/scoreboard.md` lists its entries."""

from __future__ import annotations

import io
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from kp_pinns.files import Arrays, Header, pack, read_arrays, unpack, write_arrays
from kp_pinns.study.locations import results_dir
from kp_pinns.study.provenance import environment
from kp_pinns.study.scoreboard.cases import Case

KIND, FORMAT = "scoreboard record", 2


@dataclass(frozen=True)
class Record:
    """`curve` has a row of CPU seconds and error for each look at the run, or for each grid."""

    header: Header
    curve: np.ndarray
    arrays: Arrays


def folder() -> Path:
    return results_dir() / "public"


def path_of(solver: str, case: Case, seed: int = 0) -> Path:
    """`solver` is "ours", "classical" or a rival."""
    return folder() / solver / (f"{case.name}-seed{seed}.npz" if seed else f"{case.name}.npz")


def provenance(*packages: str) -> Header:
    """Return the commit, the hardware, and the versions with those of `packages`."""
    found = environment()
    return found | {"versions": found["versions"] | {name: version(name) for name in packages}}


def size(record: Record) -> int:
    """Return the bytes that a record's arrays take in its file."""
    file = io.BytesIO()
    arrays: dict[str, Any] = record.arrays
    np.savez_compressed(file, **arrays)
    return len(file.getvalue())


def write(path: Path, record: Record) -> None:
    write_arrays(path, pack(KIND, FORMAT, record.header, {"curve": record.curve, **record.arrays}))


def read(path: Path) -> Record:
    """Raises ValueError if the file is damaged or of a newer format."""
    arrays = read_arrays(path, KIND)
    header = unpack(arrays, KIND, FORMAT, str(path))
    if "curve" not in arrays:
        raise ValueError(f"{path} is damaged: it has no curve.")
    del arrays["header"], header["kind"], header["format"]
    return Record(header, arrays.pop("curve"), arrays)
