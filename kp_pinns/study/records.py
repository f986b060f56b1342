"""A finished run, and its file: a compressed NumPy archive without pickles."""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kp_pinns import Problem, Solution
from kp_pinns.paper.experiments import Method
from kp_pinns.paper.profile import Run

FORMAT = "kp-pinns record"
VERSION = 1
_SOLUTION, _CURVE = "solution/", "curve/"


class RecordError(ValueError):
    """A file is not a record that this version can read."""


@dataclass(frozen=True, eq=False)
class Record:
    """What a run did and found. `docs/formats.md` describes each field."""

    run: Run
    profile: str
    scores: Mapping[str, float]
    status: str
    message: str
    iterations: int
    loss: float
    cpu_seconds: float
    wall_seconds: float
    resumed: bool
    finished: str
    source: str
    commit: str | None
    versions: Mapping[str, str]
    hardware: str
    arrays: Mapping[str, np.ndarray]

    @staticmethod
    def pack(solution: Solution, curve: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return the `arrays` that hold a solution and its curve."""
        arrays = {_SOLUTION + name: a for name, a in solution.to_arrays(history=200).items()}
        return arrays | {f"{_CURVE}{name}": curve[name].to_numpy() for name in curve}

    def _unpack(self, prefix: str) -> dict[str, np.ndarray]:
        return {n.removeprefix(prefix): a for n, a in self.arrays.items() if n.startswith(prefix)}

    def solution(self, problem: Problem | None = None) -> Solution:
        """Return the trained network. It needs its `problem` to predict derived quantities."""
        return Solution.from_arrays(self._unpack(_SOLUTION), problem)

    @property
    def curve(self) -> pd.DataFrame:
        """Iteration, cpu_seconds, loss and scores along training; empty unless the run asked."""
        return pd.DataFrame(self._unpack(_CURVE))

    def to_bytes(self) -> bytes:
        """Return the content of the record's file."""
        header = {field.name: getattr(self, field.name) for field in fields(self)}
        del header["arrays"]
        header["run"] = vars(self.run) | {"method": self.run.method.name, "nu": self.run.method.nu}
        header["scores"] = {name: _to_json(value) for name, value in self.scores.items()}
        header["loss"] = _to_json(self.loss)
        text = json.dumps({"format": FORMAT, "version": VERSION, **header}, allow_nan=False)
        content: dict[str, Any] = {"record": np.frombuffer(text.encode(), np.uint8), **self.arrays}
        file = io.BytesIO()
        np.savez_compressed(file, **content)
        return file.getvalue()


def _to_json(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _from_json(number: float | None) -> float:
    return math.inf if number is None else float(number)


def read_record(path: Path) -> Record:
    """Read a record's file. Raises RecordError if it is damaged or of a newer version."""
    content = path.read_bytes()
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("record").tobytes())
        if header.pop("format") != FORMAT:
            raise ValueError("it has another format")
        version = header.pop("version")
        if version == VERSION:
            run = header.pop("run")
            method = Method(run.pop("method"), run.pop("nu"))
            header["scores"] = {name: _from_json(value) for name, value in header["scores"].items()}
            header["loss"] = _from_json(header["loss"])
            return Record(run=Run(method=method, **run), arrays=arrays, **header)
    except (
        AttributeError,
        EOFError,
        KeyError,
        NotImplementedError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise RecordError(
            f"{path} is damaged or not a record ({error!r}). Delete it to train its run again."
        ) from error
    raise RecordError(
        f"{path} is a record of version {version}, and this kp-pinns reads version {VERSION}. "
        "Upgrade kp-pinns."
    )
