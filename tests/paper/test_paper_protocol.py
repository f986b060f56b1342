"""The profile `paper` against the protocol, and its losses against plain PyTorch and dense K."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import torch

from kp_pinns import solve
from kp_pinns.paper import helmholtz, navier_stokes, protocol
from kp_pinns.paper.experiments import KP, L2, RKHS, SOBOLEV, reference
from kp_pinns.pinn.discretisation import discretise
from kp_pinns.pinn.optimizers.lbfgs import LBFGSDescent

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")

RUNS = {(r.equation, r.case, r.method, r.seed): r for r in protocol.table_runs()}
ADDED = {r.name: r for r in protocol.runs() if r not in RUNS.values()}
GRIDS = {
    ("stiff", "forward"): (1, [50]),
    ("stiff", "inverse"): (1, [50]),
    ("helmholtz", "forward"): (10, [100, 100]),
    ("helmholtz", "inverse"): (2, [30, 30]),
    ("lqg", "forward"): (2, [30, 20, 10]),
    ("lqg", "inverse"): (2, [10, 10, 10]),
    ("navier_stokes", "forward"): (2, [30, 20, 10]),
    ("navier_stokes", "inverse"): (2, [10, 10, 10]),
}


def changed(run, **settings):
    flow = {"flow": "taylor_green"} if run.needs_wake else {}
    own = {name: settings.get(name, value) for name, value in run.settings.items()}
    return replace(run, settings=own | flow)


def test_the_runs_are_those_of_the_paper():
    counts = Counter(run.equation for run in RUNS.values())
    assert counts == {"stiff": 60, "helmholtz": 100, "lqg": 60, "navier_stokes": 18}


def test_only_the_sobolev_rows_of_partial_equations_are_reduced():
    for run in RUNS.values():
        settings, (theta, grid) = run.settings, GRIDS[run.equation, run.case]
        reduced = run.method.name == "sobolev" and run.equation != "stiff"
        assert settings.get("reduced", False) == reduced
        assert settings["theta"] == theta
        assert settings.get("observed", grid) == grid
        if not reduced:
            assert settings["grid"] == grid
            assert settings["iterations"] == (500 if run.equation == "stiff" else 10_000)


def test_an_added_run_differs_from_the_tables_only_in_what_its_case_names():
    allowed = {
        "extra": set(),
        "authors": {"torch_seed", "all_of"},
        "full": {"grid", "iterations", "reduced"},
        "edges": {"one_mean"},
    }
    for run in ADDED.values():
        case, added = run.case.split("_")
        usual = RUNS[run.equation, case, run.method, 0].settings
        differing = {n for n in {*usual, *run.settings} if usual.get(n) != run.settings.get(n)}
        assert differing <= allowed[added], run.name
        assert run.settings["grid"] == GRIDS[run.equation, case][1]
        assert added != "extra" or (run.equation, case, run.method, run.seed) not in RUNS
    counts = Counter(run.case.split("_")[1] for run in ADDED.values())
    assert counts == {"extra": 92, "authors": 16, "full": 16, "edges": 4}


def test_the_authors_lqg_grid_ends_at_time_index_47():
    options = protocol.prepare(ADDED["lqg/forward_authors-kp0.5-seed456"]).options
    assert options["points"]["t"][-1] == pytest.approx(47 / 49)


def test_the_authors_draw_starts_from_pytorchs_own_guess_and_network():
    setup = protocol.prepare(ADDED["stiff/inverse_authors-l2-seed1234"])
    with torch.random.fork_rng():
        torch.manual_seed(1234)
        guess = torch.rand(1, dtype=torch.float64).item()
        sizes = itertools.pairwise([1, *[20] * 6, 1])
        *inner, last = (torch.nn.Linear(*size, dtype=torch.float64) for size in sizes)
    t = np.linspace(0, 5, 2000)[np.sort(np.random.RandomState(1234).choice(2000, 50, False))]
    u = last(reduce(lambda h, layer: layer(h).tanh(), inner, torch.tensor(t)[:, None]))
    start = solve(setup.problem, **{**setup.options, "max_iterations": 0}, progress=False)
    assert start.parameters["lam"] == guess
    np.testing.assert_array_equal(setup.options["points"]["t"], t)
    np.testing.assert_allclose(start.predict("u", t=t), u.detach()[:, 0], rtol=1e-12)


@pytest.mark.parametrize(("equation", "case"), GRIDS)
def test_a_seed_gives_every_method_the_same_random_subset_of_the_test_grid(equation, case):
    kp, l2, other = (
        protocol.prepare(changed(RUNS[equation, case, method, seed]))
        for method, seed in [(KP[0], 1), (L2, 1), (KP[0], 2)]
    )
    test_axes = reference(equation, "taylor_green").axes
    assert [len(axis) for axis in kp.options["points"].values()] == GRIDS[equation, case][1]
    for name, axis in kp.options["points"].items():
        assert np.isin(axis, test_axes[name]).all() and (np.diff(axis) > 0).all()
        assert np.array_equal(axis, l2.options["points"][name])
        assert not np.array_equal(axis, other.options["points"][name])
    assert kp.problem.parameters == l2.problem.parameters
    if case == "inverse":
        (unknown,) = kp.problem.parameters.values()
        assert 0 < unknown.guess < 1 and not kp.problem.conditions
        assert kp.problem.parameters != other.problem.parameters


def test_helmholtz_has_a_hundred_boundary_points():
    edges = protocol.prepare(RUNS["helmholtz", "forward", L2, 0]).options["condition_points"]
    assert [list(edge) for edge in edges] == [["y"], ["y"], ["x"], ["x"]]
    assert sum(len(axis) for edge in edges for axis in edge.values()) == 100


def d(f, *by):
    for z in by:
        (f,) = torch.autograd.grad(f.sum(), z, create_graph=True, materialize_grads=True)
    return f


class PlainLoss:
    """The protocol's loss, written out with nested autograd and a full Kronecker product."""

    def __init__(self, run, weights):
        self.method, self.nu = run.method
        self.theta, self.weights = GRIDS[run.equation, run.case][0], torch.tensor(weights)

    def network(self, *coordinates):
        h, used = torch.stack(coordinates, 1), 0
        for width in [20] * 6 + [1]:
            count = width * h.shape[1]
            matrix, bias = self.weights[used : used + count + width].split([count, width])
            h, used = h @ matrix.view(width, -1).T + bias, used + count + width
            h = torch.tanh(h) if width > 1 else h[:, 0]
        return h

    def term(self, residual, axes, observed=False):
        grids = np.meshgrid(*axes, indexing="ij")
        z = [torch.tensor(g.ravel(), dtype=torch.float64, requires_grad=True) for g in grids]
        r = residual(self.network(*z), *z)
        free = [a for a, axis in enumerate(axes) if len(axis) > 1]
        if self.method == "l2" or not free or (self.method == "sobolev" and observed):
            return r.square().mean().item()
        if self.method == "sobolev":
            total, order = 0.0, int(self.nu)
            for index in itertools.product(range(order + 1), repeat=len(free)):
                by = [z[a] for a, n in zip(free, index, strict=True) for _ in range(n)]
                weight = math.prod(math.comb(order, n) for n in index)
                total += weight * d(r, *by).square().mean().item()
            return total
        matrices = []
        for a in free:
            s = self.theta * np.abs(np.subtract.outer(axes[a], axes[a]))
            polynomial = {0.5: 1, 1.5: 1 + s, 2.5: 1 + s + s**2 / 3}[self.nu]
            matrices.append(polynomial * np.exp(-s) + 0.01 * np.eye(len(s)))
        y = r.detach().numpy()
        if len(y) > 2000:  # The initial plane: (A x B)^-1 y, without forming A x B.
            a, b = matrices
            return y @ np.linalg.solve(a, y.reshape(len(a), -1) @ np.linalg.inv(b)).ravel() / len(y)
        return y @ np.linalg.solve(reduce(np.kron, matrices), y) / len(y)


