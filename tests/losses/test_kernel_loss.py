"""`KernelLoss` against dense algebra."""

from itertools import product

import numpy as np
import pytest
import torch
from dense import grid_matrix, grid_points, relative_cost, scattered_matrix
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_core import KernelPacket
from kp_pinns import KernelLoss
from kp_pinns.losses import scattered

seeds, orders = st.integers(0, 2**32), st.sampled_from([0.5, 1.5, 2.5])
quick = settings(max_examples=40, deadline=None, derandomize=True)


def value(loss, residual, points):
    return loss(torch.tensor(residual), torch.tensor(points)).item()


@quick
@given(
    seeds,
    orders,
    st.lists(st.integers(2, 9), min_size=1, max_size=3),
    st.sampled_from([1e-2, 1.0]),
    st.integers(1, 3),
)
def test_a_grid_in_any_order_gets_the_kronecker_norm(seed, nu, counts, nugget, columns):
    random = np.random.default_rng(seed)
    axes = [random.normal(size=n) * 10.0 ** random.integers(-3, 4) for n in counts]
    points = grid_points(axes)
    residual = random.normal(size=(len(points), columns))
    wanted = relative_cost(grid_matrix(axes, nu, nugget=nugget), residual)
    order = random.permutation(len(points))
    loss = KernelLoss(nu, nugget=nugget)
    assert value(loss, residual[order], points[order]) == pytest.approx(wanted, rel=1e-8)
    whitened = loss.matrix(points[order]) @ residual[order]
    assert (whitened**2).sum() / columns == pytest.approx(wanted, rel=1e-8)


def test_a_square_meshgrid_has_one_value_under_both_indexings():
    axes = [np.linspace(0, 1, 12), np.linspace(0, 3, 12) ** 2]
    loss, values = KernelLoss(length_scale=[0.3, 5.0]), []
    for indexing in ("ij", "xy"):
        points = grid_points(axes, indexing)
        values.append(value(loss, np.sin(9 * points[:, 0]) + points[:, 1], points))
    x, t = grid_points(axes).T
    wanted = relative_cost(grid_matrix(axes, lengths=[0.3, 5.0]), np.sin(9 * x) + t)
    assert values == pytest.approx([wanted, wanted], rel=1e-10)


@pytest.mark.parametrize(
    ("nu", "nugget", "length"),
    [(0.5, 0.01, 1), (1.5, 0.01, 1), (2.5, 0.01, 1), (0.5, 0, 1), (1.5, 0, 0.05), (2.5, 0, 0.02)],
)
@pytest.mark.parametrize("others", [[], [np.array([0.0, 0.01, 0.05])]])
def test_a_long_axis_is_exact_with_its_gradient_and_matrix(nu, nugget, length, others):
    random = np.random.default_rng(1)
    count = 300
    axes = [*others, (np.arange(count) + random.uniform(0, 0.5, count)) / 75]
    points, loss = grid_points(axes), KernelLoss(nu, length, nugget)
    residual = torch.tensor(random.normal(size=len(points)), requires_grad=True)
    inverse = np.linalg.inv(grid_matrix(axes, nu, [length] * len(axes), nugget))
    solved = inverse @ residual.detach().numpy() / inverse.sum()
    wanted = solved @ residual.detach().numpy()
    found = loss(residual, points)
    assert found.item() == pytest.approx(wanted, rel=1e-8)
    (gradient,) = torch.autograd.grad(found, residual)
    np.testing.assert_allclose(gradient, 2 * solved, atol=1e-8 * abs(solved).max())
    whitened = loss.matrix(points) @ residual.detach().numpy()
    assert whitened @ whitened == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    ("nu", "nugget", "count"), [*product([0.5, 1.5, 2.5], [0, 1e-8, 0.01], [2, 50, 2000])]
)
def test_fine_axes_keep_the_digits_of_kp_core(nu, nugget, count):
    x = 1e3 + 5 * (np.arange(count) + 0.45 * np.sin(np.arange(count) ** 2)) / count
    packet, residual = KernelPacket(x, nu, 1.0, nugget), np.cos(np.arange(count))
    wanted = packet.norm_squared(residual) / packet.norm_squared(np.ones(count))
    assert value(KernelLoss(nu, 1.0, nugget), residual, x) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    "axes", [[[0, 0, 1], [2, 2, 2, 5]], [[0, 1, 1, 1, 3]], [[0, 1, 1, 3], [0, 2, 5]]]
)
def test_an_axis_may_repeat_a_value(axes):
    axes = [np.array(x, dtype=float) for x in axes]
    points = grid_points(axes)
    residual = np.random.default_rng(0).normal(size=len(points))
    wanted = relative_cost(grid_matrix(axes), residual)
    assert value(KernelLoss(), residual, points) == pytest.approx(wanted, rel=1e-10)


