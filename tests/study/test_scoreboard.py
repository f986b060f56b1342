"""The scoreboard's references, clock, records and summary."""

import json
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.public import released
from benchmarks.public.__main__ import main
from benchmarks.public.classical import sines
from benchmarks.public.classical.ladders import LADDERS
from kp_pinns.files import pack, write_arrays
from kp_pinns.study import cli, locations
from kp_pinns.study.scoreboard import exact, ours, records, release, verification
from kp_pinns.study.scoreboard import summary as scoreboard
from kp_pinns.study.scoreboard.cases import BUDGET, CASES, CASES_OF, COUNT, STEADY, TRANSIENT
from kp_pinns.study.scoreboard.scoring import Clock, reference, relative_error

BURGERS, WAVE = CASES["burgers"], CASES["wave"]


@pytest.mark.parametrize("name", CASES)
def test_a_case_has_its_points_and_a_reference_well_below_its_target(name):
    case = CASES[name]
    assert reference(case).shape == (COUNT, len(case.fields))
    domain = case.problem().domain
    assert all(np.allclose(domain[c], ends) for c, ends in case.box.items())
    if name in LADDERS:
        assert records.read(records.path_of("classical", case)).curve[-1, 1] < case.target / 10


@pytest.mark.parametrize("name", LADDERS)
def test_a_coarse_classical_solve_has_its_recorded_error(name):
    case, ladder = CASES[name], LADDERS[name]
    record = records.read(records.path_of("classical", case))
    assert record.header["rungs"] == [list(rung) for rung in ladder.rungs]
    error = relative_error(ladder.solver(*ladder.rungs[1])(case.points), reference(case))
    assert error == pytest.approx(record.curve[1, 1], rel=0.2, abs=1e-12)


def test_the_quadrature_of_burgers_has_converged():
    finer = exact.burgers(**BURGERS.points, nodes=1001)[:, None]
    assert relative_error(reference(BURGERS), finer) < 1e-13


def test_a_time_between_frames_is_refused():
    with pytest.raises(ValueError, match="multiples of 0.01"):
        sines.wave(7)({"x": np.array([0.3]), "t": np.array([0.015])})


def test_scoring_is_off_the_clock_and_a_nan_is_no_success():
    def burn(seconds):
        end = time.process_time() + seconds
        while time.process_time() < end:
            pass
        return np.full((COUNT, 1), np.nan)

    clock = Clock(WAVE)
    with clock.running():
        burn(0.05)
        assert clock.note(lambda at: burn(0.3)) == np.inf
        burn(0.05)
    burn(0.3)
    assert 0.1 <= clock.seconds < 0.3


def test_a_first_touch_and_a_lasting_one():
    curve = np.array([[1, 0.5], [2, 0.01], [3, 0.2], [4, 0.05]])
    assert (scoreboard.first_reaches(curve, 0.05), scoreboard.settles(curve, 0.05)) == (2, 4)
    assert scoreboard.first_reaches(curve, 0.001) is scoreboard.settles(curve, 0.01) is None


def test_the_summary_and_a_sample_of_the_records_are_right():
    findings = [verification.check(r, CASES[n]) for r, names in CASES_OF.items() for n in names]
    findings += [verification.check("ours", CASES[name]) for name in ("burgers", "cavity")]
    assert {finding.state for finding in findings} <= {"verified", "missing"}
    assert (
        findings[0].state == findings[-1].state == verification.check_summary().state == "verified"
    )


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KP_PINNS_RESULTS", str(folder))
        assert main(["ours", WAVE.name]) == 0
    return folder


@pytest.fixture
def path(recorded, tmp_path, monkeypatch):
    """Return the one record of a fresh folder of results."""
    monkeypatch.setenv("KP_PINNS_RESULTS", str(shutil.copytree(recorded, tmp_path / "results")))
    return records.path_of("ours", WAVE)


def verify(capsys):
    return cli.main(["verify", "--profile", "public"]), "".join(capsys.readouterr())


def test_a_run_is_recorded_once_and_verified(path, capsys):
    before = path.read_bytes()
    assert records.read(path).header["error"] < WAVE.target
    assert main(["ours", WAVE.name]) == 0
    assert path.read_bytes() == before
    status, text = verify(capsys)
    assert status == 0 and "2 verified" in text


def test_verify_notices_changed_coefficients(path, capsys):
    record, name = records.read(path), "solution/cells.coefficients"
    records.write(path, replace(record, arrays=record.arrays | {name: 1.001 * record.arrays[name]}))
    status, text = verify(capsys)
    assert status == 1 and "wave: mismatch: the error is recorded as" in text


def test_verify_notices_another_budget_a_stray_record_and_an_old_summary(path, capsys):
    record = records.read(path)
    records.write(path, replace(record, header=record.header | {"budget": 600}))
    records.write(records.path_of("ours", WAVE, seed=7), record)
    status, text = verify(capsys)
    assert status == 1
    assert all(f"{name}: stale" in text for name in ("wave", "-seed7", "scoreboard.json"))


def test_verify_notices_a_truncated_record_and_a_newer_one(path, capsys):
    path.write_bytes(path.read_bytes()[:200])
    assert "wave: damaged" in verify(capsys)[1]
    write_arrays(path, pack(records.KIND, records.FORMAT + 1, {}, {}))
    assert "Upgrade kp-pinns" in verify(capsys)[1]