def residual_of(equation, p):
    def stiff(u, t):
        return d(u, t) - p * u - torch.exp(-t)

    def helmholtz(u, x, y):
        true = (x + y) * torch.sin(math.pi * x) * torch.sin(math.pi * y)
        return d(u - true, x, x) + d(u - true, y, y) + p**2 * u - true

    def lqg(u, x, y, t):
        return d(u, t) + d(u, x, x) + d(u, y, y) - p * (d(u, x) ** 2 + d(u, y) ** 2)

    def navier_stokes(psi, x, y, t):
        w = -d(psi, x, x) - d(psi, y, y)
        return d(w, t) + d(psi, y) * d(w, x) - d(psi, x) * d(w, y) - p * (d(w, x, x) + d(w, y, y))

    return {f.__name__: f for f in (stiff, helmholtz, lqg, navier_stokes)}[equation]


def misfit(plain, known):
    fields = {"u": lambda f, *z: f}
    if "v" in known.values:
        fields = {"u": lambda f, x, y, t: d(f, y), "v": lambda f, x, y, t: -d(f, x)}
    total = 0.0
    for name, field in fields.items():
        target = torch.tensor(known.values[name].ravel())
        total += plain.term(
            lambda *a, f=field, y=target: f(*a) - y, list(known.axes.values()), observed=True
        )
    return total


