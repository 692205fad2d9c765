"""A kink or a steep rise that an input moves in time gives the right gradient, or is refused."""

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, InputError, Problem, SolutionMap

pytestmark = pytest.mark.parallel
RAMP = "a*clip((t - c)/w, 0, 1)"
TANH = "a*(1 + tanh((t - c)/w))/2"
C = np.array([0.45, 0.2, 0.7137])


def integral_of(source, **stepping):
    """The map to u(1), which is the integral of the source."""
    stated = {"flux": ["0*u"], "initial": 0, "periodic": ["x"], "source": source}
    problem = Problem(box(4, "interval"), 0.1, parameters={"a": 1, "c": 0.45, "w": 1}, **stated)
    return SolutionMap(problem, HDG(2), 1, points=[0.3], **stepping or {"courant": 0.8})


@pytest.mark.parametrize("source", [RAMP, TANH])
@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-6, 1e-7])
def test_a_steep_rise_has_the_gradient_of_its_integral(source, width):
    with integral_of(source) as f:
        assert f.vjp(c=C, w=width)[1](1)["c"] == pytest.approx(-1, rel=5e-3)


@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"tolerance": 1e-4}], ids=str)
def test_a_kink_has_the_gradient_of_its_integral(stepping):
    with integral_of("max(t - c, 0)", **stepping) as f:
        assert f.vjp(c=C)[1](1)["c"] == pytest.approx(C - 1, rel=5e-3)


@pytest.mark.parametrize("width", [1e-8, 1e-13])
def test_a_rise_that_no_steps_resolve_is_refused_for_the_input_that_moves_it(width):
    with integral_of(f"a*(1 + tanh((t - c)/{width}))/2") as f:
        assert f.vjp(a=1.0)[1](1)["a"] == pytest.approx(0.55, rel=1e-3)
        with pytest.raises(InputError, match="c cannot .* too steep"):
            f.vjp(c=0.45)
