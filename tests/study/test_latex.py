"""Tables as LaTeX."""

import re

import pandas as pd
import pytest

from kp_pinns.paper.experiments import EXPERIMENTS
from kp_pinns.study.cli import main
from kp_pinns.study.display import Tables
from kp_pinns.study.latex import escape, to_latex
from kp_pinns.study.tables import our_values


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("5 % of a_b & #{$}", r"5 \% of a\_b \& \#\{\$\}"),
        (r"\x^~", r"\textbackslash{}x\textasciicircum{}\textasciitilde{}"),
        ("`run navier_stokes --jobs`", r"\texttt{run navier\_stokes -{}-jobs}"),
        ("Gauss–Newton, 3×4 †", r"Gauss--Newton, 3$\times$4 \dag{}"),
    ],
)
def test_text_is_escaped(text, source):
    assert escape(text) == source


def test_every_part_of_a_table_is_escaped():
    source = to_latex(Tables("a%", {"b%": pd.DataFrame({"c%": ["d%"]})}, ["e%"]))
    assert all(rf"{letter}\%" in source for letter in "abcde")


def test_a_row_has_the_papers_values_and_ours(capsys):
    assert main(["table", "stiff", "--profile", "paper", "--latex"]) == 0
    rows = [row.split(" & ") for row in capsys.readouterr().out.splitlines() if row[:2] == "L2"]
    assert [row[1] for row in rows] == [
        r"$3.31 \times 10^{-4} \pm 4.13 \times 10^{-5}$",
        r"$3.32 \times 10^{-4} \pm 1.34 \times 10^{-4}$",
        "$-1.99995$",
    ]
    digits, exponent = re.match(r"\$(\S+) \\times 10\^\{(\S+)\}", rows[0][2]).groups()
    ours = our_values("stiff", "paper")["forward_error"][3]
    assert float(f"{digits}e{exponent}") == pytest.approx(ours, rel=5e-3)


@pytest.mark.parametrize("profile", ["paper", "fast"])
@pytest.mark.parametrize("equation", EXPERIMENTS)
def test_every_table_is_ascii_with_closed_groups(equation, profile, tmp_path, monkeypatch, capsys):
    for name in ("CACHE", "DATA"):
        monkeypatch.setenv(f"KP_PINNS_{name}", str(tmp_path))
    assert main(["table", equation, "--profile", profile, "--latex"]) == 0
    source = capsys.readouterr().out
    assert source.isascii() and source.count("{") == source.count("}")
    assert not re.search(r"(?<!\\)[_%#]", source)
    tabulars = re.findall(r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular\}", source, re.DOTALL)
    assert len(tabulars) >= 3
    for alignment, body in tabulars:
        assert {row.count("&") + 1 for row in body.split(r"\\")[:-1]} == {len(alignment)}
