"""The solver's promise, on random problems of which some are spoilt: right, or a warning.

Each has a manufactured solution. Its budget is held on a clock that counts the solver's steps.
"""

import time
import warnings
from unittest.mock import patch

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.running import quietly
from kp_pinns import Condition, Problem, SolutionWarning, control

KINDS = ("initial", "boundary", "heat")
SPOILS = ("none", "repeat", "clash", "far clash", "drop", "outside", "budget", "pole", "switch")
TICK = 0.002  # Seconds, for each metered step.


class Made:
    """A problem of some kind whose solution is size * (2 + sin(rate * (s + x) + phase))."""

    def __init__(self, kind, spoil, random):
        self.size, self.end = 10 ** random.uniform(-3, 3, 2)
        self.rate, self.phase = random.uniform(1, 12) / self.end, random.uniform(0, 6)
        self.kind, self.spoil, self.cubic = kind, spoil, random.choice([0, 1.0])
        self.off = 10 ** random.uniform(-2, 0)

    def truth(self, s, x=0.0, order=0):
        angle = self.rate * (s + x) + self.phase + order * np.pi / 2
        return self.size * (2 * (order == 0) + self.rate**order * torch.sin(angle))

    def reaction(self, u, s):
        w = u / self.size
        rate = w + self.cubic * w**3
        if self.spoil == "pole":  # The true solution stays above 1, and a false one may not.
            rate = rate + 40 * (w - 0.9) / (w - 0.899)
        return self.size * rate * (1 + 0.1 * (s > self.end / 3) * (self.spoil == "switch"))

    def source(self, u, s, x=0.0):
        return self.reaction(u, s) - self.reaction(self.truth(s, x), s)

    def problem(self):
        end, truth = self.end, self.truth
        domain, faces, values = {"s": (0, end)}, [{"s": 0}], lambda u, s: u - truth(s)
        if self.kind == "initial":

            def equation(u, u_s, s):
                return end * (u_s - truth(s, order=1)) + self.source(u, s)

        elif self.kind == "boundary":
            faces.append({"s": end})

            def equation(u, u_ss, s):
                return end**2 * (truth(s, order=2) - u_ss) + self.source(u, s)

        else:
            domain, faces = domain | {"x": (0, end)}, [*faces, {"x": 0}, {"x": end}]

            def values(u, s, x):
                return u - truth(s, x)

            def equation(u, u_s, u_xx, s, x):
                spreading = end**2 * (u_xx - truth(s, x, 2))
                return end * (u_s - truth(s, x, 1)) - spreading + self.source(u, s, x)

        conditions = [Condition(values, **face) for face in faces]
        wrong = self.size * (3 + self.off)
        extra = {
            "repeat": conditions[:1],
            "clash": [Condition(lambda u: u**2 - wrong**2, s=0)],
            "far clash": [Condition(lambda u: u - wrong, s=0.6 * end)],
        }
        conditions += extra.get(self.spoil, [])
        return Problem(domain, equation, conditions[self.spoil == "drop" :])


def solved_on_a_counting_clock(problem, budget):
    now, count = [0.0], control.WorkMeter.count

    def tick(meter, work):
        now[0] += TICK
        count(meter, work)

    with (
        patch.object(time, "perf_counter", lambda: now[0]),
        patch.object(control.WorkMeter, "count", tick),
    ):
        return quietly(problem, max_seconds=budget, max_iterations=60, tolerance=1e-4), now[0]


@pytest.mark.parametrize("spoil", SPOILS)
@settings(derandomize=True, deadline=None, database=None, max_examples=6)
@given(st.sampled_from(KINDS), st.integers(0, 2**32))
def test_an_answer_is_right_or_warned_of_and_within_its_budget(spoil, kind, seed):
    random = np.random.default_rng(seed)
    made, budget = Made(kind, spoil, random), random.uniform(0.005, 0.1) if spoil == "budget" else 3
    unsolvable = spoil in ("clash", "far clash", "drop")
    try:
        solution, seconds = solved_on_a_counting_clock(made.problem(), budget)
    except ValueError:
        assert unsolvable
        return
    assert seconds <= 1.1 * budget + 1

    at = {"s": np.linspace(0, made.end * (1.5 if spoil == "outside" else 1), 101)}
    at |= {"x": random.uniform(0, made.end, 101)} if kind == "heat" else {}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", SolutionWarning)
        found = solution.predict("u", **at)
    truth = made.truth(**{name: torch.tensor(x) for name, x in at.items()}).numpy()
    right = not unsolvable and np.linalg.norm(found - truth) <= 1e-3 * np.linalg.norm(truth)
    assert right or solution.warnings or said
    if spoil in ("none", "repeat", "switch"):
        assert right and not solution.warnings
