"""The solver as a reader uses it, against exact solutions, with tiny networks and budgets."""

import json
import os
import signal
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import curve_fit

from kp_pinns import (
    MLP,
    Condition,
    DataFile,
    Periodic,
    Problem,
    Solution,
    SolutionWarning,
    Unknown,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")

UNIT = (0, 1)
S = np.linspace(0, 1, 11)


def quick(problem, iterations=60, width=10, points=None, **options):
    points = points or {1: 24, 2: 10, 3: 5, 4: 5}[len(problem.domain)]
    options = {"network": MLP((width,)), "progress": False} | options
    return solve(problem, max_iterations=iterations, points=points, **options)


def error(solution, domain, exact, name="u"):
    """Return the relative L2 error at random points of `domain`."""
    random = np.random.default_rng(0)
    at = {coordinate: random.uniform(*ends, 200) for coordinate, ends in domain.items()}
    return np.linalg.norm(solution.predict(name, **at) - exact(**at)) / np.linalg.norm(exact(**at))


def decay(k=2.0, u=None, t=S, **more):
    return Problem(
        {"t": UNIT},
        lambda u, u_t, k: u_t + k * u,
        [Condition(lambda u: u - 1, t=0)],
        {"k": k},
        None if u is None else {"t": t, "u": u},
        **more,
    )


FORWARD = {
    "Neumann": (
        Problem(
            {"x": UNIT},
            lambda u, u_xx: u_xx - u,
            [Condition(lambda u_x: u_x, x=0), Condition(lambda u_x: u_x - np.sinh(1), x=1)],
        ),
        lambda x: np.cosh(x),
    ),
    "Robin": (
        Problem(
            {"x": UNIT},
            lambda u, u_xx: u_xx - u,
            [Condition(lambda u: u - 1, x=0), Condition(lambda u, u_x: u_x + u - 2 * np.e, x=1)],
        ),
        lambda x: np.exp(x),
    ),
    "initial velocity": (
        Problem(
            {"x": (0, np.pi), "t": UNIT},
            lambda u_tt, u_xx: u_tt - u_xx,
            [
                Condition(lambda u, u_t, x: (u, u_t - torch.sin(x)), t=0),
                Condition(lambda u: u, x=0),
                Condition(lambda u: u, x=np.pi),
            ],
        ),
        lambda x, t: np.sin(x) * np.sin(t),
    ),
    "periodic, with its slope": (
        Problem(
            {"x": (1, 1 + 2 * np.pi)},
            lambda u, u_xx, x: u - u_xx - 2 * torch.sin(x),
            [Periodic("x")],
        ),
        lambda x: np.sin(x),
    ),
    "periodic transport": (
        Problem(
            {"x": (0, 2 * np.pi), "t": UNIT},
            lambda u_t, u_x: u_t + u_x,
            [Periodic("x"), Condition(lambda u, x: u - torch.sin(x), t=0)],
        ),
        lambda x, t: np.sin(x - t),
    ),
    "cantilever, of the fourth order": (
        Problem(
            {"x": UNIT},
            lambda u_xxxx: u_xxxx - 24,
            [
                Condition(lambda u, u_x: (u, u_x), x=0),
                Condition(lambda u_xx, u_xxx: (u_xx, u_xxx), x=1),
            ],
        ),
        lambda x: x**2 * (x**2 - 4 * x + 6),
    ),
    "three coordinates": (
        Problem(
            {"x": UNIT, "y": UNIT, "t": UNIT},
            lambda u_t, u_xx, u_yy: u_t - (u_xx + u_yy) / 4,
            [
                Condition(lambda u, x, y, t: u - torch.exp(-t / 2) * torch.cos(x - y), **{c: end})
                for c, end in [("t", 0), ("x", 0), ("x", 1), ("y", 0), ("y", 1)]
            ],
        ),
        lambda x, y, t: np.exp(-t / 2) * np.cos(x - y),
    ),
    "four coordinates": (
        Problem(
            {"x": UNIT, "y": UNIT, "z": UNIT, "t": UNIT},
            lambda u, u_t, u_zz, x, y: u_t - u_zz / 10 + (x + y) * u / 4,
            [
                Condition(lambda u, z: u - 1 - z, t=0),
                Condition(lambda u, u_z: u - u_z, z=0),
                Condition(lambda u, u_z: u - 2 * u_z, z=1),
            ],
        ),
        lambda x, y, z, t: (1 + z) * np.exp(-(x + y) * t / 4),
    ),
    "long names": (
        Problem(
            {"depth": UNIT},
            lambda u, u_depth_depth: u_depth_depth + u,
            [Condition(lambda u, u_depth: (u, u_depth - 1), depth=0)],
        ),
        lambda depth: np.sin(depth),
    ),
}


class TestProblems:
    @pytest.mark.parametrize("name", FORWARD)
    def test_forward(self, name):
        problem, exact = FORWARD[name]
        bound = 1e-4 if len(problem.domain) == 1 else 3e-3
        assert error(quick(problem, width=14), problem.domain, exact) < bound

    def test_fields_of_different_sizes_and_a_derived_quantity(self):
        problem = Problem(
            {"t": (0, 2)},
            lambda q, q_t, p, p_t: (q_t - p / 1e6, p_t + 1e6 * q),
            [Condition(lambda q, p: (q - 1e-3, p), t=0)],
            fields=("q", "p"),
            derived={"energy": lambda q, p: (1e6 * q**2 + p**2 / 1e6) / 2},
        )
        solution = quick(problem)
        for name, exact in {
            "q": lambda t: 1e-3 * np.cos(t),
            "p": lambda t: -1e3 * np.sin(t),
            "q_tt": lambda t: -1e-3 * np.cos(t),
            "energy": lambda t: 0.5 + 0 * t,
        }.items():
            assert error(solution, problem.domain, exact, name) < 1e-3, name

    def test_a_derived_quantity_can_be_observed(self):
        problem = Problem(
            {"t": UNIT},
            lambda u, rate, k: rate - k * u,
            [Condition(lambda u: u - 1, t=0)],
            {"k": Unknown(1)},
            {"t": S, "rate": 2 * np.exp(-2 * S)},
            derived={"rate": lambda u_t: -u_t},
        )
        assert quick(problem).parameters["k"] == pytest.approx(2, rel=1e-4)

    def test_unknowns_in_the_equation_and_in_a_condition(self):
        problem = Problem(
            {"t": UNIT},
            lambda u, u_t, k: u_t + k * u,
            [Condition(lambda u, u0: u - u0, t=0)],
            {"k": Unknown(1, lower=0), "u0": Unknown(1, lower=0, upper=10)},
            {"t": S[3:], "u": 3 * np.exp(-2 * S[3:])},
        )
        assert quick(problem).parameters == pytest.approx({"k": 2, "u0": 3}, rel=1e-4)

    def test_a_bound_holds_against_the_data_and_is_reported(self):
        solution = quick(decay(Unknown(1, upper=1.5), np.exp(-2 * S)))
        assert solution.history["k"].max() <= 1.5
        assert solution.parameters["k"] == pytest.approx(1.5, rel=1e-2)
        assert any("bound" in warning for warning in solution.warnings)

    def test_an_unknown_may_be_called_loss(self):
        problem = Problem(
            {"t": UNIT},
            lambda u, u_t, loss: u_t + loss * u,
            parameters={"loss": Unknown(1)},
            observations={"t": S, "u": np.exp(-2 * S)},
        )
        last = quick(problem).history.iloc[-1]
        assert last["loss"] < 1e-6 and last["loss_"] == pytest.approx(2, rel=1e-3)

    def test_values_missing_for_some_fields(self):
        frame = pd.DataFrame({"t": S, "a": np.exp(-2 * S), "b": 1 - np.exp(-2 * S)})
        frame.loc[::2, "a"] = frame.loc[1:8, "b"] = np.nan
        problem = Problem(
            {"t": UNIT},
            lambda a, a_t, b_t, k: (a_t + k * a, b_t - k * a),
            parameters={"k": Unknown(1)},
            observations=frame,
            fields=("a", "b"),
        )
        solution = quick(problem)
        assert solution.parameters["k"] == pytest.approx(2, rel=1e-4)
        assert solution.predict("b", t=0.5) == pytest.approx(1 - np.exp(-1), rel=1e-4)

    def test_a_spreadsheet_export_gives_the_same_result_as_arrays(self, tmp_path):
        u = np.exp(-2 * S).round(5)
        path = tmp_path / "run.csv"
        table = pd.DataFrame({"Zeit [s]": S, "U [µV]": u})
        table.to_csv(path, sep=";", decimal=",", encoding="cp1252")
        clean = decay(Unknown(1), u)
        source = DataFile(path, columns={"t": "Zeit [s]"})
        saved = Problem(clean.domain, clean.equation, clean.conditions, clean.parameters, source)
        assert quick(saved, 10).parameters == quick(clean, 10).parameters

    def test_a_module_of_ones_own_is_trained_as_a_copy(self):
        class Sines(torch.nn.Module):
            def __init__(self):
                super().__init__()
                self.rates = torch.nn.Parameter(torch.linspace(0.5, 3, 5))
                self.phases = torch.nn.Parameter(torch.linspace(0, 3, 5))
                self.amplitudes = torch.nn.Parameter(torch.full((5,), 0.1))

            def forward(self, x):
                return torch.sin(x * self.rates + self.phases) @ self.amplitudes

        network = Sines()
        problem, exact = FORWARD["periodic, with its slope"]
        solution = quick(problem, 25, network=network, device="cpu")
        assert error(solution, problem.domain, exact) < 1e-3
        assert torch.equal(network.amplitudes, Sines().amplitudes)


class TestRealUnits:
    def test_a_long_time_and_a_constant_near_1e9(self):
        t = np.linspace(1, 2000, 12)
        problem = Problem(
            {"t": (1, 2000)},
            lambda u, u_t, E: 2e12 * u_t + E * u,
            [Condition(lambda u: u - 5e6, t=1)],
            {"E": Unknown(1e9)},
            {"t": t, "u": 5e6 * np.exp(-3e9 * (t - 1) / 2e12)},
        )
        assert quick(problem).parameters["E"] == pytest.approx(3e9, rel=1e-4)

    def test_micrometres_and_a_constant_near_1e_minus_12(self):
        length = 5e-6
        x, t = np.random.default_rng(0).uniform(0, [length, 2], (30, 2)).T
        decayed = np.exp(-2e-12 * (np.pi / length) ** 2 * t)
        problem = Problem(
            {"x": (0, length), "t": (0, 2)},
            lambda u_t, u_xx, D: u_t - D * u_xx,
            [
                Condition(lambda u, x: u - 1e-3 * torch.sin(torch.pi * x / length), t=0),
                Condition(lambda u: u, x=0),
                Condition(lambda u: u, x=length),
            ],
            {"D": Unknown(1e-12)},
            {"x": x, "t": t, "u": 1e-3 * np.sin(np.pi * x / length) * decayed},
        )
        assert quick(problem, width=14).parameters["D"] / 2e-12 == pytest.approx(1, rel=3e-3)

    def test_a_small_change_on_a_large_offset(self):
        problem = Problem(
            {"t": (1e9, 1e9 + 60)},
            lambda T, T_t: T_t + (T - 293.15) / 30,
            [Condition(lambda T: T - 293.16, t=1e9)],
            fields=["T"],
        )
        excess = quick(problem).predict("T", t=1e9 + 60 * S) - 293.15
        np.testing.assert_allclose(excess, 0.01 * np.exp(-2 * S), atol=1e-6)

    def test_a_size_set_by_the_source_alone(self):
        problem = Problem(
            {"x": (0, 2)},
            lambda u_xx: 2e11 * u_xx + 1e4,
            [Condition(lambda u: u, x=0), Condition(lambda u: u, x=2)],
        )
        assert error(quick(problem), problem.domain, lambda x: 2.5e-8 * x * (2 - x)) < 1e-4


class TestTrust:
    @pytest.mark.filterwarnings("error")
    def test_a_good_answer_has_no_warning_and_reports_each_term(self):
        solution = quick(decay(Unknown(1), np.exp(-2 * S)), 100)
        assert solution.warnings == ()
        assert len(solution.residuals) == 3
        assert 0 < solution.residuals.loc["equation", "unseen"] < 1e-4

    def test_each_budget_is_named(self):
        assert (quick(decay(), 3).status, quick(decay(), 3).iterations) == ("max_iterations", 3)
        assert quick(decay(), None, max_seconds=1e-6).status == "max_seconds"
        assert quick(decay(), None).status in ("converged", "stalled")

    def test_a_grid_too_coarse_is_warned_of(self):
        problem = Problem(
            {"t": UNIT},
            lambda u_t, t: u_t - torch.cos(8 * torch.pi * t),
            [Condition(lambda u: u, t=0)],
        )
        with pytest.warns(SolutionWarning, match="points"):
            solution = quick(problem, points={"t": np.linspace(0, 1, 5)}, adapt=False)
        training, unseen = solution.residuals.loc["equation", ["training", "unseen"]]
        assert unseen > 100 * training

    def test_an_equation_with_no_solution_is_warned_of(self):
        ends = [Condition(lambda u_x: u_x, x=0), Condition(lambda u_x: u_x, x=1)]
        with pytest.warns(SolutionWarning, match="not met"):
            quick(Problem({"x": UNIT}, lambda u_xx: u_xx - 1, ends))

    @pytest.mark.parametrize("noise", [0.002, 0.05])
    def test_noisy_data_give_the_classical_fit_and_its_standard_error(self, noise):
        t = np.random.default_rng(1).uniform(0, 1, 40)
        u = np.exp(-2 * t) + np.random.default_rng(2).normal(0, noise, 40)
        (k,), ((variance,),) = curve_fit(lambda t, k: np.exp(-k * t), t, u)
        solution = quick(decay(Unknown(1), u, t), 100)
        assert solution.parameters["k"] == pytest.approx(k, abs=0.2 * variance**0.5)
        assert solution.standard_errors["k"] == pytest.approx(variance**0.5, rel=0.1)
        assert solution.warnings == ()

    def test_standard_errors_cover_the_truth(self):
        scores = []
        for draw in range(20):
            u = np.exp(-2 * np.repeat(S, 3)) + np.random.default_rng(draw).normal(0, 0.02, 33)
            solution = quick(decay(Unknown(1), u, np.repeat(S, 3)), 40, width=6)
            scores.append((solution.parameters["k"] - 2) / solution.standard_errors["k"])
        assert np.mean(np.abs(scores) < 2) >= 0.8
        assert 0.6 < np.std(scores) < 1.5

    @pytest.mark.parametrize("noise", [0, 0.01])
    def test_a_product_of_unknowns_is_warned_of(self, noise):
        problem = Problem(
            {"t": UNIT},
            lambda u, u_t, alpha, beta: u_t + alpha * beta * u,
            [Condition(lambda u, start: u - start, t=0)],
            {"alpha": Unknown(1), "beta": Unknown(3), "start": Unknown(2)},
            {"t": S, "u": np.exp(-2 * S) + np.random.default_rng(0).normal(0, noise, 11)},
        )
        with pytest.warns(SolutionWarning, match="alpha.*beta"):
            solution = quick(problem)
        found, errors = solution.parameters, solution.standard_errors
        assert found["alpha"] * found["beta"] == pytest.approx(2, rel=0.05)
        assert not errors["alpha"] < abs(found["alpha"])
        assert errors["start"] < 0.05

    def test_unknowns_that_can_switch_the_equation_off(self):
        problem = Problem(
            {"t": UNIT},
            lambda u, u_t, mass, drag: mass * u_t + drag * u,
            [Condition(lambda u: u - 1, t=0)],
            {"mass": Unknown(1, lower=0), "drag": Unknown(3, lower=0)},
            {"t": S, "u": np.exp(-2 * S) + np.random.default_rng(0).normal(0, 0.01, 11)},
        )
        with pytest.warns(SolutionWarning, match="mass.*drag"):
            quick(problem)

    def test_a_missing_condition_is_warned_of(self):
        problem = Problem({"t": UNIT}, lambda u, u_tt: u_tt + u, [Condition(lambda u: u - 1, t=0)])
        with pytest.warns(SolutionWarning, match="condition"):
            solution = quick(problem, 100)
        assert any("unique" in warning for warning in solution.warnings)

    def test_an_unknown_without_data_is_warned_of(self):
        with pytest.warns(SolutionWarning, match="determine"):
            quick(decay(Unknown(1)))


class TestRepeatability:
    @pytest.mark.parametrize("optimizer", ["gauss-newton", "lbfgs", "adam"])
    def test_the_seed_alone_decides(self, optimizer):
        def run(seed, global_seed):
            with torch.random.fork_rng():
                torch.manual_seed(global_seed)
                return quick(decay(), 8, seed=seed, optimizer=optimizer).predict("u", t=S)

        np.testing.assert_array_equal(run(1, global_seed=1), run(1, global_seed=2))
        assert not np.array_equal(run(1, global_seed=1), run(2, global_seed=1))

    def test_solving_where_gradients_are_switched_off(self):
        with torch.no_grad():
            inside = quick(decay(), 8).loss
        assert inside == quick(decay(), 8).loss

    @pytest.mark.parametrize("optimizer", ["gauss-newton", "lbfgs", "adam"])
    def test_ctrl_c_keeps_the_best_weights(self, optimizer):
        seen = []

        def equation(u, u_t):
            if len(seen) == 5:  # In the middle of the sixth iteration.
                seen.append(None)
                signal.raise_signal(signal.SIGINT)
            return u_t + 2 * u

        def watch(snapshot):
            seen.append((snapshot.loss, snapshot.predict("u", t=S).tolist()))

        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            problem = Problem({"t": UNIT}, equation, [Condition(lambda u: u - 1, t=0)])
            solution = quick(problem, optimizer=optimizer, callback=watch)
        finally:
            signal.signal(signal.SIGINT, handler)
        assert solution.status == "interrupted"
        assert (solution.loss, solution.predict("u", t=S).tolist()) == min(filter(None, seen))


NEW_PROCESS = """
import random, sys
import numpy as np, torch

def state():
    return (
        torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(),
        torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2],
        np.geterr(), np.get_printoptions(), random.getstate(), sys.float_info.min / 2,
    )

torch.set_num_threads(2)
before = state()
from kp_pinns import Condition, Problem, Solution, solve
loaded = Solution.load(sys.argv[1])
np.save(sys.argv[2], [loaded.predict(name, t=np.linspace(0, 1, 11)) for name in ("u", "u_t")])
problem = Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, [Condition(lambda u: u - 1, t=0)])
solve(problem, max_iterations=2)
assert state() == before
"""


DERIVED = {"twice": lambda u: 2 * u, "bessel": lambda u: torch.special.i0(u)}


@pytest.fixture(scope="module")
def solution():
    return quick(decay(Unknown(1), np.exp(-2 * S), derived=DERIVED), 6)


@pytest.fixture
def path(solution, tmp_path):
    solution.save(tmp_path / "decay.npz")
    return tmp_path / "decay.npz"


def change_header(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | changes)
    np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})


