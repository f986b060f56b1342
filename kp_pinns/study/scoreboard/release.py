"""Today's `solve` beside a release's: the file `release.json`, and its figures."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from kp_pinns.files import Header, atomic_write
from kp_pinns.study.scoreboard import records
from kp_pinns.study.scoreboard.cases import CASES, STEADY, TRANSIENT

COMMIT, FORMAT = "754785b", 1
SIDES = ("release", "today")
Pairs = dict[str, dict[str, Any]]
"""For each case, its settings and a run of each of the `SIDES`."""


def path() -> Path:
    return records.folder() / "release.json"


def read() -> Pairs:
    """Return the pairs so far. Raises ValueError if the file is damaged or of a newer format."""
    if not path().exists():
        return {}
    try:
        stored = json.loads(path().read_bytes())
        version, pairs = int(stored["format_version"]), dict(stored["cases"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path()} is damaged: {error!r}") from error
    if version > FORMAT:
        raise ValueError(
            f"{path()} has format {version}; this kp-pinns reads up to format {FORMAT}. "
            "Upgrade kp-pinns."
        )
    return pairs


def _side(header: Header) -> dict[str, Any]:
    kept = {key: header[key] for key in ("commit", "cpu_seconds", "error", "status")}
    return kept | {"warned": bool(header["warnings"])}


def add(name: str, released: Header, today: Header) -> None:
    """Store a case's two runs, from their records' headers."""
    pair = {key: today[key] for key in ("tolerance", "budget", "hardware", "versions")}
    pairs = read() | {name: pair | {"release": _side(released), "today": _side(today)}}
    ordered = {name: pairs[name] for name in CASES if name in pairs}
    with atomic_write(path()) as file:
        text = json.dumps({"format_version": FORMAT, "cases": ordered}, indent=1)
        file.write(f"{text}\n".encode())


def speed_up(pair: Mapping[str, Any]) -> float:
    return float(pair["release"]["cpu_seconds"] / pair["today"]["cpu_seconds"])


def figures(pairs: Pairs) -> dict[str, Any]:
    """Return each group's geometric mean of the speed-ups, the least of all, and the totals."""
    ratios = {name: speed_up(pair) for name, pair in pairs.items()}
    found: dict[str, Any] = {"commit": COMMIT, "cases": len(pairs)}
    for group, members in {"transient": TRANSIENT, "steady": STEADY}.items():
        own = [ratios[name] for name in members if name in ratios]
        # Rounded, since the last digit of a logarithm differs between systems.
        mean = float(f"{geometric_mean(own):.4g}") if own else None
        found[group] = {"cases": len(own), "speed_up": mean}
    slowest = min(ratios, key=ratios.__getitem__)
    found["slowest"] = {"case": slowest, "speed_up": ratios[slowest]}
    for side in SIDES:
        found[side] = {
            "cpu_seconds": round(sum(pair[side]["cpu_seconds"] for pair in pairs.values()), 3),
            "met": sum(pair[side]["error"] <= pair["tolerance"] for pair in pairs.values()),
        }
    return found
