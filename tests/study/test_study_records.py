"""Records: their files, when they are stale, and recomputing their errors."""

import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tiny_profile import tiny_profile, tiny_run

import kp_pinns.pinn.training
from kp_pinns.files import atomic_write
from kp_pinns.paper import stiff
from kp_pinns.paper.experiments import L2
from kp_pinns.paper.profile import Run
from kp_pinns.study import store, training
from kp_pinns.study.records import RecordError, read_record
from kp_pinns.study.store import load_records, look_up, record_path, select
from kp_pinns.study.verification import verify

RUN = tiny_run(0)
PROFILE = tiny_profile(RUN)
quick = settings(
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_RESULTS", str(tmp_path / "results"))
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path / "cache"))


def keep(content, profile=PROFILE, run=RUN):
    path = record_path(profile, run)
    with atomic_write(path) as file:
        file.write(content)
    return path


def trained(run, profile=PROFILE):
    return read_record(keep(training.train(profile, run), profile, run))


def states(profile=PROFILE):
    return [finding.state for finding in verify(profile)]


def test_a_record_holds_the_run_its_maker_and_weights_that_give_its_error():
    record = trained(RUN)
    assert (record.run, record.status, record.iterations) == (RUN, "max_iterations", 5)
    assert record.versions["numpy"] == np.__version__ and record.hardware
    assert record.cpu_seconds > 0 and not record.resumed and record.curve.empty
    known = stiff.reference().thinned(t=20)
    misfit = record.solution().predict("u", **known.axes) - known.values["u"]
    assert record.scores["max_error"] == np.abs(misfit).max()
    assert list(record.solution().history["iteration"]) == list(range(6))


def test_a_long_history_is_thinned():
    record = trained(tiny_run(0, iterations=400))
    iterations = record.solution().history["iteration"]
    assert record.iterations > 200 >= len(iterations)
    assert (iterations.iloc[0], iterations.iloc[-1]) == (0, record.iterations)


def test_a_diverged_run_is_recorded_as_such():
    record = trained(tiny_run(0, diverges=True))
    assert record.status == "diverged" and math.isfinite(record.scores["error"])


def test_a_cpu_budget_stops_a_run_and_its_curve_ends_at_the_recorded_error():
    record = trained(tiny_run(0, iterations=1000, cpu=1e-9, curve=True))
    assert (record.status, record.iterations) == ("callback", 1)
    assert record.curve["error"].iloc[-1] == record.scores["error"]


def test_an_interrupted_run_has_no_record_and_resumes_to_the_same_weights(monkeypatch):
    run = tiny_run(0, iterations=20)
    whole = trained(run)
    monkeypatch.setattr(kp_pinns.pinn.training, "CHECKPOINT_SECONDS", 0)
    watch = training._Watch.__call__

    def interrupt(self, snapshot):
        if snapshot.iteration == 10:
            raise KeyboardInterrupt
        return watch(self, snapshot)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training._Watch, "__call__", interrupt)
        training.train(PROFILE, run)
    checkpoint = training.checkpoint_path(PROFILE, run)
    assert checkpoint.exists()
    assert checkpoint != training.checkpoint_path(PROFILE, tiny_run(0, iterations=21))
    checkpoint.with_suffix(".pace").write_text("100.0")  # CPU seconds for each iteration so far

    resumed = trained(run)
    assert resumed.resumed and resumed.cpu_seconds > 900 and not list(checkpoint.parent.iterdir())
    assert np.array_equal(resumed.arrays["solution/weights"], whole.arrays["solution/weights"])


json_data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def content():
    return training.train(PROFILE, RUN)


@quick
@given(st.dictionaries(st.text(), json_data, max_size=3), st.floats(0, allow_nan=False))
def test_any_settings_and_error_survive_the_file(content, values, error):
    record = replace(read_record(keep(content)), run=replace(RUN, settings=values))
    again = read_record(keep(replace(record, scores={"error": error}).to_bytes()))
    assert again.run == record.run and again.scores == {"error": error}


@quick
@given(st.floats(0, 0.999))
def test_a_truncated_record_is_refused(content, share):
    with pytest.raises(RecordError, match="damaged"):
        read_record(keep(content[: int(share * len(content))]))


def with_header(content, **changes):
    arrays = dict(np.load(io.BytesIO(content)))
    header = json.loads(arrays["record"].tobytes()) | changes
    file = io.BytesIO()
    np.savez(file, **arrays | {"record": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return file.getvalue()


def test_a_newer_record_and_a_pickle_are_refused(content):
    with pytest.raises(RecordError, match="version 2.*Upgrade"):
        read_record(keep(with_header(content, version=2)))
    file = io.BytesIO()
    np.savez(file, record=np.array([{}], dtype=object))
    with pytest.raises(RecordError, match="not a record"):
        read_record(keep(file.getvalue()))


def test_changed_settings_make_a_record_stale(content):
    assert look_up(PROFILE, RUN) == ("missing", None)
    keep(content)
    longer = tiny_run(0, iterations=6)
    assert look_up(PROFILE, RUN)[0] == "current"
    assert load_records(tiny_profile(longer)) == [] and states(tiny_profile(longer)) == ["stale"]
    assert states(tiny_profile(tiny_run(1))) == ["missing", "stale"]


def test_changed_code_makes_only_a_cached_record_stale(content, monkeypatch):
    cached = tiny_profile(RUN, recorded=False)
    assert keep(content) != keep(content, cached)
    assert look_up(cached, RUN)[0] == "current"
    monkeypatch.setattr(store, "source_hash", lambda profile: "other")
    assert (look_up(PROFILE, RUN)[0], look_up(cached, RUN)[0]) == ("current", "stale")


def test_a_damaged_record_is_an_error_unless_it_is_only_cached():
    cached = tiny_profile(RUN, recorded=False)
    keep(b"", cached), keep(b"")
    assert look_up(cached, RUN) == ("stale", None) and states() == ["damaged"]
    with pytest.raises(RecordError, match="forward-l2-seed0"):
        load_records(PROFILE)


def test_verify_notices_a_changed_error_and_a_changed_weight(content):
    record = read_record(keep(content))
    assert states() == ["verified"]
    scores = {**record.scores, "error": 0.9999 * record.scores["error"]}
    keep(replace(record, scores=scores).to_bytes())
    assert states() == ["mismatch"]
    weights = record.arrays["solution/weights"].copy()
    weights[-1] += 1e-4
    keep(replace(record, arrays={**record.arrays, "solution/weights": weights}).to_bytes())
    assert states() == ["mismatch"]


def test_bad_runs_are_refused():
    with pytest.raises(ValueError, match="file's name"):
        Run("../stiff", "forward", L2, 0)
    with pytest.raises(ValueError, match="same name"):
        select(tiny_profile(RUN, tiny_run(0, iterations=6)))
    with pytest.raises(ValueError, match="no equation 'wave'. It has: stiff"):
        select(PROFILE, ["wave"])
