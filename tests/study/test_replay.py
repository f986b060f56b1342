"""Replaying the first steps of records, and what is said of the result."""

import json
import shutil
from dataclasses import replace

import pytest
from tiny_profile import tiny_profile, tiny_run

from kp_pinns.files import atomic_write
from kp_pinns.paper.protocol import PROFILE as PAPER
from kp_pinns.paper.wake import load_wake
from kp_pinns.study import replay
from kp_pinns.study.cli import main
from kp_pinns.study.locations import results_dir
from kp_pinns.study.records import read_record
from kp_pinns.study.replay import (
    history_hash,
    read_replay,
    replay_markdown,
    replay_profile,
    replay_record,
    write_replay,
)
from kp_pinns.study.store import load_records, record_path
from kp_pinns.study.training import train_record

RESULTS = results_dir()
RUNS = [tiny_run(seed, iterations=30) for seed in range(3)]
PROFILE = tiny_profile(*RUNS)
LOSS, ESTIMATE = 2, 3  # Columns of a history


@pytest.fixture
def empty(tmp_path, monkeypatch):
    for name in ("RESULTS", "CACHE", "DATA"):
        monkeypatch.setenv(f"KP_PINNS_{name}", str(tmp_path / name.lower()))
    return tmp_path


@pytest.fixture
def records(empty, monkeypatch):
    monkeypatch.setattr(replay, "NUDGES", 5)
    return [keep(train_record(PROFILE, run)) for run in RUNS]


def keep(record, profile=PROFILE):
    with atomic_write(record_path(profile, record.run)) as file:
        file.write(record.to_bytes())
    return record


def with_history(record, history):
    return replace(record, arrays={**record.arrays, "solution/history": history})


def altered(record, step, column=LOSS):
    history = record.arrays["solution/history"].copy()
    history[step, column] *= 1 + 1e-5
    return with_history(record, history)


def recorded(name):
    return read_record(RESULTS / "paper" / f"{name}.npz")


def test_a_new_record_is_replayed_exactly(records):
    found = replay_record(PROFILE, records[0])
    assert (found.agrees, found.difference, found.steps) == (True, 0.0, 10)


@pytest.mark.parametrize("step", [0, 1, 10])
def test_an_altered_loss_is_found_and_not_blamed_on_rounding(records, step):
    found = replay_record(PROFILE, altered(records[0], step))
    assert found.parts_at == step and found.unexplained
    assert found.difference == pytest.approx(1e-5, rel=0.01)


def test_an_altered_estimate_is_found(monkeypatch):
    monkeypatch.setattr(replay, "NUDGES", 1)
    record = altered(recorded("stiff/inverse-kp0.5-seed0"), 3, ESTIMATE)
    assert replay_record(PAPER, record).parts_at == 3


def test_a_record_that_stops_sooner_or_later_than_its_replay_differs(records):
    cut = with_history(records[0], records[0].arrays["solution/history"][:5])
    shorter_replay = replace(records[0], run=tiny_run(0, iterations=4))
    for record in (cut, shorter_replay):
        found = replay_record(PROFILE, record)
        assert (found.parts_at, found.difference) == (5, None)


def test_the_control_knows_a_first_step_that_rounding_decides():
    found = replay_record(PAPER, altered(recorded("stiff/inverse_extra-kp0.5-seed12"), 1))
    assert found.parts_at == 1 and found.sensitive and not found.unexplained


@pytest.mark.parametrize(("same_code", "again"), [(True, [2]), (False, [0, 1, 2])])
def test_an_interrupted_replay_resumes_with_the_same_code(records, monkeypatch, same_code, again):
    def interrupt(profile, record):
        if record.run.seed == 2:
            raise KeyboardInterrupt
        return replay_record(profile, record)

    def count(profile, record):
        seeds.append(record.run.seed)
        return replay_record(profile, record)

    monkeypatch.setattr(replay, "replay_record", interrupt)
    with pytest.raises(KeyboardInterrupt):
        replay_profile(PROFILE)
    seeds = []
    monkeypatch.setattr(replay, "replay_record", count)
    if not same_code:
        monkeypatch.setattr(replay, "source_hash", lambda profile: "other")
    assert len(replay_profile(PROFILE)[0].records) == 3 and seeds == again
    replay_profile(PROFILE)
    assert seeds == [*again, 0, 1, 2]


def test_the_file_survives_and_a_damaged_or_newer_one_is_refused(records, empty):
    found, path = replay_profile(PROFILE)[0], empty / "replay.json"
    write_replay(found, path)
    assert read_replay(path) == found
    content = path.read_text()
    path.write_text(json.dumps(json.loads(content) | {"version": 2}))
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        read_replay(path)
    path.write_text(content[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_replay(path)


def test_the_summary_names_what_differs_and_does_not_count_a_replaced_record(records):
    keep(replace(records[0], commit="abc+changes"))
    keep(replace(altered(records[1], 0), commit="abc+changes"))
    keep(replace(records[2], commit="abc"))
    found = replay_profile(PROFILE)[0]
    text = replay_markdown(found, PROFILE)
    assert "2 of the 3 records agree" in text and "Of the 2 that" in text and "1 agree." in text
    assert f"| `{RUNS[1].name}` | 0 | 1.0e-05 | **no** |" in text and "changed since" not in text
    keep(altered(records[2], 20))
    text = replay_markdown(replace(found, source="other"), PROFILE)
    assert "1 of the 3 records agree" in text and "replaced since: 1" in text
    assert "changed since" in text


def test_the_command_passes_then_fails_on_an_altered_record(empty, capsys):
    names = ["stiff/forward-l2-seed0", "navier_stokes/inverse-l2-seed0"]
    record, _ = (keep(recorded(name), PAPER) for name in names)
    assert main(["replay", "--output", str(empty / "out.json")]) == 0
    said = capsys.readouterr().out
    assert "1 of 1 records agree" in said and "1 without the wake" in said and "364 missing" in said
    assert list(read_replay(empty / "out.json").records) == names[:1]
    keep(altered(record, 0), PAPER)
    assert main(["replay", "stiff"]) == 1
    assert "forward-l2-seed0: differs from step 0 (1.0e-05): unexplained" in capsys.readouterr().out


def test_the_command_refuses_a_bad_output_and_fails_without_records(empty, capsys):
    path = shutil.copy(RESULTS / "paper" / "stiff" / "forward-l2-seed0.npz", empty)
    assert main(["replay", "--output", str(path)]) == 2
    assert "ends in .json" in capsys.readouterr().err
    assert main(["replay", "--output", str(empty / "out.json")]) == 1
    assert not (empty / "out.json").exists()


def test_the_present_code_replays_a_record_of_each_problem():
    have_wake = load_wake() is not None
    sample = [
        record
        for record in load_records(PAPER)
        if record.run.name.endswith(("forward-kp0.5-seed0", "inverse-kp0.5-seed0"))
        and (have_wake or not record.run.needs_wake)
    ]
    assert len(sample) == 6 + 2 * have_wake
    assert [own.run.name for own in sample if replay_record(PAPER, own).unexplained] == []


def test_the_committed_replay_is_of_every_record_and_of_committed_code():
    kept = read_replay(RESULTS / "replay.json")
    hashes = {record.run.name: history_hash(record) for record in load_records(PAPER)}
    advice = "Run: kp-pinns replay --output results/replay.json"
    assert {name: own.history for name, own in kept.records.items()} == hashes, advice
    assert kept.commit and "+changes" not in kept.commit
