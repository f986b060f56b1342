from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from kp_pinns import Condition, Problem, solve, threads
from kp_pinns.isolation import isolated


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


def in_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    # While the thread that set a limit lives, threadpoolctl may let no other thread change it.
    limits = in_a_new_thread(lambda: threadpool_limits(3, user_api="blas"))
    yield
    in_a_new_thread(limits.restore_original_limits)
    torch.set_num_threads(before)


@needs_pools
@pytest.mark.parametrize("first_to_end", [0, 1])
def test_solves_that_overlap_leave_the_counts_as_they_were(three_threads, first_to_end):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        running = [(one, isolated(1)), (other, isolated(2))]
        for thread, run in running:
            thread.submit(run.__enter__).result()
        during = [thread.submit(torch.get_num_threads).result() for thread in (one, other)]

        thread, run = running.pop(first_to_end)
        thread.submit(run.__exit__, None, None, None).result()
        thread, run = running.pop()
        while_one_runs = thread.submit(counts).result()
        thread.submit(run.__exit__, None, None, None).result()

        assert during == [1, 2]
        assert while_one_runs == {1}
        for thread in (one, other):
            assert thread.submit(counts).result() == {3}
            assert thread.submit(torch.get_num_threads).result() == 3
        assert in_a_new_thread(torch.get_num_threads) == 3


@needs_pools
def test_a_solve_inside_another_gives_the_outer_one_its_counts_back():
    with threads.allowing(2):
        with threads.allowing(1):
            assert torch.get_num_threads() == 1
        assert torch.get_num_threads() == 2
        assert counts() == {1}
