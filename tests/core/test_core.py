"""Kernel packets and the grid norm, against dense algebra and arbitrary precision."""

import ast
import csv
import inspect
import re
import sys
from functools import reduce
from pathlib import Path

import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import kp_core
from kp_core import GridNorm, KernelPacket, matern

NUS = (0.5, 1.5, 2.5)
with (Path(__file__).parents[1] / "data" / "kernel_norm.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))

each_kernel = pytest.mark.parametrize(("nu", "nugget"), [(nu, g) for nu in NUS for g in (0, 0.01)])
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def dense(x, nu, length_scale=1.0, nugget=0.0):
    return matern(np.subtract.outer(x, x), nu, length_scale) + nugget * np.eye(len(x))


def exact(x, y, nu, length_scale, nugget):
    """Return the squared norm and the log-determinant."""

    def kernel(a, b):
        r = mpmath.sqrt(2 * nu) / length_scale * abs(mpmath.mpf(a) - b)
        return mpmath.exp(-r) * (1 + (nu > 1) * r + (nu > 2) * r * r / 3)

    with mpmath.workdps(120):
        matrix = mpmath.matrix([[kernel(a, b) for b in x] for a in x]) + mpmath.eye(len(x)) * nugget
        norm = mpmath.fdot(y, mpmath.lu_solve(matrix, mpmath.matrix(list(y))))
        return float(norm), float(mpmath.log(mpmath.det(matrix)))


def shuffled(n, seed=0):
    rng = np.random.default_rng(seed)
    return 0.4 * (rng.permutation(n) + 0.5 * rng.random(n))


def assert_close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(list(row.values())[:6]))
def test_reference_values(row):
    n, offset = int(row["n"]), float(row["offset"])
    i = np.arange(n, dtype=float)
    s = i / (n - 1)
    jittered = 5 * (i + 0.45 * np.sin(i**2)) / (n - 1)
    spacings = {"uniform": 5 * s, "graded": 5 * s * (0.05 + 0.95 * s), "jittered": jittered}
    x = spacings[row["spacing"]] + offset
    y = np.sin(3 * (x - offset)) + np.exp(-(x - offset))
    packet = KernelPacket(x, *(float(row[key]) for key in ("nu", "length_scale", "nugget")))
    assert packet.norm_squared(y) == pytest.approx(float(row["norm_squared"]), rel=1e-8)


@pytest.mark.parametrize("nu", NUS)
def test_matern_is_the_bessel_form(nu):
    distance = np.linspace(0.01, 4, 30)
    r = np.sqrt(2 * nu) * distance / 0.7
    expected = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    assert_close(matern(-distance, nu, 0.7), expected, 1e-13)


@seeded
@given(
    n=st.integers(1, 40) | st.just(300),
    nu=st.sampled_from(NUS),
    length_scale=st.floats(0.01, 2),
    nugget=st.sampled_from([0, 1e-6, 0.01, 100]),
    columns=st.sampled_from([(), (1,), (2, 3), (41,)]),
    seed=st.integers(0, 99),
)
def test_agrees_with_dense_algebra(n, nu, length_scale, nugget, columns, seed):
    x, y = shuffled(n, seed), np.random.default_rng(seed).standard_normal((n, *columns))
    packet, kept = KernelPacket(x, nu, length_scale, nugget), y.copy()
    solved = np.linalg.solve(dense(x, nu, length_scale, nugget), y.reshape(n, -1)).reshape(y.shape)
    assert_close(packet.solve(y), solved)
    assert_close(packet.norm_squared(y), np.vdot(y, solved))
    assert_close(np.sum(packet.whiten(y) ** 2), np.vdot(y, solved))
    assert np.array_equal(y, kept)
    expected = np.linalg.slogdet(dense(x, nu, length_scale, nugget))[1]
    assert packet.log_determinant == pytest.approx(expected, abs=1e-8)


@seeded
@given(
    exponents=st.lists(st.floats(-9, 4), min_size=1, max_size=8),
    nu=st.sampled_from(NUS),
    nugget=st.sampled_from([0, 1e-6, 0.01]),
    offset=st.sampled_from([0, 1000]),
)
def test_gaps_of_any_size_agree_with_arbitrary_precision(exponents, nu, nugget, offset):
    x = offset + np.cumsum(10.0 ** np.array(exponents))
    y = np.random.default_rng(0).standard_normal(len(x))
    packet, (norm, log_determinant) = KernelPacket(x, nu, 1, nugget), exact(x, y, nu, 1, nugget)
    assert packet.norm_squared(y) == pytest.approx(norm, rel=1e-8)
    assert packet.log_determinant == pytest.approx(log_determinant, abs=1e-8)


