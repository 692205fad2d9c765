"""The derivatives of a form, by a field and by the inputs."""

import numpy as np
import pytest
import ufl
from helpers import ring
from pullbacks import DotProductTest

from hdg_burgers import Table
from hdg_burgers.data.form_pullback import KernelPullback
from hdg_burgers.data.moments import UserFields
from hdg_burgers.kernels.kernel import Field


def test_the_pullback_of_a_kernel_is_its_transpose():
    bed = Table([1, 3, 2], x=[0, 0.4, 1])
    test = DotProductTest(ring(5, 1, source="sin(a*x)*bed", parameters={"a": 0.7, "bed": bed}))
    spaces = test.spaces
    (data,) = test.problem.forcing
    u = Field(spaces.V, test.random(spaces.cell_size))
    integrand = ufl.exp(data * u) * ufl.TestFunction(spaces.V)
    kernel = UserFields(spaces).kernel(integrand * test.problem.quadrature.measure())
    pullback = KernelPullback(test.sensitivities, kernel, [u])
    w = np.cos(3 * u.values)
    v = np.sin(5 * u.values)
    pullback.weights[...] = w
    pullback()
    u.values += 1e-5 * v
    above = test.dot(w, kernel())
    u.values -= 2e-5 * v
    below = test.dot(w, kernel())
    u.values += 1e-5 * v
    assert test.dot(pullback.by[u], v) == pytest.approx((above - below) / 2e-5, rel=1e-7)
    test.require_transposed(lambda: test.dot(w, kernel()), lambda: None)
