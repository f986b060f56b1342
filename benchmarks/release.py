"""The ten smooth problems under release 0.1.0, whose answer was always a network."""

from __future__ import annotations

import io
import json
import os
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

from benchmarks import defaults
from benchmarks.resuming import kept
from benchmarks.rows import Values
from kp_pinns.study.locations import cache_dir

COMMIT = "65236bc"

# Run by the release's own code, in which no budget means its defaults.
_SCRIPT = """
import json, sys, time
from benchmarks import defaults
case = defaults.cases()[sys.argv[1]]
defaults.solve(case.problem, max_iterations=3, progress=False)
start = time.process_time()
error = defaults.measure(case, None)["error"]
print(json.dumps({"error": error, "seconds": time.process_time() - start}))
"""


def unpacked(commit: str, results: str) -> Path:
    """Return a folder with a commit's package, its benchmarks, and that path of its results."""
    folder, root = cache_dir() / "benchmarks" / commit, Path(__file__).resolve().parents[1]
    parts = ["kp_core.py", "kp_pinns", "benchmarks", results]
    archive = subprocess.run(["git", "archive", commit, *parts], cwd=root, capture_output=True)
    if archive.returncode:
        sys.exit(f"The benchmark 'release' needs a git checkout whose history has {commit}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def _run(folder: Path, name: str) -> Values:
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-W", "ignore", "-c", _SCRIPT, name]
    return dict(json.loads(subprocess.check_output(command, cwd=folder, env=environment)))


def accuracy() -> Values:
    """Run the release with no budget, and read its own record of the runs with 40 seconds."""
    folder = unpacked(COMMIT, "results/benchmarks.json")
    record = json.loads((folder / "results/benchmarks.json").read_bytes())
    return {
        "no budget": {n: kept(f"release {n}", partial(_run, folder, n)) for n in defaults.cases()},
        "40 s": record["measurements"]["defaults"]["values"],
    }
