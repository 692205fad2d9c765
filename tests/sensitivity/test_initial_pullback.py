"""The derivatives of the initial data's projection by the inputs."""

from helpers import ring
from pullbacks import DotProductTest

from hdg_burgers import Table
from hdg_burgers.sensitivity.initial_pullback import InitialPullback


def test_the_pullback_of_the_projection_is_its_transpose():
    bed = Table([1, 3, 2], x=[0, 0.4, 1])
    test = DotProductTest(ring(5, 1, initial="sin(a*x)*bed", parameters={"a": 0.7, "bed": bed}))
    pullback = InitialPullback(test.problem, test.sensitivities, None)
    w = test.random(test.spaces.cell_size)
    test.require_transposed(
        lambda: test.dot(w, test.problem.initial.projection()), lambda: pullback.pull_back(w)
    )
