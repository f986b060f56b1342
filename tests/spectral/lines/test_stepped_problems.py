"""Initial-value problems through `solve`: right answers, honest estimates, and where they end."""

import re

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.running import quietly
from kp_pinns import Condition, Periodic, Problem, SolutionWarning
from tests.spectral.accuracy import scattered
from tests.spectral.lines import exact_problems as exact
from tests.spectral.lines.exact_problems import COLD_ENDS, PI, RING, ROD, Exact
from tests.spectral.lines.routes import was_stepped

SEEDED = settings(derandomize=True, deadline=None, max_examples=8)
ROUNDING = 1e-11
SMOOTH = [
    exact.heat,
    exact.heat_in_other_units,
    exact.wave,
    exact.airy,
    exact.airy_between_walls,
    exact.beam,
    exact.drift_on_a_ring,
    exact.robin,
    exact.thermal_wave,
    exact.viscous_front,
    exact.schrodinger,
    exact.acoustics,
    exact.exchange_with_a_store,
    exact.field_with_no_rate,
    exact.cylinder,
    exact.sphere,
    exact.membrane,
    exact.time_first,
    exact.time_between,
    exact.backward,
    exact.from_the_middle,
    exact.tabulated_source,
    exact.brief_pulse,
    exact.narrow_source,
    exact.transport,
    exact.transport_on_a_ring,
]


def assert_solved(case, tolerance, slack=1.0):
    """The tolerance is met, and each field's estimate times `slack` bounds its error."""
    solution, at = quietly(case.problem, tolerance=tolerance), scattered(case.problem, 2000)
    assert solution.status == "converged" and not solution.warnings
    assert was_stepped(solution) and "network" not in set(solution.stages["stage"])
    truths = case.fields(**{name: torch.tensor(x) for name, x in at.items()})
    truths = truths if isinstance(truths, tuple) else (truths,)
    for (name, estimate), truth in zip(solution.error_estimate.items(), truths, strict=True):
        error = np.linalg.norm(solution.predict(name, **at) - truth.numpy()) / np.linalg.norm(truth)
        assert error < (tolerance or 1e-9)
        assert error < max(slack * estimate, ROUNDING) and estimate < max(30 * error, ROUNDING)
    return solution


@pytest.mark.parametrize("tolerance", [1e-3, None])
@pytest.mark.parametrize("make", SMOOTH)
def test_the_tolerance_is_met_and_the_estimate_bounds_the_error(make, tolerance):
    assert_solved(make(), tolerance)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("make", [exact.plate, exact.block])
def test_coefficients_may_vary_along_several_axes(make, tolerance):
    # The iteration with approximate factors leaves an error that the check partly shares.
    assert_solved(make(), tolerance, slack=3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_initial_values_may_have_a_step(tolerance):
    # Few of the scattered points fall where the error is, so they measure it only roughly.
    assert_solved(exact.initial_step(), tolerance, slack=3)


def test_a_brief_narrow_source_is_not_taken_for_none():
    assert_solved(exact.brief_narrow_source(), 1e-3, slack=3)


def test_with_no_source_the_answer_is_said_to_be_zero():
    problem = Problem(ROD, lambda u_t, u_xx: u_t - u_xx, [Condition(lambda u: u, t=0), *COLD_ENDS])
    assert "zero everywhere" in quietly(problem).warnings[0]


@SEEDED
@given(
    speed=st.floats(-3, 3),
    diffusivity=st.floats(0.01, 1),
    growth=st.floats(-2, 2),
    waves=st.integers(1, 5),
    digits=st.integers(2, 8),
)
def test_a_mode_drifts_spreads_and_grows(speed, diffusivity, growth, waves, digits):
    problem = Problem(
        RING,
        lambda u, u_t, u_x, u_xx: u_t + speed * u_x - diffusivity * u_xx - growth * u,
        [Condition(lambda u, x: u - torch.sin(waves * x), t=0), Periodic("x")],
    )
    rate = growth - diffusivity * waves**2
    case = Exact(problem, lambda x, t: torch.exp(rate * t) * torch.sin(waves * (x - speed * t)))
    assert_solved(case, 10.0**-digits)


@SEEDED
@given(st.integers(-6, 6), st.integers(-6, 6), st.integers(-9, 9))
def test_the_units_do_not_matter(length, duration, size):
    length, duration, size = 10.0**length, 10.0**duration, 10.0**size
    problem = Problem(
        {"x": (0, length), "t": (0, duration)},
        lambda u_t, u_xx: u_t - (length / PI) ** 2 / duration * u_xx,
        [
            Condition(lambda u, x: u - size * torch.sin(PI * x / length), t=0),
            *(Condition(lambda u: u, x=x) for x in (0, length)),
        ],
    )
    case = Exact(problem, lambda x, t: size * torch.exp(-t / duration) * torch.sin(PI * x / length))
    assert_solved(case, 1e-6)


def test_derivatives_are_right_up_to_the_faces():
    solution = quietly(exact.heat().problem)
    x, t = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 1, 5))
    rate = 0.1 * PI**2
    sine, cosine = np.exp(-rate * t) * [np.sin(PI * x), np.cos(PI * x)]
    expected = {
        "x": PI * cosine,
        "t": -rate * sine,
        "xx": -(PI**2) * sine,
        "xt": -rate * PI * cosine,
    }
    for axes, values in expected.items():
        assert solution.predict(f"u_{axes}", x=x, t=t) == pytest.approx(values, abs=1e-6)


def test_a_blow_up_ends_the_answer_with_a_warning():
    problem = Problem(
        ROD | {"t": (0, 2)},
        lambda u, u_t, u_xx: u_t - u_xx - u**2,
        [Condition(lambda u: u - 1, t=0), *(Condition(lambda u_x: u_x, x=x) for x in (0, 1))],
    )
    solution, t = quietly(problem, tolerance=1e-6), np.linspace(0, 0.99, 12)
    end = re.search(r"beyond t = ([\d.]+), where it may blow up", " ".join(solution.warnings))
    assert float(end[1]) == pytest.approx(1, abs=1e-3) and solution.status == "stalled"
    assert solution.predict("u", x=0.3, t=t) == pytest.approx(1 / (1 - t), rel=1e-4)
    with pytest.warns(SolutionWarning):
        assert np.isnan(solution.predict("u", x=0.3, t=1.5))


def test_a_shock_is_named_with_its_place_and_the_answer_before_it_is_right():
    start = Condition(lambda u, x: u - torch.sin(2 * PI * x), t=0)
    problem = Problem(ROD, lambda u, u_t, u_x: u_t + u * u_x, [start, Periodic("x")])
    solution, x = quietly(problem, tolerance=1e-4), np.linspace(0, 1, 41)
    place = re.search(r"shock forms near x = ([\d.]+), t = (\d\.\d+)", " ".join(solution.warnings))
    assert float(place[1]) == pytest.approx(0.5, abs=0.02)
    assert float(place[2]) == pytest.approx(1 / (2 * PI), rel=0.25)
    u = solution.predict("u", x=x, t=0.05)
    assert u == pytest.approx(np.sin(2 * PI * (x - 0.05 * u)), abs=1e-4)


def test_a_condition_at_the_outlet_is_warned_of():
    start = Condition(lambda u, x: u - torch.sin(3 * x), t=0)
    outlet = Condition(lambda u, t: u - torch.sin(3 - 3 * t), x=1)
    problem = Problem(ROD, lambda u_t, u_x: u_t + u_x, [start, outlet])
    assert quietly(problem, tolerance=1e-4).warnings
