"""Atomic writing, and versioned files of arrays. Nothing in such a file is ever executed."""

from __future__ import annotations

import json
import os
import stat
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` once it is complete, and vanishes otherwise.

    As with `open`, a symbolic link is followed, and a file that exists keeps its mode.
    """
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):  # A pipe or a device must not be replaced.
        with open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    # Not mkstemp: its files are private, whatever the user's umask.
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with partial.open("xb") as file:
            if mode is not None:
                with suppress(OSError):  # Some file systems have no modes.
                    partial.chmod(stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: Path, label: str) -> None:
    """Refuse a path at which `atomic_write` would fail, before any work depends on it."""
    try:
        if path.is_dir():
            raise IsADirectoryError("it is a folder")
        folder = Path(os.path.realpath(path)).parent
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{label} cannot be written to {path}: {error}.") from error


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
    # Not allow_pickle=False: an older NumPy takes that for one more array.
    if pickled := [name for name, array in arrays.items() if np.asarray(array).dtype.hasobject]:
        raise ValueError(f"{', '.join(pickled)}: Python objects cannot be stored in {path}.")
    save: Any = np.savez_compressed if compress else np.savez
    with atomic_write(path) as file:
        save(file, **arrays)


def read_arrays(path: str | os.PathLike[str], kind: str) -> Arrays:
    """Read a whole npz file, which checks every array against its checksum."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError) as e:
            raise ValueError(f"{path} is truncated, damaged, or not a kp-pinns {kind}: {e}") from e