@each_kernel
@pytest.mark.parametrize("length_scale", [1e-200, 1e-3, 1e12])
def test_extreme_length_scales(nu, nugget, length_scale):
    x, y = np.arange(7.0), np.random.default_rng(0).standard_normal(7)
    actual = KernelPacket(x, nu, length_scale, nugget).norm_squared(y)
    assert actual == pytest.approx(exact(x, y, nu, length_scale, nugget)[0], rel=1e-10)


@pytest.mark.parametrize("nu", NUS)
def test_repeated_points_work_with_a_nugget(nu):
    x, y = np.array([1, 0, 1, 1, 1, 2, 0, 2 + 1e-13]), np.arange(8.0)
    assert_close(KernelPacket(x, nu, 1, 0.01).solve(y), np.linalg.solve(dense(x, nu, 1, 0.01), y))


@each_kernel
def test_a_kernel_function_has_norm_one_on_a_grid_too_long_for_dense_algebra(nu, nugget):
    x = np.linspace(0, 50, 20_001)
    column = matern(x - x[7000], nu) + nugget * (x == x[7000])
    actual = KernelPacket(x, nu, 1, nugget).norm_squared(column)
    assert actual == pytest.approx(1 + nugget, rel=1e-8)


@each_kernel
@pytest.mark.parametrize("chunk_size", [1, 2, 64, 299])
def test_an_axis_built_in_chunks_has_no_seams(nu, nugget, chunk_size, monkeypatch):
    monkeypatch.setattr(kp_core, "_CHUNK_SIZE", chunk_size)
    x, y = shuffled(300), np.random.default_rng(0).standard_normal(300)
    packet, matrix = KernelPacket(x, nu, 1, nugget), dense(x, nu, 1, nugget)
    assert isinstance(packet._factor, kp_core._Packets)
    assert_close(packet.solve(y), np.linalg.solve(matrix, y))
    assert packet.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)


@pytest.mark.parametrize("nu", NUS[1:])
@pytest.mark.parametrize("nugget", [1e-3, 1])
@pytest.mark.parametrize("closing", [np.s_[:], np.s_[150], np.s_[150:152]], ids=str)
def test_no_accuracy_is_lost_as_points_close_in_and_the_form_changes(nu, nugget, closing):
    forms = []
    for gap in [*np.geomspace(1, 1e-6, 19), 0]:
        gaps = np.ones(300)
        gaps[closing] = gap
        x = np.cumsum(gaps)
        y = np.stack([np.sin(3 * x) + 0.5, np.random.default_rng(0).standard_normal(300)], axis=1)
        packet, matrix = KernelPacket(x, nu, 1, nugget), dense(x, nu, 1, nugget)
        expected = np.sum(y * np.linalg.solve(matrix, y), axis=0)
        assert np.sum(packet.whiten(y) ** 2, axis=0) == pytest.approx(expected, rel=1e-9)
        assert packet.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)
        forms.append(type(packet._factor))
    assert (forms[0], forms[-1]) == (kp_core._Packets, kp_core._StatePackets)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("nugget", [1e-4, 1])
