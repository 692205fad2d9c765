"""A map under PyTorch, which is optional, and is tested where it is found."""

import gc

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, Problem, SolutionMap, Table
from hdg_burgers.sensitivity.tape import Tape

PUSH = np.array([0.3, -0.2, 0.5])


@pytest.fixture(scope="module")
def f():
    parameters = {"a": 1, "push": Table(PUSH, x=[0, 0.4, 1])}
    problem = Problem(
        box(6, "interval"), 0.1, initial="a*sin(pi*x)", source="push", parameters=parameters
    )
    with SolutionMap(problem, HDG(3), 0.2, 40, "imex3", times=[0.1, 0.2], points=[0.3, 0.6]) as f:
        yield f


def energy_gradient(f, **inputs):
    u, pullback = f.vjp(**inputs)
    return pullback(2 * u)


def test_gradcheck_in_pytorch(f):
    torch = pytest.importorskip("torch")
    inputs = [
        torch.tensor(each, dtype=torch.float64, requires_grad=True)
        for each in ([0.5, 1], 0.1, PUSH)
    ]
    assert torch.autograd.gradcheck(lambda a, nu, push: f.torch(a=a, nu=nu, push=push), inputs)
    single = torch.tensor(1.0, requires_grad=True)
    (f.torch(a=single, nu=0.07) ** 2).sum().backward()
    assert single.grad.dtype == torch.float32
    assert single.grad.item() == pytest.approx(energy_gradient(f, a=1, nu=0.07)["a"], rel=1e-5)


@pytest.mark.parametrize("way", ["hessian", "hvp", "jvp", "double grad", "forward_ad"])
def test_other_derivatives_are_refused(f, way):
    torch = pytest.importorskip("torch")
    functional = torch.autograd.functional
    a = torch.tensor(1.0, requires_grad=True)
    one = torch.tensor(1.0)

    def loss(a):
        return f.torch(a=a).sum() + a**3

    def dual():
        with torch.autograd.forward_ad.dual_level():
            loss(torch.autograd.forward_ad.make_dual(one, one))

    ways = {
        "hessian": lambda: functional.hessian(loss, a),
        "hvp": lambda: functional.hvp(loss, a, one),
        "jvp": lambda: functional.jvp(loss, a, one),
        "double grad": lambda: torch.autograd.grad(
            torch.autograd.grad(loss(a), a, create_graph=True), a
        ),
        "forward_ad": dual,
    }
    with pytest.raises(NotImplementedError, match="only first derivatives in reverse mode"):
        ways[way]()


def test_a_kept_loss_does_not_keep_its_tape(f):
    torch = pytest.importorskip("torch")
    a = torch.tensor(1.0, requires_grad=True)

    def tapes():
        gc.collect()
        return sum(type(each) is Tape for each in gc.get_objects())

    before = tapes()
    losses = [f.torch(a=a).sum() for _ in range(3)]
    assert tapes() == before + 3
    losses[0].backward(retain_graph=True)
    for loss in losses:
        loss.backward()
    assert tapes() == before
    assert a.grad.item() == pytest.approx(4 * f.vjp(a=1)[1](1)["a"], rel=1e-5)


def test_a_hook_on_saved_tensors_leaves_the_gradient_right(f):
    torch = pytest.importorskip("torch")
    a = torch.tensor(1.0, requires_grad=True)
    with torch.autograd.graph.saved_tensors_hooks(torch.clone, torch.clone):
        loss = f.torch(a=a).sum()
    loss.backward()
    assert a.grad.item() == pytest.approx(f.vjp(a=1)[1](1)["a"], rel=1e-5)
