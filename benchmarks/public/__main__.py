"""`python -m benchmarks.public`: run what the scoreboard lacks, or try cases without recording."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

from kp_pinns.study.scoreboard import ours, records
from kp_pinns.study.scoreboard import summary as scoreboard
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, RIVALS, SHARED, Case, seeds
from kp_pinns.study.stopwatch import one_thread

SOLVERS = ("classical", "ours", *RIVALS)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.public", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    cases = f"of {', '.join(CASES)}; default: all"
    for solver in SOLVERS:
        command = commands.add_parser(solver, help=f"record the missing runs of {solver}")
        command.add_argument("cases", nargs="*", metavar="CASE", help=cases)
        command.add_argument("--again", action="store_true", help="replace the records too")
    trial = commands.add_parser("try", help="solve and score, and record nothing")
    trial.add_argument("cases", nargs="*", metavar="CASE", help=cases)
    trial.add_argument("--seed", type=int, default=0)
    trial.add_argument("--seconds", type=float, default=BUDGET, help=f"default: {BUDGET:g}")
    trial.add_argument("--curve", action="store_true", help="print the error against CPU time")
    commands.add_parser("summary", help="write scoreboard.json again").set_defaults(cases=[])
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


def _runs(
    solver: str, cases: Sequence[Case]
) -> Iterator[tuple[Path, Callable[[], records.Record]]]:
    if solver == "ours":
        ours.warm_up()
        for case in cases:
            for seed in seeds(case):
                yield records.path_of(solver, case, seed), partial(ours.run, case, seed)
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


def _record(solver: str, cases: Sequence[Case], again: bool) -> None:
    for path, run in _runs(solver, cases):
        if again or not path.exists():
            with one_thread():
                record = run()
            records.write(path, record)
            scoreboard.write()
            seconds, error = record.curve[-1]
            print(f"{solver}/{path.stem}: error {error:.1e} after {seconds:.3g} CPU s", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    asked = parser.parse_args(argv)
    known = SHARED if asked.command in RIVALS else tuple(CASES)
    if unknown := [name for name in asked.cases if name not in known]:
        parser.error(f"{asked.command} has no case {unknown[0]!r}. Cases: {', '.join(known)}.")
    cases = [CASES[name] for name in asked.cases or known]
    try:
        if asked.command == "try":
            _try(cases, asked.seed, asked.seconds, asked.curve)
        elif asked.command == "summary":
            scoreboard.write()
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
