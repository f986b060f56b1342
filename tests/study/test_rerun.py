"""Training one recorded run again."""

import shutil
from dataclasses import replace

import pytest

from kp_pinns.paper.protocol import PROFILE
from kp_pinns.study.cli import main
from kp_pinns.study.locations import results_dir
from kp_pinns.study.records import read_record
from kp_pinns.study.rerun import find_record, side_by_side

RESULTS = results_dir()


@pytest.fixture(autouse=True)
def no_cache_and_no_wake(tmp_path, monkeypatch):
    for name in ("CACHE", "DATA"):
        monkeypatch.setenv(f"KP_PINNS_{name}", str(tmp_path / name.lower()))


def test_a_rerun_trains_afresh_and_leaves_the_record_as_it_is(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(RESULTS / "paper" / "stiff", tmp_path / "results" / "paper" / "stiff")
    monkeypatch.setenv("KP_PINNS_RESULTS", str(tmp_path / "results"))
    path = folder / "inverse-kp0.5-seed1.npz"
    record = read_record(path)
    path.write_bytes(replace(record, scores={**record.scores, "error": 0.5}).to_bytes())
    before = {file: file.read_bytes() for file in folder.iterdir()}

    assert main(["rerun", "stiff", "--case", "inverse", "--method", "kp0.5", "--seed", "1"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    _, again, *others = next(row for row in rows if row[:1] == ["Error"])
    assert 1 / 3 < float(again) / record.scores["error"] < 3
    assert others == ["5.000e-01", "3.95e-04", "±", "1.37e-04"]
    assert next(row for row in rows if row[:1] == ["λ"])[-1] == "-1.99983"
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stiff --case invers --method l2", "no case 'invers'"),
        ("navier_stokes --case inverse --method kp1.5", "It has: kp0.5, l2, rkhs0.5."),
        ("lqg --case forward --method l2 --seed 3", "It has: 0, 1, 2."),
        ("navier_stokes --case inverse --method l2", "kp-pinns data"),
    ],
)
def test_a_run_that_cannot_be_repeated_is_refused(words, message, capsys):
    assert main(["rerun", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_record_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_RESULTS", str(tmp_path))
    with pytest.raises(ValueError, match="is missing. `kp-pinns run stiff --profile paper`"):
        find_record(PROFILE, "stiff", "forward", "l2", 0)


def test_an_added_run_has_its_own_seed_and_the_papers_value_for_its_problem():
    record = find_record(PROFILE, "helmholtz", "forward_authors", "l2")
    shown = side_by_side(record, record)
    assert record.run.seed == 111 and shown.panels[""]["Paper"][0] == "2.99e-03 ± 3.06e-04"
    assert "bit for bit" in shown.notes[0] and "added afterwards" in shown.notes[1]


def test_a_stall_that_does_not_come_back_is_pointed_out():
    stalled, other, third = (
        find_record(PROFILE, "helmholtz", "inverse", "l2", s) for s in range(3)
    )
    assert "Only one of the two stalled" in side_by_side(other, stalled).notes[0]
    assert "stalled" not in side_by_side(other, third).notes[0]
