"""The command `kp-pinns`."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from tqdm import tqdm

from kp_pinns.paper.experiments import EXPERIMENTS
from kp_pinns.paper.navier_stokes import FLOWS
from kp_pinns.paper.wake import HOW_TO_GET, fetch_wake
from kp_pinns.study.latex import to_latex
from kp_pinns.study.locations import in_checkout
from kp_pinns.study.profiles import NAMES, get_profile
from kp_pinns.study.replay import STEPS, TOLERANCE, replay_profile, write_replay
from kp_pinns.study.rerun import find_record, side_by_side
from kp_pinns.study.runner import run_profile
from kp_pinns.study.scoreboard.verification import verify as verify_scoreboard
from kp_pinns.study.store import folder, select
from kp_pinns.study.tables import our_values, results_table
from kp_pinns.study.training import train_record
from kp_pinns.study.verification import FAULTS, Finding, verify


def _version() -> str:
    try:
        return version("kp-pinns")
    except PackageNotFoundError:
        return "of unknown version: it is not installed"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kp-pinns", description="Train, tabulate and check the KP-PINNs paper's experiments."
    )
    parser.add_argument("--version", action="version", version=f"kp-pinns {_version()}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    names = ", ".join(EXPERIMENTS)
    equations = f"{names}; default: all"

    run = commands.add_parser("run", help="train the runs that a profile still lacks")
    run.add_argument("equations", nargs="*", metavar="EQUATION", help=equations)
    run.add_argument("--profile", choices=NAMES, default="fast", help="default: fast")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="processes; default: one per core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to train on")
    run.set_defaults(command=_run)

    table = commands.add_parser("table", help="print our values beside the paper's")
    table.add_argument("equation", choices=EXPERIMENTS, metavar="EQUATION", help=names)
    table.add_argument("--profile", choices=("fast", "paper"), default="fast", help="default: fast")
    form = table.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="print our values as CSV")
    form.add_argument("--latex", action="store_true", help="print ours and the paper's as LaTeX")
    table.set_defaults(command=_table)

    data = commands.add_parser("data", help="download the cylinder wake and check its hashes")
    data.set_defaults(command=_data)

    check = commands.add_parser("verify", help="recompute recorded errors from their weights")
    check.add_argument("equations", nargs="*", metavar="EQUATION", help=equations)
    check.add_argument(
        "--profile", choices=(*NAMES, "public"), help="default: every recorded profile"
    )
    check.set_defaults(command=_verify)

    rerun = commands.add_parser("rerun", help="train one recorded run of the paper's tables again")
    rerun.add_argument("equation", choices=EXPERIMENTS, metavar="EQUATION", help=names)
    rerun.add_argument("--case", required=True, help="forward, inverse, or an added case")
    rerun.add_argument("--method", required=True, help="such as kp0.5, rkhs1.5, l2 or sobolev2")
    rerun.add_argument("--seed", type=int, metavar="N", help="default: the lowest recorded")
    rerun.set_defaults(command=_rerun)

    replay = commands.add_parser("replay", help="repeat the first steps of the paper's records")
    replay.add_argument("equations", nargs="*", metavar="EQUATION", help=equations)
    replay.add_argument("--output", type=Path, metavar="FILE", help="write the result as JSON")
    replay.set_defaults(command=_replay)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    profile = get_profile(arguments.profile)
    flows = {run.settings.get("flow") for run in select(profile, arguments.equations)}
    if "taylor_green" in flows:
        print(f"Navier-Stokes trains on {FLOWS['taylor_green']}, as the wake is not here.")
        print(HOW_TO_GET, flush=True)
    report = run_profile(
        profile, arguments.equations, jobs=arguments.jobs, scheduler=arguments.scheduler
    )
    replaced = sum(run in report.trained for run in report.stale)
    stale = f" ({replaced} in place of stale records)" if replaced else ""
    print(
        f"{profile.name}: {len(report.trained)} runs trained{stale}, {len(report.current)} already "
        f"done, {len(report.failed)} failed. The records are in {folder(profile)}."
    )
    if report.without_data:
        print(f"{len(report.without_data)} runs were left out: they need the wake. {HOW_TO_GET}")
    for run, _ in report.failed:
        print(f"failed: {run.name}", file=sys.stderr)
    return 1 if report.failed or report.without_data else 0


def _table(arguments: argparse.Namespace) -> int:
    if arguments.csv:
        values = our_values(arguments.equation, arguments.profile)
        values["nu"] = [f"{nu:g}" if nu > 0 else "" for nu in values["nu"]]
        print(values.to_csv(index=False, lineterminator="\n"), end="")
    elif arguments.latex:
        print(to_latex(results_table(arguments.equation, arguments.profile)))
    else:
        print(results_table(arguments.equation, arguments.profile))
    return 0


def _data(arguments: argparse.Namespace) -> int:
    print(f"The wake is in {fetch_wake()}, and its hashes are right.")
    return 0


def _findings(name: str, equations: Sequence[str]) -> tuple[Iterator[Finding], int | None]:
    """Return a profile's findings, and how many to expect."""
    if name != "public":
        profile = get_profile(name)
        return verify(profile, equations), len(select(profile, equations))
    if equations:
        raise ValueError("the scoreboard is verified as a whole: name no equation.")
    if not in_checkout():
        raise ValueError("the scoreboard's records are not installed. Verify them in a checkout.")
    return verify_scoreboard(), None


