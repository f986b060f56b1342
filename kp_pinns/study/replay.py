"""Repeating the first steps of recorded runs, to learn whether the present code still gives them.

`docs/formats.md` describes the file in which a replay is kept.
"""

from __future__ import annotations

import hashlib
import json
import math
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from kp_pinns import Solution, SolutionWarning, solve
from kp_pinns.files import atomic_write
from kp_pinns.paper.navier_stokes import available_flow
from kp_pinns.paper.profile import Profile, Setup
from kp_pinns.study.locations import cache_dir
from kp_pinns.study.provenance import environment, source_hash
from kp_pinns.study.records import Record
from kp_pinns.study.rerun import short_commit
from kp_pinns.study.stopwatch import one_thread
from kp_pinns.study.store import load_records, look_up, select

FORMAT = "kp-pinns replay"
VERSION = 1
# The start tests the loss, the first step its gradient, and the later ones L-BFGS's memory. The
# thinned history of a run of 10,000 iterations still has every one of the first ten.
STEPS = 10
TOLERANCE = 1e-6  # Relative, as in `verify`. Half of the records agree to 1e-13.
# The control changes the first weights by a relative NUDGE, in up to NUDGES ways. A change in the
# last bit alone often leaves the rounding of the loss as it was, and some stalls come back from
# only a few starts in a hundred.
NUDGE, NUDGES = 1e-13, 60


@dataclass(frozen=True)
class Replayed:
    """One record's first steps against the same steps taken again.

    Args:
        history: A hash of the record's history, which tells it from a later record of its run.
        steps: The last step compared: `STEPS`, unless the recorded run ended sooner.
        difference: The largest relative difference in the loss or in an unknown's estimate.
            None if only one of the two runs has a finite value at some step.
        parts_at: The first step at which they differ by more than `TOLERANCE`, if there is one.
            Step 0 is the start.
        sensitive: The control, made only where the two part after the start: whether a replay
            from nudged first weights leaves the plain replay by step `parts_at`.
        cpu_seconds: What the replay cost.
    """

    history: str
    steps: int
    difference: float | None
    parts_at: int | None
    sensitive: bool
    cpu_seconds: float

    @property
    def agrees(self) -> bool:
        """Whether every step is within the tolerance."""
        return self.parts_at is None

    @property
    def unexplained(self) -> bool:
        """Whether it differs although rounding does not move the steps in question."""
        return not self.agrees and not self.sensitive

    @property
    def size(self) -> str:
        """The difference, in words where it is no number."""
        return "only one run stops" if self.difference is None else f"{self.difference:.1e}"

    def describe(self) -> str:
        """Say where and how far a replay that does not agree leaves its record."""
        cause = "rounding can do that" if self.sensitive else "unexplained"
        return f"differs from step {self.parts_at} ({self.size}): {cause}"


@dataclass(frozen=True)
class Replay:
    """Replayed records by their runs' names, and the code and machine that replayed them."""

    profile: str
    steps: int
    tolerance: float
    nudge: float
    source: str
    commit: str | None
    versions: Mapping[str, str]
    hardware: str
    records: dict[str, Replayed] = field(default_factory=dict)


def history_hash(record: Record) -> str:
    """Return a short hash of a record's history."""
    return hashlib.sha256(record.arrays["solution/history"].tobytes()).hexdigest()[:12]


def _differences(recorded: pd.DataFrame, again: pd.DataFrame) -> pd.Series:
    """Return the largest relative difference at each recorded step up to `STEPS`.

    It is infinite at a step that only one of the two runs took.
    """
    old, new = (own.set_index("iteration").drop(columns="seconds") for own in (recorded, again))
    steps = old.index[old.index <= STEPS].union(new.index[new.index > old.index[-1]])
    old, new = old.reindex(steps), new.reindex(index=steps, columns=old.columns)
    relative = ((new - old) / old).abs().mask(new == old, 0.0)
    return relative.fillna(math.inf).max(axis="columns")


def _first_steps(setup: Setup, seed: int, **changes: Any) -> Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionWarning)  # No equation is met after so few steps.
        solution = solve(
            setup.problem,
            seed=seed,
            estimate=False,
            progress=False,
            callback=lambda snapshot: snapshot.iteration >= STEPS,
            **{**setup.options, **changes},
        )
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    return solution


def _nudged_histories(setup: Setup, seed: int) -> Iterator[pd.DataFrame]:
    """Yield the first steps from `NUDGES` starts, whose weights are off by a relative `NUDGE`."""
    arrays = _first_steps(setup, seed, max_iterations=0).to_arrays()
    weights, random = arrays["weights"], np.random.default_rng(0)
    for _ in range(NUDGES):
        nudged = weights * (1 + random.uniform(-NUDGE, NUDGE, len(weights)))
        start = Solution.from_arrays(arrays | {"weights": nudged}, setup.problem)
        yield _first_steps(setup, seed, start=start, network=None).history


@one_thread()
def replay_record(profile: Profile, record: Record) -> Replayed:
    """Take a record's first steps again, from its run's settings and seed alone."""
    started, setup, seed = time.process_time(), profile.prepare(record.run), record.run.seed
    again = _first_steps(setup, seed).history
    differences = _differences(record.solution().history, again)
    beyond = differences.index[differences > TOLERANCE]
    parts_at = int(beyond[0]) if len(beyond) else None
    sensitive = parts_at not in (None, 0) and any(
        _differences(again, nudged).loc[:parts_at].max() > TOLERANCE
        for nudged in _nudged_histories(setup, seed)
    )
    return Replayed(
        history=history_hash(record),
        steps=min(STEPS, record.iterations),
        difference=float(f"{differences.max():.2e}") if differences.max() < math.inf else None,
        parts_at=parts_at,
        sensitive=sensitive,
        cpu_seconds=round(time.process_time() - started, 2),
    )


