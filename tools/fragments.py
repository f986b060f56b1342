"""The computed parts of the front page and the status page, as Markdown for them to include."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from kp_pinns.loss_study.answer import answer
from kp_pinns.study.locations import results_dir
from kp_pinns.study.profiles import NAMES, get_profile
from kp_pinns.study.provenance import environment
from kp_pinns.study.replay import read_replay, replay_markdown
from kp_pinns.study.store import load_records
from kp_pinns.study.verdicts import verdicts_markdown
from tools.chapters import cores

_PACKAGES = ("kp-pinns", "torch", "numpy", "scipy", "numba", "pandas", "matplotlib", "jupyter-book")


def write_fragments(source: Path, seconds: Mapping[str, float] | None) -> None:
    """Write them under `source`. `seconds` has each chapter's time, or is None if none was run."""
    fragments = {
        "answer": answer(),
        "verdicts": verdicts_markdown(),
        "chapters": _chapters(seconds),
        "runs": _runs(),
        "replay": _replay(),
        "versions": _versions(),
    }
    (source / "fragments").mkdir()
    for name, text in fragments.items():
        (source / "fragments" / f"{name}.md").write_text(f"{text}\n", encoding="utf-8")


def _chapters(seconds: Mapping[str, float] | None) -> str:
    if seconds is None:
        return "This copy shows the chapters' committed outputs. `make book` executes them afresh."
    rows = [(f"{{doc}}`/notebooks/{name}`", f"{seconds[name]:.0f}") for name in sorted(seconds)]
    table = _table(("Chapter", "Seconds"), [*rows, ("All", f"{sum(seconds.values()):.0f}")])
    return (
        f"Wall time on one thread, including the kernel's start but not the runs below.\n\n{table}"
    )


def _runs() -> str:
    rows = []
    for profile in map(get_profile, NAMES):
        records = load_records(profile)
        rows.append(
            (
                f"`{profile.name}`",
                "recorded" if profile.recorded else "in the build",
                f"{len(records)} of {len(profile.runs())}",
                f"{sum(record.cpu_seconds for record in records) / 60:.1f}",
                "; ".join(f"`{name}`" for name in sorted({r.hardware for r in records})),
            )
        )
    return _table(("Profile", "Trained", "Runs finished", "CPU minutes", "Hardware"), rows)


def _replay() -> str:
    path = results_dir() / "replay.json"
    if not path.exists():
        return "These records have not been replayed."
    return replay_markdown(read_replay(path), get_profile("paper"))


def _versions() -> str:
    rows = [("python", platform.python_version()), *((name, version(name)) for name in _PACKAGES)]
    machine = f"Built on `{environment()['hardware']}`, with {cores()} cores."
    return f"{machine}\n\n{_table(('Package', 'Version'), rows)}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
