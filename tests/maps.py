"""A problem and some checks that the tests of gradients share."""

import numpy as np
import pytest
from helpers import WORLD, box

from hdg_burgers import (
    Dirichlet,
    Neumann,
    Problem,
    Table,
)

coarse = pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
GAUGE = Table([0.5, 2.0, 0.7], t=[0, 0.1, 0.3])


def channel(viscosity=0.05, comm=WORLD, cells=9, **data):
    settings = {
        "initial": "a*cos(3*x)",
        "source": "b*sin(x - t)",
        "boundary": {"xmin": Dirichlet("gauge"), "xmax": Neumann(0)},
        "parameters": {"a": 0.5, "b": 0.2, "gauge": GAUGE},
    }
    return Problem(box(cells, "interval", comm), viscosity, **settings | data)


def gradient_of(f, **inputs):
    u, pullback = f.vjp(**inputs)
    return pullback(u)


def require_same(found, expected, rtol=1e-11):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=rtol * np.abs(values).max(), rtol=0)