class TestSaving:
    def test_a_new_process_predicts_the_same_and_keeps_its_global_state(self, solution, path):
        output = path.with_name("predicted.npy")
        command = [sys.executable, "-c", NEW_PROCESS, os.fspath(path), os.fspath(output)]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        assert finished.returncode == 0, finished.stderr
        expected = [solution.predict(name, t=S) for name in ("u", "u_t")]
        np.testing.assert_array_equal(np.load(output), expected)

    def test_the_report_survives_without_pickle(self, solution, path):
        with np.load(path, allow_pickle=False) as archive:
            assert all(archive[name].dtype != object for name in archive)
        loaded = Solution.load(path)
        assert loaded.parameters == solution.parameters
        assert str(loaded) == str(solution)

    def test_an_unusual_derived_quantity_needs_the_problem(self, solution, path):
        u, loaded = solution.predict("u", t=S), Solution.load(path)
        np.testing.assert_array_equal(loaded.predict("twice", t=S), 2 * u)
        with pytest.raises(ValueError, match="problem"):
            loaded.predict("bessel", t=S)
        loaded = Solution.load(path, decay(Unknown(1), np.exp(-2 * S), derived=DERIVED))
        np.testing.assert_allclose(loaded.predict("bessel", t=S), np.i0(u))

    def test_training_continues_from_a_loaded_solution(self, solution, path):
        problem = decay(Unknown(1), np.exp(-2 * S))
        options = {"start": Solution.load(path), "points": 24, "progress": False}
        one_more = solve(problem, max_iterations=1, **options)
        assert one_more.loss <= solution.loss
        finished = solve(problem, max_iterations=60, **options)
        assert finished.parameters["k"] == pytest.approx(2, rel=1e-4)

    @pytest.mark.parametrize("share", [0, 0.5, 0.99])
    def test_a_truncated_file(self, path, share):
        content = path.read_bytes()
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=r"decay\.npz.*(truncated|damaged|cut short)"):
            Solution.load(path)

    def test_a_newer_file(self, path):
        change_header(path, format=1000)
        with pytest.raises(ValueError, match=r"decay\.npz.*newer.*Upgrade"):
            Solution.load(path)

    def test_some_other_archive(self, path):
        np.savez(path, x=S)
        with pytest.raises(ValueError, match=r"decay\.npz.*not a"):
            Solution.load(path)


