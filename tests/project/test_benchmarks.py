"""The benchmarks' bookkeeping, and that rivals compute the same thing. No time is judged."""

import json
import os
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats

if sys.platform == "win32":
    pytest.skip("The benchmarks need a Unix.", allow_module_level=True)

from benchmarks import course, kernel_loss, norms, record, resuming, steps
from benchmarks.__main__ import benchmarks, main
from benchmarks.problems import further_odes
from benchmarks.report import summary
from kp_core import matern
from kp_pinns.paper.samples import Samples
from kp_pinns.study.locations import results_dir


def test_the_ordinary_pinns_agree_with_both_engines():
    assert steps.helmholtz_step(12, rounds=1)["difference"] < 1e-9
    assert steps.navier_stokes_step((4, 3, 3), rounds=1)["difference"] < 1e-9


def test_the_dense_twin_of_the_loss_is_the_loss_where_that_is_exact():
    measured = kernel_loss.closeness(sizes=(100,), coordinates=(2, 5))
    for case in measured["cases"]:
        assert list(case["factors"].values()) == pytest.approx(4 * [1], rel=1e-8)
    assert [row.met for row in summary({"loss_closeness": {"values": measured}})] == [True, None]


def test_a_wrong_norm_stops_the_benchmark(monkeypatch):
    assert len(norms.against_dense(40, rounds=1)["cases"]) == 6
    monkeypatch.setattr(norms, "_kp", lambda *arguments: 1.05 * norms._dense(*arguments))
    with pytest.raises(ArithmeticError):
        norms.against_dense(40, rounds=1)
    with pytest.raises(ArithmeticError):
        norms.scaling((10, 100), rounds=1)


def test_our_log_likelihood_is_that_of_the_normal_distribution():
    x, y = norms._samples(300)
    normal = stats.multivariate_normal(cov=matern(x[:, None] - x, 1.5) + 0.01 * np.eye(300))
    assert norms._log_likelihood(x, y, 1.5, 0.01) == pytest.approx(normal.logpdf(y), rel=1e-10)


def test_celerite2_is_timed_only_on_the_same_work(monkeypatch):
    pytest.importorskip("celerite2")
    rows = summary({"celerite2": {"values": norms.against_celerite2((1000,), rounds=1)}})
    assert [row.target for row in rows] == 4 * ["≥ 1×"] + 2 * [""]
    monkeypatch.setattr(norms.KernelPacket, "log_determinant", 0.0)
    with pytest.raises(ArithmeticError):
        norms.against_celerite2((1000,), rounds=1)