CELLS = [(*key, method) for key in GRIDS for method in (KP[0], L2, RKHS[0])]
CELLS += [("stiff", "forward", method) for method in (KP[1], RKHS[2], *SOBOLEV)]
CELLS += [("helmholtz", "forward", method) for method in (KP[2], RKHS[1], SOBOLEV[0])]
CELLS += [("stiff", "inverse", SOBOLEV[1]), ("lqg", "forward", SOBOLEV[0])]
CELLS += [("helmholtz", "inverse", SOBOLEV[1])]


@pytest.mark.parametrize(("equation", "case", "method"), CELLS, ids=str)
def test_the_loss_is_the_protocols(equation, case, method):
    small = [7, 5, 3][: len(GRIDS[equation, case][1])]
    run = changed(RUNS[equation, case, method, 0], grid=small, observed=small, terminal=[6, 4])
    setup = protocol.prepare(run)
    solution = solve(setup.problem, **{**setup.options, "max_iterations": 6}, progress=False)
    plain = PlainLoss(run, solution.to_arrays()["weights"])
    points = setup.options["points"]
    true = {"stiff": -2, "helmholtz": 1, "lqg": 1, "navier_stokes": 0.01}[equation]
    (parameter,) = solution.parameters.values() if case == "inverse" else [true]
    expected = plain.term(residual_of(equation, parameter), list(points.values()))

    if case == "inverse":
        known = reference(equation, "taylor_green")
        indices = {name: np.searchsorted(known.axes[name], points[name]) for name in points}
        expected += misfit(plain, known.take(**indices))
    elif equation == "stiff":
        expected += plain.term(lambda u, t: u - 2, [[0]])
    elif equation == "helmholtz":
        left, right, bottom, top = setup.options["condition_points"]
        edges = [[-1], left["y"]], [[1], right["y"]], [bottom["x"], [-1]], [top["x"], [1]]
        shares = [len(x) * len(y) / 100 if method == L2 else 1 for x, y in edges]
        expected += np.dot(shares, [plain.term(lambda u, x, y: u, edge) for edge in edges])
    elif equation == "lqg":
        (face,) = setup.options["condition_points"]
        axes = [face["x"], face["y"], [1]]
        expected += plain.term(lambda u, x, y, t: u - torch.log((1 + x * x + y * y) / 2), axes)
    else:
        initial = navier_stokes.velocity("taylor_green").take(t=[0])
        assert initial.values["u"].shape == (100, 50, 1)
        expected += misfit(plain, initial)
    assert solution.loss == pytest.approx(expected, rel=1e-9)


def test_pytorchs_own_lbfgs_stalls_where_ours_does_on_helmholtz_and_ours_is_no_more_prone():
    run = RUNS["helmholtz", "inverse", L2, 0]
    setup = protocol.prepare(run)
    made = {name: setup.options[name] for name in ("network", "norm", "points", "scale")}
    discretisation, first = discretise(setup.problem, **made)
    guess = setup.problem.parameters["k"].guess
    grids = np.meshgrid(*setup.options["points"].values(), indexing="ij")
    x, y = (torch.tensor(grid.ravel(), requires_grad=True) for grid in grids)

    def ours(weights):
        descent = LBFGSDescent(setup.options["optimizer"], discretisation.objective(), weights)
        stops = [descent.step() for _ in range(4)]
        stalled = not any(stops[:3]) and stops[3] and stops[3].status == "stalled"
        return guess + descent.weights[-1] if stalled else None

    def pytorchs(weights):
        plain, k = PlainLoss(run, weights[:-1]), torch.tensor(guess, dtype=torch.float64)
        optimizer = torch.optim.LBFGS(
            [plain.weights.requires_grad_(), k.requires_grad_()],
            max_iter=5,
            max_eval=500,
            tolerance_grad=1e-5,
            tolerance_change=np.finfo(float).eps,
            line_search_fn="strong_wolfe",
        )

        def closure():
            optimizer.zero_grad()
            u = plain.network(x, y)
            residual = residual_of("helmholtz", k)(u, x, y)
            loss = residual.square().mean() + (u - helmholtz.exact(x, y)).square().mean()
            loss.backward()
            return loss

        optimizer.step(closure)
        return k.item() if optimizer.state[plain.weights]["n_iter"] == 4 else None

    # Rounding decides whether a step of 1e-16 counts as progress, so vary the start's last bits.
    starts = [first * (1 + n * np.finfo(float).eps) for n in range(30)]
    found = [list(filter(None, map(train, starts))) for train in (ours, pytorchs)]
    assert found[0] and found[1] and found[0][0] == pytest.approx(found[1][0], rel=1e-6)
    # Each count is as random as 30 tosses of a coin, so their difference has a spread of 4.
    assert len(found[0]) <= len(found[1]) + 10
