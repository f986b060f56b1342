"""What a record says about the code and the machine that made it."""

from __future__ import annotations

import hashlib
import inspect
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import kp_core

if TYPE_CHECKING:
    from kp_pinns.paper.profile import Profile

_PACKAGE = Path(__file__).resolve().parents[1]
_ABOVE_SOLVER = ("study", "trials", "comparison.py", "loss_study")
_PRESENTATION = ("printed.py", "display.py")


@cache
def source_hash(profile: Profile) -> str:
    """Hash the code that decides a profile's runs: the method, solver, equations and profile."""
    paths = _PACKAGE.rglob("*.py")
    solver = [path for path in paths if path.relative_to(_PACKAGE).parts[0] not in _ABOVE_SOLVER]
    shared = [
        path
        for path in sorted(solver, key=lambda path: path.parts)
        if path.name not in _PRESENTATION and b"\nPROFILE = " not in path.read_bytes()
    ]
    digest = hashlib.sha256()
    for path in (Path(kp_core.__file__), *shared, Path(inspect.getfile(profile.prepare))):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def package_hash() -> str:
    """Hash all of the package's code."""
    digest = hashlib.sha256()
    for path in (Path(kp_core.__file__), *sorted(_PACKAGE.rglob("*.py"), key=lambda p: p.parts)):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _commit() -> str | None:
    """Return the checkout's commit, with "+changes" if its code differs. None when installed."""
    if not (_PACKAGE.parent / ".git").exists():
        return None

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(_PACKAGE.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        changed = git("status", "--porcelain", "--", "kp_core.py", "kp_pinns")
        return git("rev-parse", "HEAD") + ("+changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@cache
def environment() -> dict[str, Any]:
    """Return this process's commit, library versions and hardware."""
    libraries = {name: version(name) for name in ("numba", "numpy", "scipy", "torch")}
    return {
        "commit": _commit(),
        "versions": {"python": platform.python_version(), **libraries},
        "hardware": f"{_processor()}, {platform.system()} {platform.machine()}",
    }
