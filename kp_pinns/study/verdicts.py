"""The verdicts on the paper's claims, computed from the records."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from kp_pinns.study.claims import CLAIMS, Claim, Comparison, Evidence, judge
from kp_pinns.study.display import Tables, in_words
from kp_pinns.study.store import load_records
from kp_pinns.study.tables import NOT_RUN, significant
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
        if not counted:
            return "none counts yet"
        return f"{supporting} of {counted}" + (f"; {waiting} more lack runs" if waiting else "")

    def table(self) -> Tables:
        """Return the verdict above its comparisons, and the rule below them."""
        rows = pd.DataFrame([_row(comparison) for comparison in self.comparisons])
        title = f"Verdict: {self.verdict}. Comparisons in favour: {self.tally}."
        return Tables(title, {"": rows}, [f"The rule. {self.claim.rule}"])


def _row(comparison: Comparison) -> dict[str, str]:
    low, high = comparison.low, comparison.high
    asked = f"≥ {low:g}" if math.isinf(high) else f"{low:.2g} to {high:g}" if low else f"≤ {high:g}"
    outcome = "yes" if comparison.supports else "no" if comparison.counts else "too few runs"
    value = significant(comparison.value, 3)
    if value and float(value) in (low, high):  # Show on which side of the threshold it lies.
        value = significant(comparison.value, 5)
    return {
        "Problem": comparison.problem,
        "Quantity": comparison.quantity,
        "Value": value if comparison.runs else NOT_RUN,
        "In favour": outcome,
        "Needs": asked,
        "Runs": str(comparison.runs),
    }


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


def verdicts_table(judged: Sequence[Verdict]) -> Tables:
    """Return the same table for a notebook or a terminal."""
    rows = [(f"{v.claim.name}: {v.claim.statement}", v.verdict, v.tally) for v in judged]
    columns = ["Claim", "Verdict", "Comparisons in favour"]
    return Tables("", {"": pd.DataFrame(rows, columns=columns)}, wrap=True)


def verdicts_sentence(judged: Sequence[Verdict]) -> str:
    """Return the verdicts in a sentence or two."""
    phrases = {
        "holds": ("{} holds.", "{} hold."),
        "holds in part": ("{} holds in part.", "{} hold in part."),
        "does not hold": ("{} does not hold.", "{} do not hold."),
        "too few runs to tell": ("For {} there are too few runs to tell.",) * 2,
    }
    groups = {word: [v.claim.name for v in judged if v.verdict == word] for word in phrases}
    return " ".join(
        phrases[word][len(names) > 1].format(in_words(names))
        for word, names in groups.items()
        if names
    )
