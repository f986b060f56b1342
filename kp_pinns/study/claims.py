"""The paper's claims C1 to C7, and the rule by which each is judged.

These rules and tolerances were fixed before the first run of the profile `paper`.

A claim is a list of comparisons. Two methods are compared on the seeds that both have, by the
geometric mean of the ratio of their errors, so that one failed seed cannot decide it. Every
recorded run takes part, a diverged one too. A comparison counts once it has MIN_RUNS seeds.
Its interval was added afterwards, and plays no part in the rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, RKHS, SOBOLEV, Method
from kp_pinns.study.pairing import paired_ratio
from kp_pinns.study.records import Record
from kp_pinns.study.tables import significant

MIN_RUNS = 3  # the fewest behind any of the paper's means
HOLDS, FAILS = 0.8, 0.2  # the share of counted comparisons that support the claim
SIMILAR = 3.0  # the paper's own KP and RKHS errors differ by up to 2.6 times
BETTER = 1.25  # the smallest gain that the paper reports as one is 1.3 times
INACCURATE = 10.0  # on Stiff the paper prints 250 times and more
WRONG_PARAMETER = 0.25  # relative; the paper prints 3.4 for L2 on Helmholtz
FASTER = 2.0
# With the maximum principle, |error| <= a |residual| + b |conditions' residual| in the maximum
# norm, where a + b is 1.5 for Stiff, 2.46 for Helmholtz, and 2 for LQG if the sides are given.
STABILITY = 2.5

CASES = ("forward", "inverse")


@dataclass(frozen=True)
class Comparison:
    """One test of a claim: whether `value`, taken over `runs` runs, lies from `low` to `high`."""

    problem: str
    quantity: str
    runs: int
    value: float
    low: float = 0.0
    high: float = math.inf
    needs: int = MIN_RUNS
    interval: tuple[float, float] = (math.nan, math.nan)

    @property
    def interval_text(self) -> str:
        """The interval as "0.52 to 3.1", or nothing."""
        return " to ".join(filter(None, map(significant, self.interval)))

    @property
    def counts(self) -> bool:
        """Whether it has enough runs."""
        return self.runs >= self.needs

    @property
    def clearly_above_one(self) -> bool:
        """Whether it counts, and its whole interval lies above 1."""
        return self.counts and self.interval[0] > 1

    @property
    def clearly_below_one(self) -> bool:
        """Whether it counts, and its whole interval lies below 1."""
        return self.counts and self.interval[1] < 1

    @property
    def supports(self) -> bool:
        """Whether it counts, and for the claim."""
        return self.counts and self.low <= self.value <= self.high


def judge(comparisons: Sequence[Comparison]) -> str:
    """Return the verdict. It takes more than half of a claim's comparisons to reach one."""
    counted = sum(comparison.counts for comparison in comparisons)
    if 2 * counted <= len(comparisons):
        return "too few runs to tell"
    share = sum(comparison.supports for comparison in comparisons) / counted
    return "holds" if share >= HOLDS else "does not hold" if share <= FAILS else "holds in part"


@dataclass(frozen=True)
class Evidence:
    """The records of the profile `paper`, and Table 6 as we timed it."""

    records: Sequence[Record]
    timings: pd.DataFrame

    def cell(self, equation: str, case: str, method: Method) -> dict[int, Record]:
        """Return a cell's records, by seed."""
        key = (equation, case, method)
        return {
            r.run.seed: r for r in self.records if (r.run.equation, r.run.case, r.run.method) == key
        }

    def all_seeds(self, equation: str, case: str, method: Method) -> dict[int, Record]:
        """Return a cell's records with those of its extra seeds, which the rule does not use."""
        return self.cell(equation, case, method) | self.cell(equation, f"{case}_extra", method)

    def ratio(
        self,
        equation: str,
        case: str,
        top: Method,
        bottom: Method,
        low: float = 0.0,
        high: float = math.inf,
        of_parameter: bool = False,
    ) -> Comparison:
        """Compare two methods' errors in the solution, or in the parameter."""
        above, below = self.cell(equation, case, top), self.cell(equation, case, bottom)
        problem, quantity = problem_name(equation, case), f"{top.label} ÷ {bottom.label}"
        return compare(problem, quantity, above, below, low, high, of_parameter)


def compare(
    problem: str,
    quantity: str,
    above: Mapping[int, Record],
    below: Mapping[int, Record],
    low: float = 0.0,
    high: float = math.inf,
    of_parameter: bool = False,
) -> Comparison:
    """Compare two sets of records on the seeds that both have."""
    measure = parameter_error if of_parameter else lambda record: record.scores["error"]
    seeds = sorted(above.keys() & below.keys())
    found = paired_ratio([measure(above[s]) for s in seeds], [measure(below[s]) for s in seeds])
    interval = found.lower, found.upper
    return Comparison(problem, quantity, found.runs, found.value, low, high, interval=interval)


def parameter_error(record: Record) -> float:
    """Return the relative error of an inverse run's estimate."""
    return abs(record.scores["parameter"] / EXPERIMENTS[record.run.equation].true_value - 1)


def problem_name(equation: str, case: str) -> str:
    """Return a problem's name in a table of comparisons."""
    return f"{EXPERIMENTS[equation].title} {case}"


