"""The targets, and the ratios that are held against them."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Mapping

from benchmarks.answer_report import answer_rows
from benchmarks.rows import Row, Values, row


def _power(n: int) -> str:
    exponent = len(str(n)) - 1
    return "10" + "⁰¹²³⁴⁵⁶⁷⁸⁹"[exponent] if n == 10**exponent else str(n)


def _norm_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for case in found.get("dense", {}).get("cases", []):
        work = f"Norm, n = 2000, ν = {case['nu']}, nugget {case['nugget']}"
        target = {0.5: "≥ 100", 2.5: "≥ 20"}.get(case["nu"], "")
        yield row(work, "speed-up over dense Cholesky", case["dense"] / case["kp"], target)
    for case in found.get("celerite2", {}).get("cases", []):
        kernel = f"ν = {case['nu']}, nugget {case['nugget']}"
        if "n" not in case:  # A record of release 0.1.0, where our side took no log-determinant.
            work, target = f"Norm, n = 10⁵, {kernel}", "> 1" if case["nu"] == 0.5 else ""
        else:
            work, target = f"Log-likelihood, {kernel}, n = {_power(case['n'])}", "≥ 1"
            if case["spacing"] != found["celerite2"]["spacing"]:
                work, target = f"{work}, {case['spacing']} length scales apart", ""
        yield row(work, "speed-up over celerite2", case["celerite2"] / case["kp"], target)
    for case in found.get("scaling", {}).get("cases", []):
        work = f"Norm, n = 10⁵ to 10⁶, ν = {case['nu']}, nugget {case['nugget']}"
        yield row(work, "growth of time", case["seconds"][-1] / case["seconds"][-2], "≤ 15")
        yield row(work, "growth of memory", case["bytes"][-1] / case["bytes"][-2], "≤ 12")
    if grid := found.get("grid"):
        work = "Norm and gradient, 200×200×100"
        yield row(work, "peak memory of the process", grid["peak_bytes"] / 1e9, "< 1", " GB")


def _loss_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for sampling, points, target in (
        ("fixed", "fixed scattered points", "≤ 1.1"),
        ("scattered", "new scattered points every 100 steps", "≤ 1.15"),
        ("grid", "a new random grid at every step", "≤ 1.3"),
    ):
        if case := found.get("loss_steps", {}).get(sampling):
            work = f"KernelLoss in a small PINN, {points}"
            yield row(work, "time of a step over the mean square's", case["ratio"], target)
    if "loss_set_up" in found:
        small, large = found["loss_set_up"]["cases"]
        work = f"KernelLoss's set-up, {_power(small['n'])} to {_power(large['n'])} scattered points"
        yield row(work, "growth of time", large["seconds"] / small["seconds"], "≤ 13")
        yield row(work, "growth of memory", large["bytes"] / small["bytes"], "≤ 13")
    for case in found.get("loss_closeness", {}).get("cases", []):
        work = f"KernelLoss on scattered points in {case['coordinates']} coordinates"
        worst = max(max(factor, 1 / factor) for factor in case["factors"].values())
        measure = f"largest factor from the dense value, n = {case['n']}"
        yield row(work, measure, worst, "≤ 2" if case["coordinates"] <= 3 else "")


def _step_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for name, title, against_l2, against_nested in (
        ("helmholtz", "Helmholtz", "≤ 1.05", "≥ 3"),
        ("navier_stokes", "Navier–Stokes", "", "≥ 4"),
    ):
        if name in found:
            work, t = f"Loss and gradient, {title}", found[name]["seconds"]
            pair = found[name]["side_by_side"]
            yield row(work, "time of KP over our L2", pair["kp"] / pair["l2"], against_l2)
            for engine, note, target in (
                ("compiled", "", against_nested),
                ("plain", ", in plain PyTorch", ""),
            ):
                measure = f"speed-up over nested autograd{note}"
                yield row(work, measure, t["nested"] / t[engine], target)
            yield row(work, "time over the matrix products' limit", t["compiled"] / t["limit"])
    if t := found.get("lbfgs"):
        yield row("L-BFGS's own work, history 100", "speed-up over PyTorch", t["torch"] / t["ours"])
    if "gauss_newton" in found:
        usual, large = found["gauss_newton"]["cases"]
        work = "Gauss–Newton step, ten times the points"
        yield row(work, "growth of time", large["seconds"] / usual["seconds"])
        yield row(work, "peak memory of the process", large["peak_bytes"] / 1e9, unit=" GB")


def _race_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    if "solve" not in found or "deepxde" not in found:
        return
    for problem, runs in found["solve"].items():
        peers = found["deepxde"][problem].values()
        arrivals = [run["seconds"] for run in peers if run["reached"]]
        theirs = min(arrivals) if arrivals else max(run["seconds"] for run in peers)
        ratio = theirs / statistics.median(run["seconds"] for run in runs.values())
        work, measure = f"Time to 1e-3, {problem}", "speed-up over DeepXDE"
        if all(run["reached"] for run in runs.values()):
            yield row(work, measure, ratio, "≥ 30", bound="" if arrivals else "> ")
        else:
            yield Row(work, measure, 0.0, "we did not arrive", "≥ 30×", False)


def _core_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for title, case in found.get("cores", {}).items():
        ratio = case["one"]["seconds"] / case["two"]["seconds"]
        yield row(f"Two threads, {title}", "speed-up over one, on the clock", ratio)


def _default_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    work, runs = "Defaults for 40 s", found.get("defaults", {}).values()
    for key, what in (("error", "problems"), ("constant_error", "problems' constants")):
        if errors := [run[key] for run in runs if run[key] is not None]:
            measure, worst = f"largest error of {len(errors)} {what}", max(errors)
            yield Row(work, measure, worst, f"{worst:.1e}", "≤ 1e-7", worst <= 1e-7)


def summary(measurements: Mapping[str, Values]) -> list[Row]:
    """Return every row that the measurements allow."""
    found = {name: measurement["values"] for name, measurement in measurements.items()}
    parts = _norm_rows, _loss_rows, _step_rows, _race_rows, _core_rows, _default_rows, answer_rows
    return [each for part in parts for each in part(found)]


def as_text(rows: list[Row]) -> str:
    """Lay the rows out for a terminal."""
    lines, work = [], None
    for each in rows:
        if each.work != work:
            lines.append(work := each.work)
        outcome = {True: "met", False: "MISSED", None: "undecided"}[each.met]
        target = f"   target {each.target:10} {outcome}" if each.target else ""
        lines.append(f"    {each.measure:58}{each.shown:>10}{target}")
    return "\n".join(lines) or "Nothing is recorded."