def test_an_installed_package_says_where_the_records_are(monkeypatch, capsys):
    monkeypatch.setattr(locations, "_checkout", lambda: None)
    status, text = verify(capsys)
    assert status == 2 and "in a checkout" in text


def test_trying_records_nothing(path, capsys):
    path.unlink()
    assert main(["try", WAVE.name]) == 0
    assert "meets 1e-07" in capsys.readouterr().out and not path.exists()


def test_a_missing_reference_and_an_unknown_case_are_explained(path, capsys):
    with pytest.raises(ValueError, match="benchmarks.public classical kdv"):
        ours.run(CASES["kdv"])
    with pytest.raises(SystemExit):
        main(["scimba", "kdv"])
    assert "Cases: burgers, schrodinger" in capsys.readouterr().err


def test_a_large_solution_is_rounded_or_replaced_by_its_values_and_still_verifies(path):
    whole = records.read(path)
    assert ours.compact(WAVE, whole) is whole
    rounded = ours.compact(WAVE, whole, records.size(whole) - 1)
    assert rounded.header["unrounded_error"] == whole.header["error"] != rounded.header["error"]
    moved = relative_error(ours.values_of(WAVE, rounded), ours.values_of(WAVE, whole))
    assert moved < WAVE.target / 100
    values = ours.compact(WAVE, whole, 0)
    assert list(values.arrays) == ["values"] and values.header["error"] == whole.header["error"]
    for record in (rounded, values):
        records.write(path, record)
        assert verification.check("ours", WAVE).state == "verified"
        assert ours.keeps_network(records.read(path)) == ours.keeps_network(whole)


def test_a_rounding_that_would_spoil_the_error_is_not_kept(path, monkeypatch):
    whole = records.read(path)
    monkeypatch.setattr(ours, "ROUNDING", 1.0)
    kept = ours.compact(WAVE, whole, records.size(whole) - 1)
    assert list(kept.arrays) == ["values"]
    assert kept.header["error"] == whole.header["error"]


def board():
    return json.loads(scoreboard.content())


def test_a_miss_of_pypde_counts_as_the_budget_and_ours_as_zero(path):
    assert "pypde" not in board()
    run = records.read(path)
    # Our error and py-pde's, as shares of the target. We take 2 s, and it takes 8 s.
    shares = {"wave": (0.5, 0.5), "burgers": (0.5, 2), "kdv": (2, 0.5), "ks_regular": (2, 2)}
    for name, (own, its) in shares.items():
        case = CASES[name]
        header = run.header | {"error": own * case.target, "cpu_seconds": 2}
        records.write(records.path_of("ours", case), replace(run, header=header))
        curve = np.array([[1, 1], [8, its * case.target]])
        records.write(records.path_of("pypde", case), records.Record({}, curve, {}))
    found = board()
    assert [found["cases"][n]["pypde"]["ours_sooner"] for n in shares] == [4, BUDGET / 2, 0, 0]
    assert found["pypde"] == {
        "cases": 4,
        "median": 2,
        "we_are_sooner": 2,
        "we_miss": 2,
        "it_misses": 2,
        "both_meet": 1,
        "median_where_both_meet": 4,
    }


def test_the_groups_of_the_comparison_follow_from_the_domains():
    domains = {name: case.problem().domain for name, case in CASES.items()}
    assert set(STEADY) == {name for name, domain in domains.items() if "t" not in domain}
    assert set(TRANSIENT) == {
        n for n, domain in domains.items() if "t" in domain and len(domain) < 4
    }


def test_the_figures_beside_the_release(path):
    assert "release" not in board()
    today = records.read(path).header | {"cpu_seconds": 1}
    for name, seconds in {"wave": 2, "kdv": 8, "heat_five": 0.5}.items():
        release.add(name, today | {"cpu_seconds": seconds, "error": 1}, today)
    assert board()["release"] == {
        "commit": release.COMMIT,
        "cases": 3,
        "transient": {"cases": 2, "speed_up": 4},
        "steady": {"cases": 0, "speed_up": None},
        "slowest": {"case": "heat_five", "speed_up": 0.5},
        "release": {"cpu_seconds": 10.5, "met": 0},
        "today": {"cpu_seconds": 3, "met": 3},
    }
    finding = verification.check_release()  # All three have the tolerance of wave.
    assert finding.state == "stale" and finding.detail.endswith("--again kdv heat_five")


def test_the_run_beside_the_release_is_our_record_and_is_made_once(path, monkeypatch, capsys):
    old, asked = records.read(path).header | {"cpu_seconds": 99}, []
    monkeypatch.setattr(released, "run", lambda case: asked.append(case.name) or old)
    assert main(["release", WAVE.name]) == main(["release", WAVE.name]) == 0
    pair = release.read()[WAVE.name]
    assert asked == [WAVE.name] and pair["release"]["cpu_seconds"] == 99
    assert pair["today"]["cpu_seconds"] == records.read(path).header["cpu_seconds"]
    status, text = verify(capsys)
    assert status == 0 and "3 verified" in text


@pytest.mark.parametrize(
    ("content", "message"),
    [("{", "is damaged"), ('{"format_version": 2, "cases": {}}', "Upgrade kp-pinns")],
)
def test_a_damaged_comparison_and_a_newer_one_are_explained(path, capsys, content, message):
    release.path().write_text(content)
    assert main(["release", WAVE.name]) == 2 and message in capsys.readouterr().err
    assert verification.check_release().state == "damaged"
