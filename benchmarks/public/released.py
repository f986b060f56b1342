"""A case under the release's own `solve`, at today's target, in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from benchmarks.release import unpacked
from kp_pinns.files import Header
from kp_pinns.study.scoreboard.cases import BUDGET, Case
from kp_pinns.study.scoreboard.release import COMMIT

# Run by the release's code, which has the same statements, references, points and clock.
# It warms up on the problems of today's `warm_up`.
_SCRIPT = """
import json, sys
from dataclasses import replace
from torch import pi, sin
from benchmarks.public import ours
from benchmarks.public.cases import CASES
from kp_pinns import Condition, Problem, solve
from kp_pinns.study.stopwatch import one_thread

name, target, budget = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
ends = [Condition(lambda u: u, x=x) for x in (0, 1)]
start = Condition(lambda u, x: u - sin(pi * x), t=0)
with one_thread():
    ours.warm_up()
    solve(Problem({"x": (0, 1), "t": (0, 1)}, lambda u_t, u_xx: u_t - u_xx, [start, *ends]))
    record = ours.run(replace(CASES[name], target=target), 0, budget)
print(json.dumps(record.header))
"""


@cache
def _folder() -> Path:
    return unpacked(COMMIT, "results/public/classical")


def run(case: Case) -> Header:
    """Return the header of the release's record, with seed 0."""
    folder = _folder()
    environment = os.environ | {
        "PYTHONPATH": str(folder),
        "KP_PINNS_RESULTS": str(folder / "results"),
    }
    arguments = [case.name, repr(case.target), repr(BUDGET)]
    command = [sys.executable, "-W", "ignore", "-c", _SCRIPT, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(
            f"Release {COMMIT} failed on {case.name}, with status {done.returncode}.\n{done.stderr}"
        )
    return dict(json.loads(done.stdout.splitlines()[-1])) | {"commit": COMMIT}