class TestPresentation:
    def test_the_summary_has_the_reason_the_estimate_and_the_terms(self):
        solution = quick(decay(Unknown(1), np.exp(-2.5 * S)))
        for text in (str(solution), solution._repr_html_()):
            assert all(word in text for word in ("k", "2.5", "equation", "unseen", "t=0"))
        assert solution.message in " ".join(str(solution).split())

    def test_text_from_a_file_stays_text_in_a_notebook(self, path):
        tag = "<b id=1>"
        change_header(path, status=tag, message=tag, warnings=[tag], residuals={tag: [1, 1]})
        page = Solution.load(path)._repr_html_()
        assert page.count("&lt;b id=1&gt;") == 4
        assert tag not in page

    @pytest.mark.parametrize(
        "name", ["Robin", "initial velocity", "three coordinates", "four coordinates"]
    )
    def test_the_plot_has_labelled_axes(self, name):
        problem = FORWARD[name][0]
        figure = quick(problem, 2).plot()
        plt.close(figure)
        labels = " ".join(axes.get_xlabel() + " " + axes.get_ylabel() for axes in figure.axes)
        assert {"x", "iteration"} <= set(labels.lower().split())

    def test_the_progress_bar_is_shown_only_when_wanted(self, capsys):
        quick(decay(), 3, progress=None)
        assert capsys.readouterr() == ("", "")
        quick(decay(), 3, progress=True)
        assert "%" in capsys.readouterr().err
