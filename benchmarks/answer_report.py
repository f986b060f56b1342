"""The targets for answers, estimates of the error, fits and bands."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping

from benchmarks.rows import Row, Values, row

MEASURABLE = 1e-10  # Below this, a true error is not held against its estimate.


def _count(work: str, measure: str, count: int) -> Row:
    return row(work, measure, count, "≤ 0", unit="")


def _share(work: str, measure: str, share: float, ends: tuple[int, int] | None) -> Row:
    percent, target = round(100 * share, 6), "{} to {} %".format(*ends) if ends else ""
    met = ends[0] <= percent <= ends[1] if ends else None
    return Row(work, measure, share, f"{percent:.1f} %", target, met)


def _worst(run: Values) -> float:
    """Return a run's largest true error. With no right answer, it is infinite."""
    return max((math.inf if e is None else e for e in run["errors"].values()), default=math.inf)


def _trust_rows(groups: Values) -> Iterator[Row]:
    reported = [run for runs in groups["reported"].values() for run in runs]
    work = f"{len(groups['reported'])} reported problems, {len(reported)} runs"
    yield _count(work, "runs that miss their bar", sum(not run["holds"] for run in reported))
    yield row(work, "longest run", max(run["seconds"] for run in reported), "≤ 120", " s")

    every = [run for group in groups.values() for runs in group.values() for run in runs]
    work = f"All {sum(map(len, groups.values()))} problems, {len(every)} runs"
    silent = sum(_worst(run) > 0.01 and not run["warnings"] for run in every)
    yield _count(work, "errors over 1 % without a warning", silent)
    needless = sum(_worst(run) < 1e-5 and bool(run["warnings"]) for run in every)
    yield _count(work, "errors under 1e-5 with a warning", needless)
    pairs = [
        (run["estimates"][name], error)
        for run in every
        for name, error in run["errors"].items()
        if error is not None and error > MEASURABLE
    ]
    ratios = [estimate / error for estimate, error in pairs if estimate is not None]
    outside = len(pairs) - sum(0.2 <= ratio <= 10 for ratio in ratios)
    yield _count(work, f"estimates not within 0.2 to 10 times the error, of {len(pairs)}", outside)
    if ratios:
        yield row(work, "least estimate over true error", min(ratios), "≥ 0.2")
        yield row(work, "greatest estimate over true error", max(ratios), "≤ 10")


def _release_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    sides = {"40 s": found.get("defaults", {})}
    smooth = found.get("trust", {}).get("smooth", {})
    sides["no budget"] = {
        name: runs[0] | {"error": runs[0]["score"]} for name, runs in smooth.items()
    }
    for budget, ours in sides.items():
        if ours and "release" in found:
            work, theirs = f"Ten problems against release 0.1.0, {budget}", found["release"][budget]
            for key, what, target in (("error", "errors", "≤ 1"), ("seconds", "times", "≤ 1.5")):
                worst = max(run[key] / theirs[name][key] for name, run in ours.items())
                yield row(work, f"largest ratio of {what}", worst, target)


def _fit_rows(kinds: Values) -> Iterator[Row]:
    for kind, fits in kinds.items():
        work, runs = f"{len(fits)} fits, {kind} readings", fits.values()
        yield _count(work, "fits that miss least squares", sum(not r["miss"] <= 1 for r in runs))
        if strayed := sum(not run["loose"].get("reached", True) for run in runs):
            yield row(work, "fits where SciPy misses it, timed all the same", strayed, unit="")
        yield row(work, "longest fit", max(run["ours"] for run in runs), "≤ 2", " s")
        loose, same = ([r["ours"] / r[key]["seconds"] for r in runs] for key in ("loose", "same"))
        median = statistics.median(same)
        yield row(work, "median time over SciPy's, at our accuracy", median, "≤ 1.5")
        yield row(work, "largest time over SciPy's, at our accuracy", max(same), "≤ 5")
        yield row(work, "largest time over SciPy's, just within the bar", max(loose))


def _minima_rows(minima: Values) -> Iterator[Row]:
    counts = minima["counts"]
    work = f"{sum(counts.values())} fits of {len(minima['fits'])} models from rough guesses"
    yield _count(work, "above SciPy's minimum, without a warning", counts["above, silently"])
    warned = counts["above, with a warning"]
    yield row(work, "above SciPy's minimum, with a warning", warned, unit="")
    yield row(work, "at SciPy's minimum", counts["equal"], unit="")
    yield row(work, "below SciPy's minimum", counts["below"], unit="")


def _coverage_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for name, ends in (("intervals", (91, 98)), ("bands", (90, 99)), ("correlated", (90, 99))):
        for label, means in found.get(name, {}).items():
            work = f"{label}, {means['copies']} noisy copies"
            for key in (key for key in means if key.startswith("covered ")):
                measure = f"coverage of {key.removeprefix('covered ')} at 95 %"
                yield _share(work, measure, means[key], None if "ignored" in label else ends)


def _function_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    for label, runs in found.get("functions", {}).items():
        work = f"Unknown function: {label}, {len(runs)} noisy copies"
        shares = [share for run in runs for key, share in run.items() if key.startswith("covered")]
        errors = [run["error"] for run in runs]
        yield row(work, "median relative L2 error", 100 * statistics.median(errors), unit=" %")
        yield _share(work, "coverage at 95 %", statistics.mean(shares), None)
        lost = sum(e > 0.15 and share < 0.9 for e, share in zip(errors, shares, strict=True))
        yield _count(work, "copies over 15 % wrong, and under 90 % in the band", lost)
    if "readings" in found:
        few, many = found["readings"]["cases"]
        work = "Correlated noise, 10⁴ to 10⁵ readings"
        yield row(work, "growth of time", many["seconds"] / few["seconds"], "≤ 15")
        yield row(work, "peak memory of the process", many["peak_bytes"] / 1e9, "< 2", " GB")


def answer_rows(found: Mapping[str, Values]) -> Iterator[Row]:
    """Yield every row that the measurements allow."""
    if "trust" in found:
        yield from _trust_rows(found["trust"])
    yield from _release_rows(found)
    if "default_norm" in found:
        ratios = (
            statistics.median(each["default"]) / statistics.median(each["l2"])
            for each in found["default_norm"]["errors"].values()
        )
        work = "Default norm, a network alone on ten problems"
        yield row(work, "largest median error over L2's", max(ratios), "≤ 2")
    yield from _fit_rows(found.get("fits", {}))
    if "minima" in found:
        yield from _minima_rows(found["minima"])
    yield from _coverage_rows(found)
    yield from _function_rows(found)