def _c1(evidence: Evidence) -> Iterator[Comparison]:
    for equation, experiment in EXPERIMENTS.items():
        for case in CASES:
            for kp, rkhs in zip(KP, RKHS, strict=True):
                if kp in experiment.methods:
                    yield evidence.ratio(equation, case, kp, rkhs, 1 / SIMILAR, SIMILAR)


def _c2(evidence: Evidence) -> Iterator[Comparison]:
    for equation in EXPERIMENTS:
        yield evidence.ratio(equation, "forward", L2, KP[0], BETTER)


def _c3(evidence: Evidence) -> Iterator[Comparison]:
    for equation in EXPERIMENTS:
        yield evidence.ratio(equation, "inverse", L2, KP[0], BETTER, of_parameter=True)
    errors = [parameter_error(r) for r in evidence.cell("helmholtz", "inverse", L2).values()]
    mean = float(np.mean(errors)) if errors else math.nan
    problem = problem_name("helmholtz", "inverse")
    yield Comparison(problem, "L2's mean error in k", len(errors), mean, WRONG_PARAMETER)


def _c4(evidence: Evidence) -> Iterator[Comparison]:
    for case in CASES:
        for sobolev, kp in zip(SOBOLEV, KP, strict=True):
            yield evidence.ratio("stiff", case, sobolev, kp, INACCURATE)


def _c5(evidence: Evidence) -> Iterator[Comparison]:
    for equation in ("helmholtz", "lqg"):
        for smoother in KP[1:]:
            yield evidence.ratio(equation, "inverse", smoother, KP[0], BETTER)


def _c6(evidence: Evidence) -> Iterator[Comparison]:
    for row in evidence.timings.to_dict("records"):
        speed_up = row["dense_axes"] / row["kp"]
        yield Comparison(row["size"], "dense ÷ KP", 1, speed_up, FASTER, needs=1)


def _c7(evidence: Evidence) -> Iterator[Comparison]:
    for equation in ("stiff", "helmholtz", "lqg"):
        for kp in KP:
            records = evidence.cell(equation, "forward", kp).values()
            # The loss divides each term by its points, so this bounds every term's kernel norm.
            norms = [math.sqrt(math.prod(r.run.settings["grid"]) * r.loss) for r in records]
            ratios = [r.scores["max_error"] / n for r, n in zip(records, norms, strict=True)]
            problem, worst = problem_name(equation, "forward"), max(ratios, default=math.nan)
            quantity = f"error ÷ norm, {kp.label}"
            yield Comparison(problem, quantity, len(ratios), worst, high=STABILITY, needs=1)


@dataclass(frozen=True)
class Claim:
    """What the paper says, where it says so, and our rule in words and as code."""

    name: str
    statement: str
    where: str
    rule: str
    compare: Callable[[Evidence], Iterator[Comparison]]


CLAIMS = (
    Claim(
        "C1",
        "KP and the dense RKHS loss reach similar errors",
        "Tables 2–5",
        f"For each problem and ν, the two errors are within a factor of {SIMILAR:g}.",
        _c1,
    ),
    Claim(
        "C2",
        "KP is more accurate than L2 on forward problems",
        "Tables 2–5",
        f"For each equation, L2's error is at least {BETTER:g} times that of KP with ν = 1/2, the "
        "only KP row that all four tables have.",
        _c2,
    ),
    Claim(
        "C3",
        "KP recovers parameters better than L2; on Helmholtz, L2 fails",
        "Tables 2–5, Figures 2–3",
        f"For each equation, L2's error in the parameter is at least {BETTER:g} times that of KP "
        f"with ν = 1/2. On Helmholtz, L2's k is also off by {100 * WRONG_PARAMETER:g} % or more, "
        "on average.",
        _c3,
    ),
    Claim(
        "C4",
        "The Sobolev loss by automatic differentiation is inaccurate",
        "Tables 2–4",
        f"For each order, the Sobolev error is at least {INACCURATE:g} times that of KP of the "
        "same smoothness. Only Stiff is counted: our other Sobolev runs have fewer points, so a "
        "poor result there might be the budget's fault.",
        _c4,
    ),
    Claim(
        "C5",
        "ν = 1/2 does best on the inverse problems",
        "Tables 3–4",
        f"On Helmholtz and LQG, KP's inverse error with ν = 3/2, and with 5/2, is at least "
        f"{BETTER:g} times that with 1/2.",
        _c5,
    ),
    Claim(
        "C6",
        "KP computes K⁻¹ 2 to 9 times faster than the dense method",
        "Table 6",
        f"At each of the four sizes, KP's set-up and one application is at least {FASTER:g} times "
        "as fast as that of the RKHS method, a dense factor for each axis.",
        _c6,
    ),
    Claim(
        "C7",
        "A small kernel norm of the residual bounds the error",
        "Theorems 1–2",
        f"In every forward KP run of Stiff, Helmholtz and LQG, the largest error on the test grid "
        f"is at most {STABILITY:g} times the residual's kernel norm on the training grid, taken as "
        "√(points × loss). The maximum principle gives that constant for a well-posed problem and "
        "the norm over the whole domain. One run is enough for a cell to count.",
        _c7,
    ),
)
