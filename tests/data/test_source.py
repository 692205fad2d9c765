"""Sources that are sums of products of x and t."""

import numpy as np
import pytest
from helpers import ring

from hdg_burgers import (
    HDG,
    solve,
)

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)
X = (np.arange(50) + 0.5) / 50


@parallel
@WAYS
def test_a_source_of_products_equals_the_same_source_in_numpy(time):
    waves = [(0.1 * j, j % 3 + 1, 0.3 * j - 2) for j in range(1, 9)]
    text = " + ".join(f"{a}*sin({w}*t + 2*pi*{n}*x + {a})" for a, n, w in waves)
    text += " + if(t > 0.1, x/(1 + t), 0) + cos(x*t) - cos(2*pi*(x - t))*t + x"

    def source(x, t):
        x = np.asarray(x[0], float)
        total = sum(a * np.sin(w * t + 2 * np.pi * n * x + a) for a, n, w in waves)
        return total + (t > 0.1) * x / (1 + t) + np.cos(x * t) - np.cos(2 * np.pi * (x - t)) * t + x

    time = {"steps": 40, "scheme": "imex3" if "courant" in time else "dirk23"}
    ours, plain = (solve(ring(9, 0.1, source=f), HDG(2), 0.3, **time).at(X) for f in (text, source))
    np.testing.assert_allclose(ours, plain, atol=1e-9)
