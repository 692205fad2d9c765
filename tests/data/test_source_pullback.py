"""The derivatives of the source's moments by the inputs."""

import pytest
from helpers import ring
from pullbacks import DotProductTest

from hdg_burgers import Table
from hdg_burgers.data.source_pullback import source_actions


@pytest.mark.parallel
def test_the_pullback_of_products_and_of_the_rest_is_their_transpose():
    parameters = {"a": 0.7, "b": 1.3, "c": 0.4, "gauge": Table([1, 3, 2], t=[0, 0.4, 1])}
    text = "sin(a*x - b*t) + gauge*x + exp(c*x*t)"
    test = DotProductTest(ring(7, 1, source=text, parameters=parameters))
    source = test.problem.source
    assert source.products and source.rest
    w = test.random(test.spaces.cell_size)
    actions = source_actions(source, test.sensitivities, w)
    times = (0.3, 0.6)

    def pull_back():
        for time in times:
            test.problem.symbols.time.value[...] = time
            for action in actions:
                action()

    test.require_transposed(lambda: sum(test.dot(w, source(time)) for time in times), pull_back)
