"""The committed records, and the tables, figures and commands that read them."""

import io
import math
import shutil
import statistics
from dataclasses import replace
from importlib.metadata import version

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from kp_pinns.paper import fast
from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2
from kp_pinns.paper.printed import printed_tables
from kp_pinns.paper.wake import load_wake
from kp_pinns.study import commentary, figures
from kp_pinns.study.cli import main
from kp_pinns.study.display import Tables
from kp_pinns.study.locations import results_dir
from kp_pinns.study.profiles import NAMES, get_profile
from kp_pinns.study.records import read_record
from kp_pinns.study.store import folder, load_records, look_up, record_path
from kp_pinns.study.tables import cells, our_values, results_table, significant
from kp_pinns.study.verification import mismatches

RECORDED = [name for name in NAMES if get_profile(name).recorded]
RESULTS = results_dir()


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """No records, no cache and no wake."""
    for name in ("RESULTS", "CACHE", "DATA"):
        monkeypatch.setenv(f"KP_PINNS_{name}", str(tmp_path / name.lower()))
    return tmp_path


@pytest.fixture
def stiff_only(empty):
    return shutil.copytree(RESULTS / "paper" / "stiff", empty / "results" / "paper" / "stiff")


@pytest.mark.parametrize("name", RECORDED)
def test_no_record_is_stale_and_a_sample_gives_its_errors_again(name):
    profile = get_profile(name)
    current = {record_path(profile, record.run): record for record in load_records(profile)}
    assert set(folder(profile).glob("*/*.npz")) == set(current)
    have_wake = load_wake() is not None
    usable = [record for record in current.values() if have_wake or not record.run.needs_wake]
    sample = {(record.run.equation, record.run.case == "inverse"): record for record in usable}
    assert sample
    for record in list(sample.values())[:8]:
        assert mismatches(profile, record) == [], record.run.name


def test_the_results_stay_small():
    def size(folder):
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())

    scoreboard = size(RESULTS / "public")  # Its records are not in the wheel.
    study = size(RESULTS / "losses")
    assert size(RESULTS) - scoreboard - study < 15e6
    assert study < 3e6
    assert scoreboard < 20e6


def test_the_csv_has_the_printed_columns_with_the_records_means(capsys):
    assert main(["table", "stiff", "--profile", "paper", "--csv"]) == 0
    ours, printed = pd.read_csv(io.StringIO(capsys.readouterr().out)), printed_tables()
    assert list(ours)[: printed.shape[1]] == list(printed)
    pd.testing.assert_frame_equal(ours.iloc[:, :4], printed.iloc[:10, :4])
    paths = sorted((RESULTS / "paper" / "stiff").glob("inverse-l2-*.npz"))
    errors, estimates = ([read_record(p).scores[s] for p in paths] for s in ("error", "parameter"))
    row = ours.iloc[3]
    assert row["inverse_runs"] == row["forward_runs"] == len(paths) == 3
    assert row["inverse_error"] == pytest.approx(statistics.mean(errors))
    assert row["inverse_se"] == pytest.approx(statistics.stdev(errors) / math.sqrt(3))
    assert row["parameter"] == pytest.approx(statistics.mean(estimates), abs=1e-12)


@pytest.mark.parametrize("equation", EXPERIMENTS)
def test_a_table_prints_every_row_without_any_record(empty, equation, capsys):
    assert main(["table", equation, "--profile", "paper"]) == 0
    text, experiment = capsys.readouterr().out, EXPERIMENTS[equation]
    assert text.startswith(f"Table {experiment.table}:")
    assert text.count("not run yet") == 3 * len(experiment.methods)
    assert ("†" in text) == (equation in ("helmholtz", "lqg"))
    assert "not been run yet" in commentary.sentences(equation)["agreement"]


def test_a_table_shows_the_papers_standard_errors_as_the_papers():
    table = results_table("navier_stokes", "paper")
    forward, inverse, _ = (panel["Paper"][1] for panel in table.panels.values())
    assert (forward, inverse) == ("3.97e-01 ± 1.18e-01", "1.40e-01 ± 5.46e-02")
    assert "the paper's standard error" in table.notes[0]


def test_the_command_gives_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"kp-pinns {version('kp-pinns')}\n"


def test_a_table_counts_diverged_and_stale_runs(stiff_only):
    paper, runs = get_profile("paper"), cells("stiff", "paper")["forward", L2].runs
    first, second = (look_up(paper, run)[1] for run in runs[:2])
    diverged = replace(first, status="diverged", scores={"error": 30.0})
    record_path(paper, runs[0]).write_bytes(diverged.to_bytes())
    stale = replace(second, run=replace(runs[1], settings={}))
    record_path(paper, runs[1]).write_bytes(stale.to_bytes())
    text = repr(results_table("stiff", "paper"))
    assert "1.50e+01 ± 1.5e+01" in text and "2 of 3, 1 diverged" in text and "(1 stale)" in text
    assert "L2, forward" in repr(commentary.far_cells("stiff"))


def test_without_the_wake_the_fast_table_is_not_called_table_5(empty):
    text = repr(results_table("navier_stokes", "fast"))
    assert "Taylor–Green" in text and "kp-pinns data" in " ".join(text.split())
    assert "Table 5" not in text and "Paper" not in text
    assert our_values("navier_stokes", "fast")["table"].isna().all()


