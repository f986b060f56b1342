"""What a profile is: a list of runs, and the way from a run's settings to a call of `solve`."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kp_pinns import Problem
from kp_pinns.paper.experiments import Method
from kp_pinns.paper.samples import Trained


@dataclass(frozen=True)
class Run:
    """One training. Its record is `equation/case-method-seedN.npz` in its profile's folder.

    Args:
        equation: The group by which the command line selects runs.
        case: What tells it from the group's other problems, such as "forward".
        method: The norm.
        seed: Passed to `solve`.
        settings: Everything else that decides the result, as JSON data. A record whose settings
            differ is stale. `{"flow": "wake"}` marks a run that needs the wake's data.
    """

    equation: str
    case: str
    method: Method
    seed: int
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", Method(*self.method))
        # As a record will hold them, so that a tuple and its list compare equal.
        settings = json.loads(json.dumps(dict(self.settings), allow_nan=False))
        object.__setattr__(self, "settings", settings)
        for part in (self.equation, self.case, self.method.name):
            if not re.fullmatch(r"\w[\w.+=-]*", part, re.ASCII):
                raise ValueError(f"{part!r} cannot be part of a file's name, so not of a run's.")

    @property
    def name(self) -> str:
        """The record's path in its profile's folder, without the suffix."""
        nu = "" if self.method.nu is None else f"{self.method.nu:g}"
        return f"{self.equation}/{self.case}-{self.method.name}{nu}-seed{self.seed}"

    @property
    def needs_wake(self) -> bool:
        """Whether training and testing need the wake's data."""
        return self.settings.get("flow") == "wake"


@dataclass(frozen=True)
class Setup:
    """A run made ready to train.

    Args:
        problem: What to solve.
        options: Keywords for `solve`, other than seed, progress, checkpoint and callback.
        score: Returns the named numbers to record of a solution, "error" among them. `verify`
            calls it again on the recorded weights. It never influences training.
        curve: Like `score`, but called on snapshots during training, off the clock, at times that
            grow geometrically. Such a run keeps no checkpoint.
        max_cpu_seconds: A budget in CPU time, which a busy machine does not shorten. It ends the
            run with the status "callback".
    """

    problem: Problem
    options: Mapping[str, Any]
    score: Callable[[Trained], Mapping[str, float]]
    curve: Callable[[Trained], Mapping[str, float]] | None = None
    max_cpu_seconds: float | None = None


@dataclass(frozen=True)
class Profile:
    """A named set of runs. Both functions must be at a module's top level, for workers to import.

    Args:
        name: The name on the command line, and of the folder of its records.
        runs: Lists the runs, in the order in which to train them.
        prepare: Builds a run's `Setup` from the run alone.
        recorded: True keeps the records with the project's results, where only changed settings
            make them stale. False keeps them in the cache, where changed source code does too.
    """

    name: str
    runs: Callable[[], Sequence[Run]]
    prepare: Callable[[Run], Setup]
    recorded: bool = True