@pytest.mark.parametrize("n", [1, 2, 3, 8, 37])
def test_the_kalman_filter_gives_the_dense_cholesky_factor(nu, nugget, n):
    x = np.sort(shuffled(n))
    x[n // 2] = x[(n - 1) // 3]  # A repeat, from two points on.
    x.sort()
    order, rate = kp_core._order_and_rate(nu, 0.7)
    gaps = np.ediff1d(rate * x, to_begin=kp_core._FAR)
    transitions, gains, variances = kp_core._kalman_filter(gaps, order, nugget)
    assert (transitions.shape, gains.shape) == ((n, order, order), (n, order))

    factor = np.linalg.cholesky(dense(x, nu, 0.7, nugget))
    assert variances == pytest.approx(factor.diagonal() ** 2, rel=1e-9)
    state, innovations = np.zeros((order, n)), np.eye(n)
    for i in range(n):
        state = transitions[i] @ state
        innovations[i] -= state[0]
        state += np.outer(gains[i], innovations[i])
    assert_close(innovations / np.sqrt(variances)[:, None], np.linalg.inv(factor))


@pytest.mark.parametrize(("length_scale", "nugget"), [(1e17, 0), (1, 1e60)])
def test_a_determinant_beyond_the_range_of_floats_has_a_logarithm(length_scale, nugget):
    x = np.arange(20.0)
    actual = KernelPacket(x, 1.5, length_scale, nugget).log_determinant
    assert actual == pytest.approx(exact(x, x, 1.5, length_scale, nugget)[1], rel=1e-12)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("n", [1, 2, 3, 5, 6, 7, 30])
@pytest.mark.parametrize("length_scale", [1e-4, 0.05, 1])
def test_the_papers_factors(nu, n, length_scale):
    for x in (shuffled(n), 1000 + np.sort(shuffled(n))):
        packet, kernel = KernelPacket(x, nu, length_scale), dense(x, nu, length_scale)
        a, phi = packet.A.toarray(), packet.Phi.toarray()
        assert_close(kernel @ a, phi)
        assert_close(a @ np.linalg.inv(phi), np.linalg.inv(kernel), 1e-8)
    distance = abs(np.subtract.outer(range(n), range(n)))
    assert not a[distance > nu + 0.5].any() and not phi[distance > nu - 0.5].any()


@seeded
@given(
    shape=st.lists(st.integers(1, 6), min_size=1, max_size=4).filter(lambda s: np.prod(s) < 300),
    nu=st.sampled_from(NUS),
    nugget=st.sampled_from([0, 0.01]),
    columns=st.sampled_from([(), (3,)]),
)
def test_grid_norm_is_the_kronecker_product(shape, nu, nugget, columns):
    axes, scales = [shuffled(n, n) for n in shape], [0.3, 0.5, 0.2, 0.4][: len(shape)]
    y = np.asfortranarray(np.random.default_rng(0).standard_normal((*shape, *columns)))
    matrix = reduce(np.kron, [dense(x, nu, s, nugget) for x, s in zip(axes, scales, strict=True)])
    solved = np.linalg.solve(matrix, y.reshape(len(matrix), -1)).reshape(y.shape)
    norm = GridNorm(axes, nu, scales, nugget)
    assert_close(norm.solve(y), solved)
    assert_close(norm.norm_squared(y), np.vdot(y, solved))
    assert norm.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)


@each_kernel
def test_a_long_axis_in_the_middle_of_a_grid(nu, nugget):
    axes = [shuffled(2), shuffled(260), shuffled(3)]
    y = np.random.default_rng(0).standard_normal((2, 260, 3))
    inverses = [np.linalg.inv(dense(x, nu, 1, nugget)) for x in axes]
    expected = np.einsum("ai,bj,ck,ijk->abc", *inverses, y, optimize=True)
    assert_close(GridNorm(axes, nu, 1, nugget).solve(y), expected)


@each_kernel
@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")
def test_first_and_second_derivatives(nu, nugget):
    axes = [shuffled(5), shuffled(2)]
    norm = GridNorm(axes, nu, 0.5, nugget)
    inverse = np.linalg.inv(np.kron(*(dense(x, nu, 0.5, nugget) for x in axes)))
    y = torch.linspace(-1, 2, 10, dtype=torch.float64).reshape(5, 2).requires_grad_()
    (gradient,) = torch.autograd.grad(norm.norm_squared(y), y)
    assert_close(gradient.numpy().ravel(), 2 * inverse @ y.detach().numpy().ravel())
    reverse = torch.autograd.functional.hessian(norm.norm_squared, y)
    for hessian in (reverse, torch.func.hessian(norm.norm_squared)(y)):
        assert_close(hessian.detach().numpy().reshape(10, 10), 2 * inverse)
    assert torch.autograd.gradcheck(norm.solve, y, check_forward_ad=True)


def test_results_are_of_the_kind_that_came_in():
    packet, values = KernelPacket(torch.arange(4, dtype=torch.int32), 1.5), [3, 1, 4, 1]
    expected = np.linalg.solve(dense(np.arange(4), 1.5), values)
    for y in (values, np.array(values), np.array(values, dtype=np.float32)):
        assert_close(packet.solve(y), expected)
    assert_close(packet.solve(torch.tensor(values)).numpy(), expected)
    single = torch.tensor(values, dtype=torch.float32, requires_grad=True)
    packet.norm_squared(single).backward()
    assert packet.whiten(single).dtype == packet.norm_squared(single).dtype == torch.float32
    assert_close(single.grad.numpy(), 2 * expected, 1e-6)
    assert packet.solve(np.empty((4, 0))).shape == (4, 0)
    assert np.isnan(packet.norm_squared(np.array([1, np.nan, np.inf, 1])))