@pytest.mark.parametrize("module", ["deepxde_peer", "public.rivals.with_deepxde"])
def test_deepxde_is_imported_with_every_gpu_hidden(monkeypatch, module):
    def find_spec(name, *_):
        if name == "deepxde":
            raise LookupError(os.environ["CUDA_VISIBLE_DEVICES"], torch.backends.mps.is_available())

    monkeypatch.setattr(os, "environ", {"CUDA_VISIBLE_DEVICES": "0"})
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(sys, "meta_path", [SimpleNamespace(find_spec=find_spec), *sys.meta_path])
    for name in ("deepxde", "benchmarks.public.rivals.deepxde_on_cpu", f"benchmarks.{module}"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(LookupError) as seen:
        import_module(f"benchmarks.{module}")
    assert seen.value.args == ("", False)


def test_what_the_rivals_require_is_pinned():
    lines = (Path(__file__).parents[2] / "requirements.txt").read_text().splitlines()
    pinned = {line.partition("==")[0] for line in lines}
    assert {"scimba", "jax-tqdm", "chex", "orbax", "orbax-checkpoint", "tensorstore"} <= pinned
    assert {"py-pde", "rocket-fft"} <= pinned


def test_measuring_the_error_is_off_the_clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(course.time, "process_time", lambda: now[0])
    test = Samples({"x": np.arange(3.0)}, {"u": np.ones(3)})
    clock = course.Clock(course.Course(None, test), cap=10)

    def step(error):
        def slow_prediction(columns):
            now[0] += 100
            return np.full(3, 1 + error)

        now[0] += 1
        return clock.finished(slow_prediction, None)

    assert [step(error) for error in (0.1, np.nan, 1e-4)] == [False, False, True]
    assert (clock.result()["reached"], clock.result()["seconds"]) == (True, 3)


@pytest.mark.parametrize(
    ("we_arrive", "peers", "shown", "met"),
    [
        (True, [(True, 90), (True, 20)], "10×", False),
        (True, [(True, 90), (False, 20)], "45×", True),
        (True, [(False, 90)], "> 45×", True),
        (True, [(False, 20)], "> 10×", None),
        (False, [(True, 90)], "we did not arrive", False),
    ],
)
def test_the_race_counts_the_peers_best_and_marks_a_bound(we_arrive, peers, shown, met):
    def side(runs):
        return {"values": {"p": {i: {"reached": r, "seconds": s} for i, (r, s) in enumerate(runs)}}}

    (row,) = summary({"solve": side([(we_arrive, 2)]), "deepxde": side(peers)})
    assert (row.shown, row.met) == (shown, met)


def test_a_part_is_merged_into_the_file(tmp_path, monkeypatch, capsys):
    path = tmp_path / "benchmarks.json"
    record.merge(path, "grid", {"values": {"peak_bytes": 2e9}})
    monkeypatch.setattr(steps, "lbfgs_overhead", lambda: {"ours": 1, "torch": 7})
    main(["--only", "lbfgs", "--output", str(path)])
    assert list(record.load(path)) == ["grid", "lbfgs"]
    assert "MISSED" in (printed := capsys.readouterr().out) and "7×" in printed


@pytest.mark.parametrize("text", ["{", '{"format_version": 2}'])
def test_a_damaged_or_newer_file_is_left_alone(tmp_path, text):
    path = tmp_path / "benchmarks.json"
    path.write_text(text)
    with pytest.raises(SystemExit, match="not a benchmark record"):
        main(["--only", "lbfgs", "--output", str(path)])
    assert path.read_text() == text


def test_the_recorded_summary_follows_from_complete_measurements():
    content = json.loads((results_dir() / "benchmarks.json").read_bytes())
    assert set(content["measurements"]) == set(benchmarks(1))
    assert content["summary"] == [asdict(row) for row in summary(content["measurements"])]


def test_a_finished_run_is_kept_until_the_code_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path))
    assert resuming.kept("a, b", lambda: {"error": 1}) == {"error": 1}
    assert resuming.kept("a, b", lambda: {"error": 2}) == {"error": 1}
    monkeypatch.setattr(resuming, "_digest", lambda: "changed")
    assert resuming.kept("a, b", lambda: {"error": 3}) == {"error": 3}


def test_a_true_error_sees_a_layer_that_an_even_grid_would_miss():
    case = further_odes.thin_layer()
    outer = SimpleNamespace(standard_errors={}, predict=lambda name, x: x)
    assert case.errors(outer)["u"] == pytest.approx(np.sqrt(3 * 0.5e-6), rel=1e-3)


def test_silent_errors_needless_warnings_and_bad_estimates_are_counted():
    def run(error, estimate, *warnings):
        errors = {} if error is None else {"u": error}
        rest = {"warnings": warnings, "seconds": 1, "holds": error != 0.5}
        return {"errors": errors, "estimates": {"u": estimate}, **rest}

    right = [run(1e-7, 2e-7), run(1e-12, 1e-15), run(0.3, 0.3, "doubt"), run(None, None, "doubt")]
    wrong = [run(0.5, 1e-4), run(None, None), run(1e-6, None, "doubt")]
    rows = summary({"trust": {"values": {"reported": {"right": right, "wrong": wrong}}}})
    assert [row.value for row in rows] == pytest.approx([1, 1, 2, 1, 2, 2e-4, 2])
    rows = summary({"trust": {"values": {"reported": {"right": right}}}})
    assert all(row.met for row in rows)