def test_the_fast_profile_has_every_cell_and_its_methods_share_their_settings(empty):
    assert len(fast.runs()) == 2 * len(printed_tables()) + 10 + 3
    for equation in EXPERIMENTS:
        found = cells(equation, "fast")
        for (case, method), cell in found.items():
            if cell.settings.get("reduced"):
                assert method.name == "sobolev"
            else:
                assert cell.settings == found[case, KP[0]].settings


@pytest.mark.parametrize("with_records", [True, False])
def test_figure_1_shows_seed_0_or_says_that_it_is_missing(with_records, request):
    request.getfixturevalue("stiff_only" if with_records else "empty")
    plt.switch_backend("agg")
    figure = figures.figure_1()
    estimate = figure.axes[1]
    if with_records:
        record = cells("stiff", "paper")["inverse", KP[1]].records[0]
        assert estimate.lines[-1].get_ydata()[-1] == record.scores["parameter"]
    else:
        assert [text.get_text() for text in estimate.texts] == ["not run yet"]
    plt.close(figure)


def test_every_run_of_the_protocol_has_a_current_record():
    assert [record.run.name for record in load_records("paper")] == [
        run.name for run in get_profile("paper").runs()
    ]


def legend_of(figure):
    return [text.get_text() for text in figure.axes[-1].get_legend().get_texts()]


def test_the_overview_has_a_point_for_every_cell_and_hollow_ones_where_runs_are_missing(stiff_only):
    (stiff_only / "forward-l2-seed1.npz").unlink()
    plt.switch_backend("agg")
    figure = figures.ours_against_printed()
    points = [line for line in figure.axes[0].lines if line.get_marker() != "None"]
    assert [line.get_xdata()[0] for line in points] == list(printed_tables()["forward_error"])
    ours = [line.get_ydata()[0] for line in points[:10]]
    assert ours == list(our_values("stiff", "paper")["forward_error"])
    hollow = [line.get_markerfacecolor() == "none" for line in points[:10]]
    assert hollow == [method == L2 for method in EXPERIMENTS["stiff"].methods]
    assert "some runs missing" in legend_of(figure)
    plt.close(figure)


def test_the_overview_of_the_committed_records_speaks_of_no_missing_runs():
    plt.switch_backend("agg")
    figure = figures.ours_against_printed()
    assert "KP" in legend_of(figure) and "some runs missing" not in legend_of(figure)
    plt.close(figure)


def test_the_added_runs_are_shown_and_counted_or_said_to_be_missing(stiff_only):
    drawn = read_record(stiff_only / "forward_authors-l2-seed123.npz").scores["error"]
    (stiff_only / "forward_authors-kp0.5-seed123.npz").unlink()
    (stiff_only / "forward_extra-l2-seed7.npz").unlink()
    shown = commentary.authors_draws("stiff").panels[""]["Their draw"]
    assert list(shown[:2]) == ["not run yet", f"{drawn:.2e}"]
    counts = commentary.coverage(load_records("paper")).panels[""]["Stiff"]
    assert list(counts) == ["30 of 30", "30 of 30", "67 of 68", "3 of 4", "", ""]
    assert "over 19 seeds" in commentary.sentences("stiff")["forward"]


def test_verify_passes_then_fails_on_a_changed_record(stiff_only, capsys):
    assert main(["verify", "stiff"]) == 0
    assert "paper: 132 verified" in capsys.readouterr().out
    path = stiff_only / "inverse-kp0.5-seed1.npz"
    record = read_record(path)
    path.write_bytes(replace(record, scores={**record.scores, "parameter": -2.0}).to_bytes())
    assert main(["verify", "stiff"]) == 1
    assert "inverse-kp0.5-seed1: mismatch: parameter" in capsys.readouterr().out


def test_verify_fails_when_there_is_nothing_to_verify(empty):
    assert main(["verify", "--profile", "paper"]) == 1


def test_run_trains_nothing_that_is_recorded(stiff_only, capsys):
    assert main(["run", "stiff", "--profile", "paper"]) == 0
    assert "0 runs trained, 132 already done" in capsys.readouterr().out


def test_run_says_how_to_get_the_wake_that_it_needs(empty, capsys):
    assert main(["run", "navier_stokes", "--profile", "paper"]) == 1
    assert "22 runs were left out" in (said := capsys.readouterr().out) and "kp-pinns data" in said


def test_a_corrupt_wake_is_an_error_and_no_reason_to_fall_back(empty, capsys):
    (empty / "data").mkdir()
    for name in ("NS_ic.csv", "2s_NS_bc.csv", "2s_noise_free_NS_in_col.csv"):
        (empty / "data" / name).write_text("x,y,t,u,v\n")
    assert main(["run", "navier_stokes"]) == 2
    assert "corrupt" in capsys.readouterr().err


def test_an_unknown_equation_is_named(empty, capsys):
    assert main(["run", "heat"]) == 2
    assert "no equation 'heat'" in capsys.readouterr().err


def test_tables_escape_their_text():
    page = Tables("<a>", {"<b>": pd.DataFrame({"<c>": ["<d>"]})}, ["<e>"])._repr_html_()
    assert all(f"&lt;{letter}&gt;" in page for letter in "abcde")


def test_ratios_have_two_digits():
    ratios = [0.00314, 0.996, 9.96, 1234, 2e-5, math.inf, math.nan]
    assert list(map(significant, ratios)) == ["0.0031", "1.0", "10", "1200", "2.0e-05", "inf", ""]
