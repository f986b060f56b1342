"""Holding a solution and its estimate against a formula."""

import numpy as np
import torch


def scattered(problem, count=3000):
    random = np.random.default_rng(5)
    return {name: random.uniform(*ends, count) for name, ends in problem.domain.items()}


def assert_right(solution, problem, exact, bound, field="u"):
    """The error is below `bound`, and the estimate does not hide it."""
    at = scattered(problem)
    found = solution.predict(field, **at)
    inside = ~np.isnan(found)
    truth = exact(**{name: torch.tensor(x[inside]) for name, x in at.items()}).numpy()
    error = np.linalg.norm(found[inside] - truth) / np.linalg.norm(truth)
    assert inside.mean() > 0.1
    assert error < bound
    assert solution.error_estimate[field] > error / 5 or error < 1e-10
