"""Measure the benchmarks, merge them into the results file, and print each beside its target."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

from benchmarks import (
    cores,
    default_norm,
    defaults,
    fits,
    kernel_loss,
    minima,
    norms,
    race,
    record,
    release,
    settings,
    steps,
    trust,
    uncertainty,
)
from benchmarks.memory import in_new_process
from benchmarks.report import as_text, summary
from benchmarks.rows import Values
from kp_pinns.study.locations import results_dir
from kp_pinns.study.provenance import environment
from kp_pinns.study.stopwatch import one_thread

PEERS = ("celerite2", "deepxde")


def benchmarks(cap: float) -> dict[str, Callable[[], Values]]:
    """Return each benchmark under its name. Those that need a peer are named after it."""
    return {
        "dense": norms.against_dense,
        "celerite2": norms.against_celerite2,
        "scaling": norms.scaling,
        "grid": partial(in_new_process, norms.large_grid),
        "loss_steps": kernel_loss.steps,
        "loss_set_up": kernel_loss.set_up,
        "loss_closeness": kernel_loss.closeness,
        "helmholtz": steps.helmholtz_step,
        "navier_stokes": steps.navier_stokes_step,
        "lbfgs": steps.lbfgs_overhead,
        "gauss_newton": steps.gauss_newton,
        "solve": partial(race.ours, cap),
        "deepxde": partial(in_new_process, race.deepxde, cap),
        "defaults": defaults.accuracy,
        "release": release.accuracy,
        "cores": cores.against_one,
        "default_norm": default_norm.errors,
        "trust": trust.runs,
        "settings": settings.against_plain_rules,
        "fits": fits.against_scipy,
        "minima": minima.against_scipy,
        "intervals": uncertainty.intervals,
        "bands": uncertainty.bands,
        "correlated": uncertainty.correlated,
        "functions": uncertainty.functions,
        "readings": uncertainty.many_readings,
    }


def main(argv: list[str] | None = None) -> None:
    """Run the command line."""
    names = list(benchmarks(0))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="*",
        choices=names,
        default=names,
        metavar="NAME",
        help=f"any of {', '.join(names)}; with no name, only print what is recorded",
    )
    parser.add_argument(
        "--cap",
        type=float,
        default=240,
        metavar="SECONDS",
        help="CPU time for each run to an error of 1e-3 (default: %(default)s)",
    )
    parser.add_argument("--output", type=Path, help="default: results/benchmarks.json")
    arguments = parser.parse_args(argv)
    if not arguments.cap > 0:
        parser.error("--cap must be positive.")
    path = arguments.output or results_dir() / "benchmarks.json"
    try:
        measurements = record.load(path)
        peers = {name: metadata.version(name) for name in PEERS if name in arguments.only}
    except metadata.PackageNotFoundError as error:
        sys.exit(f"{error.name} is missing. Run `make bench`, or install the extra 'bench'.")
    except ValueError as error:
        sys.exit(str(error))

    for name in arguments.only:
        print(f"Measuring {name}", file=sys.stderr, flush=True)
        with one_thread():
            values = benchmarks(arguments.cap)[name]()
        peer = {name: peers[name]} if name in peers else {}
        machine = environment() | {"versions": environment()["versions"] | peer}
        measurements = record.merge(path, name, {"machine": machine, "values": values})
    print("Process CPU time, one thread. KernelLoss is timed in float32, the rest in float64.")
    print(as_text(summary(measurements)))


if __name__ == "__main__":
    main()