def test_a_tensor_is_never_moved_and_cast_in_one_step():
    """Such a step casts on the device, and Apple's has no float64."""
    steps = []

    class Watch(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function.__name__ in ("to", "cpu", "double"):
                steps.append((function.__name__, *args[1:], *(kwargs or {}).values()))
            return function(*args, **(kwargs or {}))

    packet, y = KernelPacket([0, 1]), torch.ones(2, dtype=torch.float32)
    with Watch():
        packet.whiten(y)
    assert steps[:2] == [("cpu",), ("double",)]
    assert steps[-2:] == [("to", torch.float32), ("to", y.device)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: KernelPacket([0, 1], nu=1), "nu must be"),
        (lambda: KernelPacket([1, 0, 1]), r"repeated points \(such as 1.0\)"),
        (lambda: KernelPacket([1, 0, 1], nugget=0.1).A, "repeated points"),
        (lambda: KernelPacket([0, np.nan]), "NaN .* index 1"),
        (lambda: KernelPacket([0, 1j]), "complex"),
        (lambda: KernelPacket([]), "shape"),
        (lambda: KernelPacket(np.eye(2)), "shape"),
        (lambda: KernelPacket([0, 1], length_scale=0), "length_scale"),
        (lambda: KernelPacket([0, 1], length_scale=np.nan), "length_scale"),
        (lambda: KernelPacket([0, 1], nugget=-1), "nugget"),
        (lambda: KernelPacket(np.arange(5), 2.5, 1e200), "singular"),
        (lambda: KernelPacket([0, 1]).solve(np.ones(3)), "does not fit"),
        (lambda: KernelPacket([0, 1]).solve(np.ones(2) * 1j), "complex"),
        (lambda: GridNorm([]), "empty"),
        (lambda: GridNorm([[0, 1], [2, 2]]), "axis 1: .*repeated"),
        (lambda: GridNorm([[0, 1]], length_scale=[1, 2]), "2 values for 1 axes"),
        (lambda: GridNorm([[0, 1], [0, 1, 2]]).whiten(torch.ones(6)), "does not fit"),
        (lambda: GridNorm([[0, 1], [0, 1, 2]]).whiten(np.ones((3, 2))), "does not fit"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda scale: matern(0.3, 1.5, scale),
        lambda scale: KernelPacket([0, 1], 1.5, scale).norm_squared(np.ones(2)),
        lambda scale: GridNorm([[0, 1], [0, 2]], 1.5, scale).norm_squared(np.eye(2)),
        lambda scale: GridNorm([[0, 1], [0, 2]], 1.5, [1.0, scale]).norm_squared(np.eye(2)),
        lambda scale: GridNorm([[0, 1]], 1.5, scale * torch.ones(1)).norm_squared(np.ones(2)),
    ],
    ids=["matern", "packet", "grid", "list", "vector"],
)
@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
def test_a_length_scale_may_be_a_tensor_unless_it_requires_a_gradient(call):
    scale = torch.nn.Parameter(torch.tensor(0.5))
    with pytest.raises(ValueError, match="length_scale requires a gradient"):
        call(scale)
    assert call(scale.detach()) == call(0.5)


def public_callables():
    for name in kp_core.__all__:
        public = getattr(kp_core, name)
        yield pytest.param(public, id=name)
        for method_name, method in inspect.getmembers(public, inspect.isfunction):
            if not method_name.startswith("_"):
                yield pytest.param(method, id=f"{name}.{method_name}")


@pytest.mark.parametrize("public", list(public_callables()))
def test_the_docstring_lists_every_parameter(public):
    first_list = re.search(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", inspect.getdoc(public), re.M)
    listed = re.findall(r"^ {4}(\w+): \S", first_list[1], re.M)
    assert listed == [name for name in inspect.signature(public).parameters if name != "self"]


def test_the_file_can_be_copied_on_its_own():
    text = Path(kp_core.__file__).read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(text)))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
    roots = {module.split(".")[0] for module in modules}
    assert roots - sys.stdlib_module_names == {"numpy", "scipy", "torch"}
