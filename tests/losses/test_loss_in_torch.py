"""`KernelLoss` under PyTorch's dtypes, devices, transforms and compiler, and what it keeps."""

import copy
import pickle
from collections import OrderedDict

import numpy as np
import pytest
import torch
from torch import func
from torch.autograd import forward_ad

from kp_pinns import KernelLoss
from kp_pinns.losses import whiteners


def draw(*shape, seed=0):
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.fixture(params=["grid", "long axis", "scattered"])
def points(request):
    return {
        "grid": torch.cartesian_prod(draw(5), draw(7, seed=1)),
        "long axis": draw(260, 1),
        "scattered": draw(150, 2),
    }[request.param]


@pytest.fixture
def builds(monkeypatch):
    """The sizes of the sets of points for which a norm is built."""
    sizes, build = [], whiteners.build_whitener

    def counted(kernel, points, *rest):
        sizes.append(len(points))
        return build(kernel, points, *rest)

    monkeypatch.setattr(whiteners, "build_whitener", counted)
    monkeypatch.setattr(whiteners.store, "_entries", OrderedDict())
    monkeypatch.setattr(whiteners.store, "_points", 0)
    return sizes


def precision(points):
    w = torch.from_numpy(KernelLoss().matrix(points).toarray())
    return w.T @ w


def test_derivatives_of_first_and_second_order(points):
    loss, residual, direction = KernelLoss(), draw(len(points)), draw(len(points), seed=2)
    hessian = 2 * precision(points)
    leaf = residual.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(loss(leaf, points), leaf, create_graph=True)
    torch.testing.assert_close(gradient, hessian @ residual)
    torch.testing.assert_close(
        torch.autograd.grad(gradient @ direction, leaf)[0], hessian @ direction
    )
    whole = torch.autograd.functional.hessian(lambda r: loss(r, points), residual, vectorize=True)
    torch.testing.assert_close(whole, hessian)


def test_forward_mode_and_several_columns(points):
    residual, tangent = draw(len(points), 3), draw(len(points), 3, seed=4)
    with forward_ad.dual_level():
        found = KernelLoss()(forward_ad.make_dual(residual, tangent), points)
        slope = forward_ad.unpack_dual(found).tangent
    torch.testing.assert_close(slope, 2 / 3 * (tangent * (precision(points) @ residual)).sum())
    leaf = residual.requires_grad_()
    assert torch.autograd.gradgradcheck(lambda r: KernelLoss()(r, points), leaf, fast_mode=True)


def test_transforms_work_on_points_that_they_meet_first(points):
    loss, residual, points = KernelLoss(), draw(len(points)), 1 + points
    found = func.hessian(lambda r, x: loss(r, 2 * x))(residual, points)
    hessian = 2 * precision(2 * points)
    torch.testing.assert_close(found, hessian)
    torch.testing.assert_close(func.grad(loss)(residual, points), hessian @ residual)
    _, slope = func.jvp(lambda r: loss(r, points), (residual,), (residual,))
    torch.testing.assert_close(slope, residual @ hessian @ residual)


def test_vmap_over_residuals_or_points_or_both(points):
    loss, residuals = KernelLoss(), draw(3, len(points), 2)
    sets = torch.stack([points, points**2, points.flip(0)])
    table = torch.tensor([[loss(r, x) for x in sets] for r in residuals])
    torch.testing.assert_close(func.vmap(loss, (0, None))(residuals, points), table[:, 0])
    torch.testing.assert_close(func.vmap(loss, (None, 0))(residuals[0], sets), table[0])
    torch.testing.assert_close(func.vmap(loss)(residuals, sets), table.diagonal())


def test_no_gradient_reaches_the_points_through_the_kernel(points):
    leaf = points.clone().requires_grad_()
    KernelLoss()(leaf[:, 0], leaf).backward()
    torch.testing.assert_close(leaf.grad[:, 0], 2 * precision(points) @ points[:, 0])
    assert not leaf.grad[:, 1:].any()


