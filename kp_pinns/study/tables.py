"""Tables 2 to 5 from the records, each of our values beside the printed one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS, Method
from kp_pinns.paper.navier_stokes import FLOWS
from kp_pinns.paper.printed import printed_tables
from kp_pinns.paper.profile import Profile, Run
from kp_pinns.paper.wake import HOW_TO_GET
from kp_pinns.study.display import Tables, in_words
from kp_pinns.study.profiles import get_profile
from kp_pinns.study.records import Record
from kp_pinns.study.store import look_up, select

NOT_RUN = "not run yet"
CASES = {
    "forward": "Forward problem",
    "forward_sides": "Forward problem with values on the sides, which the paper does not run",
    "inverse": "Inverse problem",
}


@dataclass(frozen=True)
class TableCell:
    """One method on one problem: the runs that the profile asks for, and the records so far.

    `printed` is the method's row of the paper's table, and empty where the problem is another.
    """

    case: str
    method: Method
    runs: Sequence[Run]
    records: Sequence[Record]
    stale: int
    printed: Mapping[str, Any]

    def values(self, score: str = "error") -> list[float]:
        """Return each run's score."""
        return [record.scores[score] for record in self.records]

    def mean(self, score: str = "error") -> float:
        """Return the mean over the runs, or NaN without any."""
        return float(np.mean(self.values(score))) if self.records else math.nan

    def standard_error(self, score: str = "error") -> float:
        """Return the sample standard deviation over the root of the count, or NaN below two."""
        values = self.values(score)
        if len(values) < 2 or not np.isfinite(values).all():
            return math.nan
        return float(np.std(values, ddof=1) / math.sqrt(len(values)))

    @property
    def paper(self) -> float:
        """The printed error, or NaN."""
        return float(self.printed.get(f"{self.case}_error", math.nan))

    @property
    def ratio(self) -> float:
        """Our mean error over the printed one, or NaN."""
        return self.mean() / self.paper

    @property
    def diverged(self) -> int:
        """How many of the runs diverged."""
        return sum(record.status == "diverged" for record in self.records)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The settings that its runs share."""
        return self.runs[0].settings


def cells(equation: str, profile: str | Profile) -> dict[tuple[str, Method], TableCell]:
    """Return an equation's cells by case and method, in the order of the paper's table."""
    profile = get_profile(profile)
    runs = select(profile, [equation])
    printed = printed_tables().query("equation == @equation").fillna({"nu": 0}).to_dict("records")
    rows = {Method(row["method"], row["nu"] or None): row for row in printed}
    found = {}
    for case in CASES:
        for method in EXPERIMENTS[equation].methods:
            own = [run for run in runs if (run.case, run.method) == (case, method)]
            if not own:
                continue
            states = [look_up(profile, run) for run in own]
            records = [record for _, record in states if record is not None]
            stale = sum(state == "stale" for state, _ in states)
            same = case != "forward_sides" and own[0].settings.get("flow", "wake") == "wake"
            row = {str(name): value for name, value in rows[method].items()} if same else {}
            found[case, method] = TableCell(case, method, own, records, stale, row)
    return found


def our_values(equation: str, profile: str | Profile) -> pd.DataFrame:
    """Return the columns of the printed tables with our values, and then the counts behind them."""
    found = cells(equation, profile)
    rows = []
    for (case, method), inverse in found.items():
        if case != "inverse":
            continue
        forward = found["forward", method]
        row = {
            "table": inverse.printed.get("table"),
            "equation": equation,
            "method": method.name,
            "nu": math.nan if method.nu is None else method.nu,
            "forward_error": forward.mean(),
            "forward_se": forward.standard_error(),
            "inverse_error": inverse.mean(),
            "inverse_se": inverse.standard_error(),
            "parameter": inverse.mean("parameter"),
            "parameter_se": inverse.standard_error("parameter"),
            "forward_runs": len(forward.records),
            "inverse_runs": len(inverse.records),
            "forward_diverged": forward.diverged,
            "inverse_diverged": inverse.diverged,
            "reduced": bool(forward.settings.get("reduced") or inverse.settings.get("reduced")),
            "flow": inverse.settings.get("flow", ""),
        }
        if sides := found.get(("forward_sides", method)):
            row |= {"forward_sides_error": sides.mean(), "forward_sides_runs": len(sides.records)}
        rows.append(row)
    return pd.DataFrame(rows)


def significant(number: float, digits: int = 2) -> str:
    """Format a ratio: 0.0031, 0.52, 1.0, 38, 1200, and with an exponent beyond those."""
    if math.isnan(number):
        return ""
    if not 1e-3 <= number < 1e5:
        return f"{number:.{digits - 1}e}"
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(rounded)))}f}"


def _with_error(cell: TableCell, score: str, style: str) -> str:
    if not cell.records:
        return NOT_RUN
    error = cell.standard_error(score)
    return f"{cell.mean(score):{style}}" + ("" if math.isnan(error) else f" ± {error:.1e}")


def _label(cell: TableCell) -> str:
    return cell.method.label + " †" * bool(cell.settings.get("reduced"))


def _count(cell: TableCell) -> str:
    count = f"{len(cell.records)}"
    if len(cell.records) < len(cell.runs):
        count += f" of {len(cell.runs)}"
    return count + (f", {cell.diverged} diverged" if cell.diverged else "")


def printed_error(cell: TableCell) -> str:
    """Return the paper's mean error and its standard error, with the digits that it prints."""
    return f"{cell.paper:.2e} ± {cell.printed[f'{cell.case}_se']:.2e}"


