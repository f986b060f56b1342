"""The rule that judges the claims, on made-up records whose verdicts are known."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from kp_pinns.paper import protocol
from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2
from kp_pinns.paper.printed import printed_tables
from kp_pinns.study.claims import Comparison, Evidence, judge
from kp_pinns.study.commentary import full_grid, missing_runs
from kp_pinns.study.pairing import paired_ratio
from kp_pinns.study.timing import load_table6
from kp_pinns.study.verdicts import refresh, verdicts, verdicts_markdown

RUNS = protocol.table_runs()
NO_TIMINGS = pd.DataFrame()


def record(run, error=1e-3, parameter=None, loss=1e-6):
    parameter = 1.01 * EXPERIMENTS[run.equation].true_value if parameter is None else parameter
    scores = {"error": error, "max_error": error, "parameter": parameter}
    return SimpleNamespace(run=run, scores=scores, loss=loss)


def words(records, timings=NO_TIMINGS):
    return {v.claim.name: v.verdict for v in verdicts(Evidence(records, timings))}


def test_the_papers_own_numbers_would_pass():
    rows = printed_tables().fillna({"nu": 0}).set_index(["equation", "method", "nu"])
    records = []
    for run in RUNS:
        row = rows.loc[run.equation, run.method.name, run.method.nu or 0]
        records.append(record(run, row[f"{run.case}_error"], row["parameter"]))
    timings = load_table6().eval("kp = paper_kp").eval("dense_axes = paper_dense")
    found = words(records, timings)
    assert [found[f"C{n}"] for n in range(1, 7)] == ["holds"] * 6


def test_methods_that_are_all_alike_support_no_claim_of_a_difference():
    timings = load_table6().eval("dense_axes = kp")
    found = words([record(run) for run in RUNS], timings)
    assert [found.pop("C1"), found.pop("C7")] == ["holds", "holds"]
    assert set(found.values()) == {"does not hold"}


def test_a_small_loss_with_a_large_error_counts_against_the_bound():
    def judged(*equations):
        return words([record(r, loss=1e-14 if r.equation in equations else 1) for r in RUNS])["C7"]

    assert judged("lqg") == "holds in part"
    assert judged("stiff", "helmholtz", "lqg") == "does not hold"


def test_too_few_runs_give_no_verdict():
    nothing = Evidence([], NO_TIMINGS)
    assert set(words([]).values()) == {"too few runs to tell"}
    assert verdicts_markdown(nothing).count("| too few runs to tell | No comparison has") == 7
    assert "not run yet" in repr(verdicts(nothing)[0].table())
    found = words([record(run) for run in RUNS if run.seed < 2])
    assert {found[f"C{n}"] for n in range(1, 6)} == {"too few runs to tell"}


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.lists(st.floats(1e-9, 1e3), min_size=7, max_size=7))
def test_a_ratio_is_the_geometric_mean_over_shared_seeds(errors):
    def cell(method):
        return [
            r for r in RUNS if (r.equation, r.case, r.method) == ("helmholtz", "inverse", method)
        ]

    records = list(map(record, cell(KP[0])[:4] + cell(L2)[1:4], errors))
    found = Evidence(records, NO_TIMINGS).ratio("helmholtz", "inverse", L2, KP[0])
    assert found.runs == 3
    assert found.value == pytest.approx((math.prod(errors[4:]) / math.prod(errors[1:4])) ** (1 / 3))


@pytest.mark.parametrize(
    ("tests", "verdict"),
    [
        ("yyyyn", "holds"),
        ("yyyn", "holds in part"),
        ("ynnn", "holds in part"),
        ("ynnnn", "does not hold"),
        ("yyy--", "holds"),
        ("yy--", "too few runs to tell"),
    ],
)
def test_the_thresholds(tests, verdict):
    made = [Comparison("", "", 2 if t == "-" else 3, 0.5 if t == "n" else 2, low=1) for t in tests]
    assert judge(made) == verdict


def judged(records):
    return {v.claim.name: v for v in verdicts(Evidence(records, load_table6()))}


@pytest.mark.parametrize("count", [2, 3, 20])
def test_the_interval_is_scipys_for_paired_logarithms(count):
    above, below = np.random.default_rng(count).lognormal(size=(2, count))
    expected = stats.ttest_rel(np.log(above), np.log(below)).confidence_interval(0.95)
    assert paired_ratio(above, below)[2:] == pytest.approx(np.exp(expected))


@pytest.mark.parametrize("above", [[], [2.0], [2.0, math.inf, 1.0], [0.0, 1.0]])
def test_too_few_or_infinite_errors_give_no_interval(above):
    found = paired_ratio(above, [1.0] * len(above))
    assert found.runs == len(above) and math.isnan(found.lower) and math.isnan(found.upper)


def test_added_runs_change_the_sentences_and_no_comparison_of_the_rule():
    tabulated = [record(run) for run in RUNS]
    added = [record(r, 1.0 if r.method == L2 else 1e-3, loss=1e-20) for r in protocol.runs()]
    added = [own for own in added if "_" in own.run.case]
    before, after = judged(tabulated), judged(tabulated + added)
    assert all(repr(before[name].comparisons) == repr(after[name].comparisons) for name in before)
    assert before["C2"].finding.startswith("KP clearly beat the ordinary loss on none of the four")
    assert after["C2"].finding.startswith("KP clearly beat the ordinary loss on one of the four")
    assert after["C2"].added[0].value == pytest.approx(1000 ** (17 / 20))


def test_a_method_is_ahead_only_where_its_whole_interval_says_so():
    l2 = {"stiff": [0.5, 0.5, 0.4], "helmholtz": [3, 3, 3, 4, 4], "lqg": [100, 0.1, 100]}
    runs = [run for run in RUNS if run.equation in l2]
    found = judged([record(r, l2[r.equation][r.seed] if r.method == L2 else 1) for r in runs])
    assert found["C2"].finding == (
        "KP clearly beat the ordinary loss on one of the three equations, and lost on one. The "
        "ordinary loss's error, over KP's, is 0.46 on Stiff, 3.4 on Helmholtz and 10 on LQG. On "
        "LQG, that may be chance."
    )


@pytest.mark.parametrize(("control", "fate"), [([2, 0.5, 1, 1, 1], "goes"), (5 * [3], "stays")])
def test_a_lead_on_helmholtz_is_shown_with_its_control(control, fate):
    def made(run):
        if run.method != L2:
            return record(run, 1)
        return record(run, control[run.seed] if run.case == "forward_edges" else 3 + run.seed / 9)

    runs = [r for r in protocol.runs() if r.equation == "helmholtz" and "forward" in r.case]
    assert f"lead on Helmholtz {fate} when" in judged(list(map(made, runs)))["C2"].finding


@pytest.mark.parametrize(
    ("errors", "shown"),
    [
        ([30, 0.1, 30, 0.1, 30], "not confirmed (amended; by the rule, holds in part)"),
        ([3, 3, 4, 4, 4], "holds in part"),
    ],
)
def test_a_part_that_holds_only_within_the_noise_is_not_confirmed(errors, shown):
    def made(run):
        ahead = run.method == L2 and run.equation in ("helmholtz", "lqg")
        return record(run, errors[run.seed] if ahead else 1)

    text = verdicts_markdown(Evidence(list(map(made, RUNS)), NO_TIMINGS))
    assert f"on forward problems | {shown} |" in text


def test_the_amendments_name_where_a_claim_holds_and_keep_the_rules_word():
    def made(run):
        failing = (run.equation, run.method) == ("lqg", ("sobolev", 3))
        return record(run, 1.0 if failing else 1e-3, loss=1e-14 if run.equation == "lqg" else 1)

    found = judged(list(map(made, RUNS)))
    assert found["C4"].amended == "holds only on LQG at order 3"
    assert found["C7"].amended == "holds where the theorems apply"
    assert [found["C4"].verdict, found["C7"].verdict] == ["does not hold", "holds in part"]
    broken = judged([record(run, loss=1e-14) for run in RUNS])
    assert broken["C7"].amended == "does not hold where the theorems apply"


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(0, 2**32), st.floats(0, 1))
def test_any_subset_of_the_runs_gives_one_whole_sentence_for_each_claim(seed, share):
    random = np.random.default_rng(seed)
    kept = [run for run in protocol.runs() if random.uniform() < share]
    for verdict in judged([record(r, *random.lognormal(size=3)) for r in kept]).values():
        assert verdict.finding[0].isupper() and verdict.finding.endswith(".")
        assert not {"nan", "()", ""} & set(verdict.finding.split(" "))
        assert verdict.verdict in repr(verdict.table())


def test_the_runs_are_counted_and_the_missing_ones_named():
    every = list(map(record, protocol.runs()))
    whole = verdicts_markdown(Evidence(every, NO_TIMINGS))
    assert whole.endswith(
        "all 238 runs of the paper's tables, and all 128 that we added afterwards."
    )
    assert "No run is missing" in repr(missing_runs(every))
    gone = ("lqg/forward-l2-seed2", "lqg/forward-kp0.5-seed2", "stiff/inverse_extra-l2-seed7")
    some = [own for own in every if own.run.name not in gone]
    text = verdicts_markdown(Evidence(some, NO_TIMINGS))
    assert "236 of the 238" in text and "127 of the 128" in text and "make reproduce" in text
    assert missing_runs(some).panels[""].values.tolist() == [
        ["Stiff", "inverse_extra", "L2", "7"],
        ["LQG", "forward", "KP 1/2, L2", "2"],
    ]


def test_the_full_grid_is_compared_with_the_smaller_one_on_shared_seeds_only():
    errors = {"inverse": [2, 8, 1000], "inverse_full": [1, 9]}
    own = [r for r in protocol.runs() if (r.equation, r.method) == ("lqg", ("sobolev", 1))]
    made = [record(r, errors[r.case][r.seed]) for r in own if errors.get(r.case, [])[r.seed :]]
    for each in made:
        each.iterations = 4 if each.scores["error"] == 9 else 10_000
    assert full_grid(Evidence(made, NO_TIMINGS), "lqg") == (
        "At order 1 the error is 3.0 on the full grid, against 4.0 on the smaller one (geometric "
        "means of 2 seeds; stalled at the start: 1 on the full grid, 0 on the smaller). Order 2 "
        "has no run on the full grid yet."
    )


def test_refresh_replaces_the_table_and_nothing_else(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n\n| Claim | Verdict |\n|---|---|\n| C1 | old |\n\n| Other |\n")
    refresh(page)
    refresh(page)
    assert page.read_text("utf-8") == f"Before\n\n{verdicts_markdown()}\n\n| Other |\n"
    page.write_text("No table")
    with pytest.raises(ValueError, match="no table"):
        refresh(page)
    assert page.read_text() == "No table"
