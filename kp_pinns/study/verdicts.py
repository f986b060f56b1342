"""The verdicts on the paper's claims, computed from the records."""

from __future__ import annotations

from dataclasses import dataclass

from kp_pinns.study.claims import CLAIMS, Claim, Comparison, Evidence, judge
from kp_pinns.study.store import load_records
from kp_pinns.study.timing import load_table6


@dataclass(frozen=True)
class Verdict:
    """A claim with its comparisons."""

    claim: Claim
    comparisons: tuple[Comparison, ...]

    @property
    def verdict(self) -> str:
        """One of "holds", "holds in part", "does not hold" and "too few runs to tell"."""
        return judge(self.comparisons)

    @property
    def tally(self) -> str:
        """How many comparisons support the claim, and how many have too few runs to count."""
        counted = sum(comparison.counts for comparison in self.comparisons)
        supporting = sum(comparison.supports for comparison in self.comparisons)
        waiting = len(self.comparisons) - counted
        return f"{supporting} of {counted}" + (f"; {waiting} lack runs" if waiting else "")


def verdicts(evidence: Evidence | None = None) -> list[Verdict]:
    """Judge each claim, by default on the recorded runs of the profile `paper` and Table 6."""
    evidence = evidence or Evidence(load_records("paper"), load_table6())
    return [Verdict(claim, tuple(claim.compare(evidence))) for claim in CLAIMS]


def verdicts_markdown(evidence: Evidence | None = None) -> str:
    """Return the verdicts as a Markdown table with a row for each claim."""
    rows = [
        f"| **{v.claim.name}** {v.claim.statement} | {v.verdict} | {v.tally} |"
        for v in verdicts(evidence)
    ]
    return "\n".join(["| Claim | Verdict | Comparisons in favour |", "|---|---|---|", *rows])
