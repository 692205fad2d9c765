"""A map under PyTorch, which is optional, and is tested where it is found."""

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, Problem, SolutionMap, Table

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
