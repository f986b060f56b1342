"""`python -m benchmarks.public`: run what the scoreboard lacks, or try cases without recording."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

from kp_pinns.study.scoreboard import ours, records, release
from kp_pinns.study.scoreboard import summary as scoreboard
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, CASES_OF, Case, seeds
from kp_pinns.study.scoreboard.scoring import reference
from kp_pinns.study.stopwatch import one_thread

SOLVERS = ("classical", "ours", *CASES_OF)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.public", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    cases = f"of {', '.join(CASES)}; default: all"
    helps = {solver: f"record the missing runs of {solver}" for solver in SOLVERS}
    helps["release"] = f"time release {release.COMMIT} and then ours, whose records this replaces"
    for name, text in helps.items():
        command = commands.add_parser(name, help=text)
        command.add_argument("cases", nargs="*", metavar="CASE", help=cases)
        command.add_argument("--again", action="store_true", help="replace the records too")
    trial = commands.add_parser("try", help="solve and score, and record nothing")
    trial.add_argument("cases", nargs="*", metavar="CASE", help=cases)
    trial.add_argument("--seed", type=int, default=0)
    trial.add_argument("--seconds", type=float, default=BUDGET, help=f"default: {BUDGET:g}")
    trial.add_argument("--curve", action="store_true", help="print the error against CPU time")
    summary = commands.add_parser("summary", help="write scoreboard.json, and print its figures")
    summary.set_defaults(cases=[])
    return parser


def _try(cases: Sequence[Case], seed: int, seconds: float, curve: bool) -> None:
    ours.warm_up()
    for case in cases:
        record = ours.run(case, seed, seconds)
        found = record.header
        print(
            f"{case.name}: error {found['error']:.1e}, "
            f"{'meets' if found['error'] <= case.target else 'MISSES'} {case.target:.0e}; "
            f"estimated {max(found['error_estimate'].values()):.1e}; {found['status']} after "
            f"{found['cpu_seconds']:.1f} CPU s"
        )
        lines = [f"warning: {warning}" for warning in found["warnings"]]
        lines += [f"{when:7.2f} s  {error:.1e}" for when, error in record.curve if curve]
        print("".join(f"    {line}\n" for line in lines), end="", flush=True)


def _ours(case: Case, seed: int) -> records.Record:
    return ours.compact(case, ours.run(case, seed))


def _runs(
    solver: str, cases: Sequence[Case]
) -> Iterator[tuple[Path, Callable[[], records.Record]]]:
    if solver == "ours":
        ours.warm_up()
        for case in cases:
            for seed in seeds(case):
                yield records.path_of(solver, case, seed), partial(_ours, case, seed)
    elif solver == "classical":
        ladders = import_module("benchmarks.public.classical.ladders")
        for case in cases:
            if case.name in ladders.LADDERS:
                yield records.path_of(solver, case), partial(ladders.run, case)
    else:
        # JAX sizes its pool of threads from PJRT_NPROC.
        os.environ.update(DDE_BACKEND="pytorch", CUDA_VISIBLE_DEVICES="", PJRT_NPROC="1")
        rival = import_module(f"benchmarks.public.rivals.with_{solver}")
        for case in cases:
            yield records.path_of(solver, case), partial(rival.run, case, BUDGET)


def _keep(path: Path, run: Callable[[], records.Record]) -> records.Record:
    with one_thread():
        record = run()
    records.write(path, record)
    scoreboard.write()
    seconds, error = record.curve[-1]
    name = f"{path.parent.name}/{path.stem}"
    print(f"{name}: error {error:.1e} after {seconds:.3g} CPU s", flush=True)
    return record


def _record(solver: str, cases: Sequence[Case], again: bool) -> None:
    for path, run in _runs(solver, cases):
        if again or not path.exists():
            _keep(path, run)


def _beside_release(cases: Sequence[Case], again: bool) -> None:
    """Run the release and then ours, case by case. Our runs become the scoreboard's records."""
    released = import_module("benchmarks.public.released")
    done = release.read()
    ours.warm_up()
    for case in cases:
        if case.name in done and not again:
            continue
        reference(case)  # If it is missing, say so before any time is spent.
        old = released.run(case)
        seconds, error = old["cpu_seconds"], old["error"]
        print(f"release/{case.name}: error {error:.1e} after {seconds:.3g} CPU s", flush=True)
        today = [
            _keep(records.path_of("ours", case, seed), partial(_ours, case, seed))
            for seed in seeds(case)
        ]
        release.add(case.name, old, today[0].header)
        scoreboard.write()


def _summarise() -> None:
    scoreboard.write()
    board = json.loads(scoreboard.path().read_bytes())
    figures = {name: board[name] for name in ("pypde", "release") if name in board}
    if figures:
        print(json.dumps(figures, indent=2))


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    asked = parser.parse_args(argv)
    known = CASES_OF.get(asked.command, tuple(CASES))
    if unknown := [name for name in asked.cases if name not in known]:
        parser.error(f"{asked.command} has no case {unknown[0]!r}. Cases: {', '.join(known)}.")
    cases = [CASES[name] for name in asked.cases or known]
    try:
        if asked.command == "try":
            _try(cases, asked.seed, asked.seconds, asked.curve)
        elif asked.command == "summary":
            _summarise()
        elif asked.command == "release":
            _beside_release(cases, asked.again)
        else:
            _record(asked.command, cases, asked.again)
    except ModuleNotFoundError as error:
        print(f"{error}. `make scoreboard` installs what the runs need.", file=sys.stderr)
        return 2
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept; the same command resumes.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