def _error_row(cell: TableCell) -> dict[str, str]:
    values = {"Ours": _with_error(cell, "error", ".2e")}
    if cell.printed:
        values = {"Paper": printed_error(cell), **values, "Ratio": significant(cell.ratio)}
    return {"Method": _label(cell), **values, "Runs": _count(cell)}


def _parameter_row(cell: TableCell) -> dict[str, str]:
    paper = {"Paper": f"{cell.printed['parameter']:.5f}"} if cell.printed else {}
    ours = _with_error(cell, "parameter", ".5f" if len(cell.runs) > 1 else ".8f")
    return {"Method": _label(cell), **paper, "Ours": ours, "Runs": _count(cell)}


def _size(settings: Mapping[str, Any]) -> list[str]:
    names = {
        "grid": "residual points",
        "terminal": "terminal values",
        "initial": "initial values",
        "boundary": "boundary values",
        "sides": "values on each side",
        "observed": "observations",
    }
    sizes = {name: np.atleast_1d(settings[key]) for key, name in names.items() if key in settings}
    points = [f"{'×'.join(map(str, size))} {name}" for name, size in sizes.items()]
    return [*points, f"at most {settings['iterations']:,} iterations"]


def _notes(profile: Profile, every: Sequence[TableCell]) -> Iterator[str]:
    columns = (
        "Errors are relative L2 errors on the test grid. Ours is the mean over the runs, ± its "
        "standard error where there are several."
    )
    if every[0].printed:
        columns += (
            " Paper is the paper's mean ± the paper's standard error; it prints none for the "
            "parameter. Ratio is our mean over the paper's."
        )
    yield columns
    for case in dict.fromkeys(cell.case for cell in every):
        own = [cell for cell in every if cell.case == case]
        hidden, usual = own[0].settings["hidden"], _size(own[0].settings)
        widths = " or ".join(map(str, dict.fromkeys(hidden)))
        network = f"{len(hidden)} layers of {widths} units"
        note = f"{CASES[case].partition(',')[0]}: {in_words([network, *usual])}."
        for cell in own:
            if smaller := [part for part in _size(cell.settings) if part not in usual]:
                note += f" {cell.method.label} has {in_words(smaller)}."
        yield note
    if any(cell.settings.get("reduced") for cell in every):
        yield "† Our departure: these runs are smaller, so that each costs about as much as KP's."
    if missing := sum(len(cell.runs) - len(cell.records) for cell in every):
        stale = sum(cell.stale for cell in every)
        yield (
            f"Runs without a current record: {missing}{f' ({stale} stale)' if stale else ''}. "
            f"`kp-pinns run {every[0].runs[0].equation} --profile {profile.name}` trains them."
        )


def results_table(equation: str, profile: str | Profile) -> Tables:
    """Return an equation's table, with each cell's number of runs and every departure."""
    profile, experiment = get_profile(profile), EXPERIMENTS[equation]
    every = list(cells(equation, profile).values())
    panels = {
        f"{heading}: error": pd.DataFrame(rows)
        for case, heading in CASES.items()
        if (rows := [_error_row(cell) for cell in every if cell.case == case])
    }
    estimates = [_parameter_row(cell) for cell in every if cell.case == "inverse"]
    heading = f"Inverse problem: {experiment.symbol}, whose true value is {experiment.true_value:g}"
    panels[heading] = pd.DataFrame(estimates)
    how = "the authors' protocol" if profile.recorded else "small networks, Gauss–Newton"
    title = f"{experiment.title}, profile {profile.name} ({how})"
    notes = list(_notes(profile, every))
    flow = every[0].settings.get("flow", "wake")
    if flow == "wake":
        return Tables(f"Table {experiment.table}: {title}", panels, notes)
    notes.insert(0, f"This is not the paper's flow, so nothing here compares with it. {HOW_TO_GET}")
    return Tables(f"{title}, on {FLOWS[flow]}", panels, notes)
