"""A Dask scheduler on loopback whose worker comes late, under a nanny as the manual starts it."""

import os
import platform
import subprocess
import sys
from collections import deque
from functools import partial
from pathlib import Path

import pytest
from tiny_profile import tiny_profile, tiny_run

from kp_pinns.study import cluster, provenance, training

distributed = pytest.importorskip("distributed")


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as local:
        yield local.scheduler_address


def train(address):
    work, source = (partial(f, tiny_profile()) for f in (training.train, provenance.source_hash))
    return list(cluster.train_on_cluster(work, deque([tiny_run(0)]), address, source))


def test_without_a_worker_the_client_says_so_once_and_then_gives_up(address, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.7)
    with pytest.raises(ValueError, match="no worker"):
        train(address)
    assert capsys.readouterr().err.count(f"dask worker {address}") == 1


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The nanny's setting is for glibc.")
def test_a_late_worker_under_a_nanny_trains_and_reuses_its_memory(address, tmp_path):
    def pages_fetched_by_fifty_matrices():
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(50):
            bytearray(1 << 20)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
    command += ["--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    command += ["--local-directory", str(tmp_path)]
    paths = os.pathsep.join(str(Path(__file__).parents[n]) for n in (0, 2))
    environment = os.environ | {"PYTHONPATH": paths}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as worker:
        try:
            (outcome,) = train(address)
            with distributed.Client(address, set_as_default=False) as client:
                setting = client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result()
                pages = client.submit(pages_fetched_by_fifty_matrices).result()
        finally:
            worker.terminate()
    assert outcome.content and not outcome.failure
    assert setting == "65536" and pages < 1000  # Afresh, they would take 256 pages each.
