"""Versioned files of named arrays and one JSON header. Nothing in them is ever executed."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from kp_pinns.files import atomic_write

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def pack(kind: str, version: int, header: Header, arrays: Arrays) -> Arrays:
    """Return `arrays` with one more, the header as UTF-8 bytes."""
    text = json.dumps({"kind": f"kp-pinns {kind}", "format": version, **header})
    return {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}


def unpack(arrays: Mapping[str, np.ndarray], kind: str, newest: int, source: str) -> Header:
    """Return the header of packed arrays, if they are a `kind` that this version can read."""
    try:
        header = json.loads(arrays["header"].tobytes())
        known, version = header["kind"] == f"kp-pinns {kind}", int(header["format"])
    except (KeyError, TypeError, ValueError):
        known = False
    if not known:
        raise ValueError(f"{source} is not a kp-pinns {kind}.")
    if version > newest:
        raise ValueError(
            f"{source} has format {version}, from a newer kp-pinns; this one reads up to format "
            f"{newest}. Upgrade kp-pinns."
        )
    return header


def write_arrays(path: str | os.PathLike[str], arrays: Arrays, compress: bool = True) -> None:
    """Write an npz file under exactly this name, atomically."""
    save: Any = np.savez_compressed if compress else np.savez
    with atomic_write(path) as file:
        save(file, allow_pickle=False, **arrays)


def read_arrays(path: str | os.PathLike[str], kind: str) -> Arrays:
    """Read a whole npz file, which checks every array against its checksum."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError) as e:
            raise ValueError(f"{path} is truncated, damaged, or not a kp-pinns {kind}: {e}") from e