def _verify(arguments: argparse.Namespace) -> int:
    if arguments.profile or arguments.equations:
        names = [arguments.profile or "paper"]
    else:
        names = [name for name in NAMES if get_profile(name).recorded] + ["public"] * in_checkout()
    total: Counter[str] = Counter()
    for name in names:
        states: Counter[str] = Counter()
        findings, count = _findings(name, arguments.equations)
        for finding in tqdm(findings, name, count, leave=False, unit="run", disable=None):
            states[finding.state] += 1
            if finding.state in FAULTS:
                tqdm.write(f"{name}/{finding.name}: {finding.state}: {finding.detail}")
        print(f"{name}: " + ", ".join(f"{n} {state}" for state, n in states.items()))
        total += states
    if total["needs the wake"]:
        print(f"The records that need the wake were not checked. {HOW_TO_GET}")
    if not total["verified"]:
        print("No record was verified.", file=sys.stderr)
    return 1 if any(total[state] for state in FAULTS) or not total["verified"] else 0


def _rerun(arguments: argparse.Namespace) -> int:
    profile = get_profile("paper")
    record = find_record(
        profile, arguments.equation, arguments.case, arguments.method, arguments.seed
    )
    took = f"Its record took {record.cpu_seconds:.1f} CPU seconds."
    print(f"Training {record.run.name} again. {took}", file=sys.stderr, flush=True)
    print(side_by_side(train_record(profile, record.run, progress=None), record))
    return 0


def _replay(arguments: argparse.Namespace) -> int:
    output = arguments.output
    if output is not None and (output.is_dir() or output.suffix != ".json"):
        raise ValueError(f"--output must name a file that ends in .json, not {str(output)!r}.")
    replay, left_out = replay_profile(get_profile("paper"), arguments.equations)
    differing = {name: own for name, own in replay.records.items() if not own.agrees}
    for name, own in differing.items():
        print(f"paper/{name}: {own.describe()}")
    print(
        f"paper: {len(replay.records) - len(differing)} of {len(replay.records)} records agree "
        f"over their first {STEPS} steps, to a relative {TOLERANCE:g}."
    )
    unexplained = sum(own.unexplained for own in differing.values())
    if differing:
        explained = len(differing) - unexplained
        print(f"Rounding can account for {explained} of the {len(differing)} that differ.")
    for reason, count in left_out.items():
        print(f"Not replayed: {count} {reason}.")
    if left_out["without the wake"]:
        print(HOW_TO_GET)
    if not replay.records:
        print("No record was replayed.", file=sys.stderr)
    elif output is not None:
        write_replay(replay, output)
    return 1 if unexplained or left_out["stale"] or not replay.records else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The tables hold Greek letters, which some code pages lack.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.command(arguments))
    except BrokenPipeError:  # As under `head`. Python would try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, ValueError) as error:
        print(f"kp-pinns: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept; the same command resumes.", file=sys.stderr)
        return 130
