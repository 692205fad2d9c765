"""A table's spline along one axis."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hdg_burgers.data.splines import Spline


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e9, 1e3), (0, 1e-12)])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 40])
def test_a_cubic_spline_is_scipys_and_its_pullback_is_its_transpose(count, origin, unit):
    random = np.random.default_rng(count)
    points = origin + unit * np.cumsum(random.uniform(0.1, 1, count))
    places = random.uniform(points[0] - unit, points[-1] + unit, 50)
    values = random.normal(size=(2, count))
    spline = Spline(points, "cubic")
    coefficients = spline.coefficients(values, 1)
    needed, weights = spline.basis_at(places)
    expected = CubicSpline((points - origin) / unit, values, axis=1)(
        (places.clip(points[0], points[-1]) - origin) / unit
    )
    np.testing.assert_allclose((coefficients[:, needed] * weights).sum(2), expected, atol=1e-12)
    w = random.normal(size=coefficients.shape)
    assert np.vdot(spline.pull_back(w, 1), values) == pytest.approx(np.vdot(w, coefficients))