def test_a_compiled_graph_is_whole_and_follows_its_points(points):
    torch.compiler.reset()
    loss, residual = KernelLoss(), draw(len(points)).requires_grad_()
    compiled = torch.compile(lambda r, x: loss(r.sin(), x), fullgraph=True, backend="aot_eager")
    for x in (points, points**2):
        found, wanted = compiled(residual, x), loss(residual.sin(), x)
        torch.testing.assert_close(found, wanted)
        torch.testing.assert_close(*(torch.autograd.grad(v, residual)[0] for v in (found, wanted)))


@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.float32, 1e-4), (torch.float16, 1e-3), (torch.bfloat16, 1e-2)]
)
def test_the_value_and_gradient_have_the_residuals_dtype(points, dtype, tolerance):
    residual = (3 * points.sum(1)).sin().to(dtype).requires_grad_()
    found = KernelLoss()(residual, points)
    found.backward()
    assert found.dtype == residual.grad.dtype == dtype
    assert found.item() == pytest.approx(KernelLoss()(residual.double(), points).item(), tolerance)


def test_autocast_does_not_round_the_differences(points):
    residual = points.sum(1).float()
    with torch.autocast("cpu", dtype=torch.bfloat16):
        found = KernelLoss()(residual, points)
    assert found == KernelLoss()(residual, points)


def test_the_residual_never_leaves_its_device(points):
    residual = torch.empty(len(points), device="meta", requires_grad=True)  # It holds no values.
    KernelLoss()(residual, points).backward()
    assert residual.grad.device.type == "meta"


def test_another_default_device_does_not_reach_the_set_up(points):
    points, residual = 3 + points, draw(len(points))
    with torch.device("meta"):
        found = KernelLoss()(residual, points)
    torch.testing.assert_close(found, residual @ precision(points) @ residual)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("transpose", [False, True])
def test_the_operations_for_other_devices_give_the_same_product(points, nu, transpose):
    y = draw(len(points), 3)
    whitener = whiteners.build_whitener(whiteners.Kernel(nu, (), 0.01), points.numpy(), y.dtype)
    found, w = whitener.on_device(y.dtype, y.device).apply(y, transpose), whitener.matrix()
    np.testing.assert_allclose(found, (w.T if transpose else w) @ y.numpy(), atol=1e-12)


def test_a_norm_is_built_once_for_each_set_of_points(builds):
    sets = [draw(count, 2, seed=11) for count in (140, 20, 30)]
    for _ in range(3):
        for x in sets:
            KernelLoss()(x[:, 0].clone().requires_grad_(), x.clone()).backward()
    assert builds == [140, 20, 30]


def test_points_changed_behind_pytorchs_back_get_a_new_norm(points):
    loss, residual, points = KernelLoss(), draw(len(points), seed=3), points.clone()
    before = loss(residual, points)
    points.numpy()[:] **= 3
    torch.testing.assert_close(loss(residual, points), residual @ precision(points) @ residual)
    assert abs(loss(residual, points) / before - 1) > 1e-3


def test_old_norms_are_forgotten_but_not_those_in_use(builds, monkeypatch):
    monkeypatch.setattr(whiteners, "KEPT_POINTS", 100)
    loss, face = KernelLoss(), draw(7, seed=12)
    for seed in [*range(100, 110), 100]:
        loss(face, face)
        loss(draw(30), draw(30, seed=seed))
    assert builds == [7] + [30] * 11


def test_a_norm_built_in_inference_mode_serves_training(points):
    loss, points = KernelLoss(), points - 5
    residual = draw(len(points)).requires_grad_()
    with torch.inference_mode():
        loss(residual, points)
    loss(residual, points).backward()
    torch.testing.assert_close(residual.grad, 2 * precision(points) @ residual.detach())


def test_copies_keep_the_settings_and_set_up_leaves_the_seed_alone():
    loss, x = KernelLoss(1.5, (0.2, 0.4), 0.1), draw(200, 2, seed=13)
    state = torch.get_rng_state()
    wanted = loss(x[:, 0], x)
    assert torch.equal(state, torch.get_rng_state())
    for twin in (copy.deepcopy(loss), pickle.loads(pickle.dumps(loss))):
        assert repr(twin) == "KernelLoss(nu=1.5, length_scale=(0.2, 0.4), nugget=0.1)"
        assert twin(x[:, 0], x) == wanted