def replay_profile(profile: Profile, equations: Sequence[str] = ()) -> tuple[Replay, Counter[str]]:
    """Replay the equations' records, or all, and count the runs left out for each reason.

    The reasons are "missing", "stale" and "without the wake". An interrupted call leaves what it
    has done in the cache. The next goes on from there, if the code and the machine are the same.
    """
    runs = select(profile, equations)
    have_wake = any(run.needs_wake for run in runs) and available_flow() == "wake"
    replay = Replay(profile.name, STEPS, TOLERANCE, NUDGE, source_hash(profile), **environment())
    name = "-".join([profile.name, *sorted(set(equations))])
    checkpoint = cache_dir() / "checkpoints" / f"replay-{name}.json"
    done: dict[str, Replayed] = {}
    with suppress(FileNotFoundError, ValueError):  # Without a sound checkpoint, start afresh.
        earlier = read_replay(checkpoint)
        if replace(earlier, records={}) == replay:
            done = earlier.records
    left_out: Counter[str] = Counter()
    for run in tqdm(runs, profile.name, leave=False, unit="run", disable=None):
        state, record = look_up(profile, run)
        if record is None:
            left_out[state] += 1
        elif run.needs_wake and not have_wake:
            left_out["without the wake"] += 1
        else:
            if run.name not in done or done[run.name].history != history_hash(record):
                done[run.name] = replay_record(profile, record)
                write_replay(replace(replay, records=done), checkpoint)
            replay.records[run.name] = done[run.name]
    checkpoint.unlink(missing_ok=True)
    return replay, left_out


def write_replay(replay: Replay, path: Path) -> None:
    """Write a replay as JSON, with one line for each record."""
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, **asdict(replay)}
    records = header.pop("records")

    def lines(entries: Mapping[str, Any], indent: str) -> str:
        return ",\n".join(f"{indent}{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())

    listed = lines(dict(sorted(records.items())), "    ")
    with atomic_write(path) as file:
        file.write(f'{{\n{lines(header, "  ")},\n  "records": {{\n{listed}\n  }}\n}}\n'.encode())


def read_replay(path: Path) -> Replay:
    """Read a replay's file. Raises ValueError if it is damaged or of a newer version."""
    try:
        content = json.loads(path.read_bytes())
        if content.pop("format") != FORMAT:
            raise ValueError("it has another format")
        version = content.pop("version")
        if version == VERSION:
            records = {name: Replayed(**own) for name, own in content.pop("records").items()}
            return Replay(**content, records=records)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or not a replay ({error!r}). `kp-pinns replay --output` writes one."
        ) from error
    raise ValueError(
        f"{path} is a replay of version {version}, and this kp-pinns reads version {VERSION}. "
        "Upgrade kp-pinns."
    )


def _differing_markdown(differing: Mapping[str, Replayed], nudge: float) -> list[str]:
    same_start = sum(own.parts_at != 0 for own in differing.values())
    unexplained = sum(own.unexplained for own in differing.values())

    def share(count: int) -> str:
        return "all of them" if count == len(differing) else f"{count} of them"

    summary = (
        f"**{len(differing)} do not agree.** The first loss is right in {share(same_start)}. "
        f"As a control we changed their first weights by a relative {nudge:g}. For "
        f"{share(len(differing) - unexplained)}, such a start leaves the replay as early as the "
        "record does, so rounding can account for the difference."
    )
    if unexplained:
        summary += f" For {unexplained} it does not, and **the difference is unexplained.**"
    rows = [
        f"| `{name}` | {own.parts_at} | {own.size} | {'yes' if own.sensitive else '**no**'} |"
        for name, own in differing.items()
    ]
    header = "| Record | Differs from step | Relative difference | Rounding can do it |"
    return [summary, "\n".join([header, "|---|---|---|---|", *rows])]


def replay_markdown(replay: Replay, profile: Profile) -> str:
    """Say how many of the profile's present records agree with the replay, and name the others."""
    records = {record.run.name: record for record in load_records(profile)}
    found = {
        name: own
        for name, own in replay.records.items()
        if name in records and own.history == history_hash(records[name])
    }
    agreeing = {name: own for name, own in found.items() if own.agrees}
    uncommitted = {name for name, own in records.items() if "+changes" in (own.commit or "")}
    sentences = [
        f"**{len(agreeing)} of the {len(records)} records agree** over their first {replay.steps} "
        f"steps, to a relative {replay.tolerance:g}."
    ]
    if agreeing:
        typical = np.median([own.difference or 0.0 for own in agreeing.values()])
        sentences.append(f"Their median difference is {typical:.0e}.")
    if uncommitted:
        sentences.append(
            f"Of the {len(uncommitted)} that were trained by code with uncommitted changes, which "
            f"their commit marks `+changes`, {len(uncommitted & agreeing.keys())} agree."
        )
    if unchecked := len(records) - len(found):
        sentences.append(f"Records that were not replayed, or were replaced since: {unchecked}.")
    paragraphs = [" ".join(sentences)]
    if differing := {name: own for name, own in found.items() if not own.agrees}:
        paragraphs += _differing_markdown(differing, replay.nudge)
    minutes = sum(own.cpu_seconds for own in replay.records.values()) / 60
    provenance = (
        f"The replay took {minutes:.1f} CPU minutes at commit `{short_commit(replay.commit)}`, on "
        f"`{replay.hardware}`."
    )
    if replay.source != source_hash(profile):
        provenance += " The source has changed since; `make test` replays a sample with it."
    return "\n\n".join([*paragraphs, provenance])
