import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from kp_pinns import Condition, Problem, solve, threads


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


needs_pools = pytest.mark.skipif(not counts(), reason="this BLAS cannot be limited")


@needs_pools
def test_only_a_large_step_gets_the_further_threads():
    with threadpool_limits(3, user_api="blas"):
        with threads.allowing(2):
            with threads.threaded(1e3):
                assert counts() == {1}
            with threads.threaded(1e10):
                assert counts() == {2}
            assert counts() == {1}
        with threads.threaded(1e10):
            assert counts() == {3}


@needs_pools
def test_the_callers_threads_come_back_after_a_failed_step():
    with threadpool_limits(3, user_api="blas"):
        with pytest.raises(KeyError), threads.allowing(2), threads.threaded(1e10):
            raise KeyError
        assert counts() == {3}


@pytest.mark.parametrize("names", ["xy", "xyz"])
def test_two_threads_find_a_harmonic_function(names, monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_SHARING", 1e6)
    plane, solid = (lambda u_xx, u_yy: u_xx + u_yy), (lambda u_xx, u_yy, u_zz: u_xx + u_yy + u_zz)
    problem = Problem(
        dict.fromkeys(names, (0, 1)),
        plane if names == "xy" else solid,
        [
            Condition(lambda u, x, y: u - torch.exp(x) * torch.sin(y), **{name: end})
            for name in names
            for end in (0, 1)
        ],
    )
    solution = solve(problem, tolerance=1e-7, threads=2, progress=False)
    at = dict(zip(names, np.random.default_rng(0).random((len(names), 50)), strict=True))
    exact = np.exp(at["x"]) * np.sin(at["y"])
    np.testing.assert_allclose(solution.predict("u", **at), exact, atol=1e-6)
