"""Run what is missing of the study of when the kernel norm helps."""

from __future__ import annotations

import argparse
import sys
import warnings

from kp_pinns.comparison import compare
from kp_pinns.loss_study import hjb, protocol
from kp_pinns.solution import SolutionWarning


def main(argv: list[str] | None = None) -> None:
    """Run the command line."""
    arms = (*protocol.ARMS, "hjb")
    parser = argparse.ArgumentParser(prog="python -m kp_pinns.loss_study", description=__doc__)
    parser.add_argument("--arms", nargs="+", choices=arms, default=arms)
    parser.add_argument(
        "--problems", nargs="+", choices=protocol.CASES, help="default: each arm's own"
    )
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="train on this Dask scheduler")
    asked = parser.parse_args(argv)
    try:
        for arm in asked.arms:
            if arm == "hjb":
                hjb.run_missing()
                continue
            for name in protocol.problems_of(arm):
                if name in (asked.problems or [name]) and not protocol.path_of(arm, name).exists():
                    _record(arm, name, asked.jobs, asked.scheduler)
    except (OSError, ValueError) as error:
        sys.exit(str(error))


def _record(arm: str, name: str, jobs: int | None, scheduler: str | None) -> None:
    arguments = protocol.arguments(arm, name, protocol.CASES[name]())
    with warnings.catch_warnings(action="ignore", category=SolutionWarning):  # The file has them.
        result = compare(**arguments, jobs=jobs, scheduler=scheduler)
    result.save(protocol.path_of(arm, name))
    print(f"{arm}, {name}\n{result}\n", flush=True)


if __name__ == "__main__":
    main()
