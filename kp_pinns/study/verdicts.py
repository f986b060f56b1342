"""The verdicts on the paper's claims, computed from the records.

`python -m kp_pinns.study.verdicts README.md` rewrites that file's table of them.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from kp_pinns.files import atomic_write
from kp_pinns.paper import protocol
from kp_pinns.study.afterwards import AMENDMENTS, added_comparisons
from kp_pinns.study.claims import CLAIMS, Claim, Comparison, Evidence, judge
from kp_pinns.study.display import Tables
from kp_pinns.study.findings import finding
from kp_pinns.study.pairing import CONFIDENCE
from kp_pinns.study.store import load_records
from kp_pinns.study.tables import NOT_RUN, significant
from kp_pinns.study.timing import load_table6

_COLUMNS = ("Claim", "Verdict", "Evidence")
_BASIS = "The records hold"


@dataclass(frozen=True)
class Verdict:
    """A claim with the comparisons of its rule, and with what we added to them afterwards."""

    claim: Claim
    comparisons: tuple[Comparison, ...]
    added: tuple[Comparison, ...]
    amended: str
    finding: str

    @property
    def verdict(self) -> str:
        """The rule's: "holds", "holds in part", "does not hold" or "too few runs to tell"."""
        return judge(self.comparisons)

    @property
    def tally(self) -> str:
        """How many comparisons support the claim, and how many have too few runs to count."""
        counted = sum(comparison.counts for comparison in self.comparisons)
        supporting = sum(comparison.supports for comparison in self.comparisons)
        waiting = len(self.comparisons) - counted
        if not counted:
            return "none counts yet"
        return f"{supporting} of {counted}" + (f"; {waiting} more short of runs" if waiting else "")

    def table(self) -> Tables:
        """Return the verdict above its comparisons and the added ones, and the rule below them."""
        groups = {"": self.comparisons, "Added afterwards, and not counted above": self.added}
        panels = {
            heading: pd.DataFrame(map(_row, group)).dropna(axis="columns", how="all").fillna("")
            for heading, group in groups.items()
            if group
        }
        title = f"By the rule: {self.verdict}. Comparisons in favour: {self.tally}."
        if self.amended:
            title = f"Our verdict: {self.amended}. {title}"
        return Tables(title, panels, [f"The rule. {self.claim.rule}"])


def _row(comparison: Comparison) -> dict[str, str | None]:
    limits = comparison.low, comparison.high
    outcome = "yes" if comparison.supports else "no" if comparison.counts else "too few runs"
    value = significant(comparison.value, 3)
    if value and float(value) in limits:  # Show on which side of the threshold it lies.
        value = significant(comparison.value, 5)
    return {
        "Problem": comparison.problem,
        "Quantity": comparison.quantity,
        "Value": value if comparison.runs else NOT_RUN,
        f"{100 * CONFIDENCE:g} % interval": comparison.interval_text or None,
        "Runs": str(comparison.runs),
        "In favour": outcome,
    }


def _judged(claim: Claim, evidence: Evidence) -> Verdict:
    own, name = tuple(claim.compare(evidence)), claim.name
    amend = AMENDMENTS.get(name) if any(comparison.counts for comparison in own) else None
    added, amended = added_comparisons(name, evidence), amend(evidence, own) if amend else ""
    return Verdict(claim, own, tuple(added), amended, finding(name, evidence, own))


def _recorded() -> Evidence:
    return Evidence(load_records("paper"), load_table6())


def verdicts(evidence: Evidence | None = None) -> list[Verdict]:
    """Judge each claim, by default on the recorded runs of the profile `paper` and Table 6."""
    evidence = evidence or _recorded()
    return [_judged(claim, evidence) for claim in CLAIMS]


def _summary(judged: Verdict) -> tuple[str, str, str]:
    amended = f"{judged.amended} (amended; by the rule, {judged.verdict})"
    claim = f"{judged.claim.name}. {judged.claim.statement}"
    return claim, amended if judged.amended else judged.verdict, judged.finding


def _basis(evidence: Evidence) -> str:
    done = {record.run.name for record in evidence.records}
    tabulated = {run.name for run in protocol.table_runs()}
    added = {run.name for run in protocol.runs()} - tabulated
    own, more = (
        f"all {len(names)}" if names <= done else f"{len(names & done)} of the {len(names)}"
        for names in (tabulated, added)
    )
    rest = "" if tabulated | added <= done else " `make reproduce` trains the rest."
    return f"{_BASIS} {own} runs of the paper's tables, and {more} that we added afterwards.{rest}"


def verdicts_markdown(evidence: Evidence | None = None) -> str:
    """Return a Markdown table of claims, verdicts and evidence, above a count of its runs."""
    evidence = evidence or _recorded()
    rows = [_COLUMNS, ("---",) * len(_COLUMNS), *map(_summary, verdicts(evidence))]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", _basis(evidence)])


def verdicts_table(judged: Sequence[Verdict]) -> Tables:
    """Return the same table for a notebook or a terminal."""
    return Tables("", {"": pd.DataFrame(map(_summary, judged), columns=_COLUMNS)}, wrap=True)


def refresh(page: Path) -> None:
    """Replace the table of verdicts in a Markdown file by that of the present records."""
    text = page.read_text(encoding="utf-8")
    table = re.search(rf"^\| Claim \| Verdict \|.*(\n\|.*)*(\n\n{_BASIS}.*)?", text, re.MULTILINE)
    if table is None:
        raise ValueError(f"{page} has no table that begins with '| Claim | Verdict |'.")
    with atomic_write(page) as file:
        file.write((text[: table.start()] + verdicts_markdown() + text[table.end() :]).encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m kp_pinns.study.verdicts", None, refresh.__doc__)
    parser.add_argument("page", type=Path)
    try:
        refresh(parser.parse_args().page)
    except (OSError, ValueError) as error:
        parser.error(str(error))