def test_points_with_a_grids_values_and_counts_need_not_be_one():
    points = np.array([[0.0, 0], [0, 0], [1, 1], [1, 1]])
    residual = np.array([1.0, 2, -1, 0])
    wanted = relative_cost(scattered_matrix(points), residual)
    assert value(KernelLoss(), residual, points) == pytest.approx(wanted, rel=1e-10)


@quick
@given(seeds, orders, st.integers(3, scattered.EXACT_POINTS), st.sampled_from([2, 3, 9, 200]))
def test_few_scattered_points_are_exact(seed, nu, count, coordinates):
    random = np.random.default_rng(seed)
    points, residual = random.normal(size=(count, coordinates)), random.normal(size=count)
    lengths = list(coordinates * random.uniform(0.1, 1, coordinates))
    wanted = relative_cost(scattered_matrix(points, nu, lengths), residual)
    assert value(KernelLoss(nu, lengths), residual, points) == pytest.approx(wanted, rel=1e-8)


def cloud(kind, count, random):
    box = random.random((count, 3))
    angle = 2 * np.pi * box[:, 0]
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return {
        "square": box[:, :2],
        "cube": box,
        "ring": circle * (1 + box[:, [1]]),
        "circle": circle,
        "cylinder": np.column_stack([circle, box[:, 2]]),
        "normal": random.normal(size=(count, 2)),
        "repeats": box[random.integers(count // 3, size=count), :2],
        "holed grid": grid_points([np.linspace(0, 1, 35)] * 2)[random.permutation(35**2)[:count]],
        "ten coordinates": random.random((count, 10)),
    }[kind]


KINDS = ["square", "cube", "ring", "circle", "cylinder", "normal", "repeats", "holed grid"]


@settings(quick, max_examples=3)
@given(seed=seeds, count=st.integers(300, 1200))
@pytest.mark.parametrize("kind", [*KINDS, "ten coordinates"])
def test_scattered_points_come_within_a_factor_of_two(kind, seed, count):
    random = np.random.default_rng(seed)
    points = cloud(kind, count, random)
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    dense, loss = scattered_matrix(points), KernelLoss()
    for residual in (np.sin(3 * unit.sum(1)), np.sin(20 * unit[:, 0]), random.normal(size=count)):
        found = value(loss, residual, points)
        assert 0.5 < found / relative_cost(dense, residual) < 2
        assert ((loss.matrix(points) @ residual) ** 2).sum() == pytest.approx(found, rel=1e-10)


@pytest.mark.parametrize("coordinates", [2, 8])
@pytest.mark.parametrize("nu", [0.5, 1.5])
def test_each_packet_vanishes_on_its_neighbours_and_has_unit_norm(nu, coordinates):
    points = np.random.default_rng(0).uniform(0, 2, (400, coordinates))
    w = scattered.scattered_packets(points, nu, 0.01).toarray()
    values = w @ scattered_matrix(points, nu, [1] * coordinates)
    np.testing.assert_allclose((values * w).sum(axis=1), 1, rtol=1e-9)
    assert ((abs(values) > 1e-9) & (w != 0)).sum(axis=1).tolist() == [1] * 400


@quick
@given(seeds, st.sampled_from([k for k in KINDS if k != "repeats"]))
def test_the_value_ignores_the_order_and_the_units_of_the_points(seed, kind):
    random = np.random.default_rng(seed)
    points, residual = cloud(kind, 300, random), random.normal(size=300)
    order, loss = random.permutation(300), KernelLoss()
    units = 2.0 ** random.integers(-30, 30, points.shape[1])
    moved = value(loss, residual[order], points[order] * units)
    assert moved == pytest.approx(value(loss, residual, points), rel=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_costs_its_mean_square(kind):
    points = cloud(kind, 400, np.random.default_rng(0))
    assert value(KernelLoss(), np.tile([3.0, 1.0], (400, 1)), points) == pytest.approx(5)


def test_a_short_length_scale_gives_the_mean_square():
    points, residual = np.random.default_rng(0).random((300, 2)), np.arange(300.0)
    found = value(KernelLoss(length_scale=1e-9), residual, points)
    assert found == pytest.approx((residual**2).mean())


def test_a_face_is_measured_along_itself_though_rounding_roughens_it():
    x = torch.rand(50, generator=torch.Generator().manual_seed(0))
    level = 0.7 * (x + 1) / (x + 1)
    assert level.unique().numel() > 1
    loss = KernelLoss(length_scale=[9.0, 0.3])
    wanted = relative_cost(grid_matrix([x.double().numpy()], lengths=[0.3]), x.sin().numpy())
    assert loss(x.sin(), torch.column_stack([level, x])).item() == pytest.approx(wanted, rel=1e-4)


def test_one_point_gives_the_square():
    assert value(KernelLoss(), [3.0], [[0.2, 5.0]]) == pytest.approx(9)
    assert value(KernelLoss(), [3.0] * 4, [[0.2, 5.0]] * 4) == pytest.approx(9)


@pytest.mark.parametrize("points", [np.arange(9.0), np.random.default_rng(0).random((200, 2))])
def test_the_matrix_is_the_callers_to_change(points):
    loss, ones = KernelLoss(), np.ones(len(points))
    loss.matrix(points).data[:] = 0
    assert value(loss, ones, points) == pytest.approx(1)


def test_a_matrix_that_would_not_fit_is_refused():
    with pytest.raises(ValueError, match="entries, over the limit"):
        KernelLoss().matrix(grid_points([np.linspace(0, 1, 100)] * 3))


ROWS = torch.linspace(0, 1, 12).reshape(6, 2)


@pytest.mark.parametrize(
    ("residual", "points", "message"),
    [
        (torch.ones(5), ROWS, r"shape \(5,\), but points of shape \(6, 2\)"),
        (torch.ones(6), ROWS.T, "a row for each point"),
        (torch.ones(6, 1, 1), ROWS, "a row for each point"),
        (torch.ones(6, 0), ROWS, "a row for each point"),
        (torch.tensor(1.0), ROWS, "a row for each point"),
        (torch.ones(6), ROWS.reshape(3, 2, 2), r"must have shape \(N, d\)"),
        (torch.ones(0), ROWS[:0], "at least one row"),
        (torch.ones(6), ROWS.where(ROWS < 0.7, torch.nan), "NaN or infinity, first in row 4"),
        (torch.ones(6), 1 / ROWS, "NaN or infinity, first in row 0"),
        (torch.ones(6), [ROWS[:, 0], ROWS[:, 1]], "column_stack"),
        (torch.ones(6), None, "must be numbers"),
        (torch.ones(6), ROWS * 1j, "complex"),
        (torch.ones(6) * 1j, ROWS, "real and imaginary"),
        (np.ones(6), ROWS, "must be a tensor"),
        (torch.ones(6), torch.ones(6, 201), "more than 200 coordinates"),
        (torch.ones(1).expand(10**9), torch.ones(1).expand(10**9), "over the limit of 2,000,000"),
    ],
)
def test_bad_input_is_named(residual, points, message):
    with pytest.raises(ValueError, match=message):
        KernelLoss()(residual, points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu": 1}, "nu must be 0.5, 1.5 or 2.5"),
        ({"nugget": -1}, "not negative"),
        ({"length_scale": 0}, "positive and finite"),
        ({"length_scale": [1, np.nan]}, "positive and finite"),
        ({"length_scale": "long"}, "must be a number"),
        ({"length_scale": [1, 2, 3]}, "3 values, but the points have 2"),
        ({"length_scale": [1]}, "1 values, but the points have 2"),
        ({"length_scale": torch.nn.Parameter(torch.tensor(1.0))}, "asks for a gradient"),
        ({"length_scale": torch.nn.Parameter(torch.ones(2))}, "asks for a gradient"),
        ({"length_scale": [1, torch.ones((), requires_grad=True)]}, "asks for a gradient"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        KernelLoss(**options)(torch.ones(6), ROWS)


@pytest.mark.parametrize("points", [ROWS[:, 0], ROWS])
def test_repeats_need_a_nugget(points):
    with pytest.raises(ValueError, match="set a nugget"):
        KernelLoss(nugget=0)(torch.ones(12), torch.cat([points, points]))


def test_scattered_points_too_close_for_float64_are_refused():
    points = np.random.default_rng(0).random((200, 2))
    with pytest.raises(ValueError, match="singular in float64"):
        KernelLoss(2.5, length_scale=100, nugget=0).matrix(points)
