"""The pullback of a DIRK step is its transposed derivative, with or without an explicit stage."""

import pytest
from term_pullbacks import TIGHT, TermTest, line

from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.dirk_pullback import DIRKPullback
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.stepping.tableaux import SCHEMES
from hdg_burgers.support.timings import Timings


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["dirk23", "wso3", "esdirk4"])
def test_the_dot_product(scheme):
    test = TermTest(line(0.05), is_implicit=True)
    spaces = test.spaces
    u = test.random()
    w = test.random()
    dirk = DIRK(SCHEMES[scheme], test.stage_equations(u), TIGHT, Timings(), persists=True)
    step = Step(spaces.groups, dt=5e-3)
    stages = dirk.new_stages()
    state = test.problem.state_from(u)

    def advanced(u):
        spaces.u_of(state)[...] = u
        result = dirk.new_state()
        dirk.forget(state)
        dirk.accept()  # As in a run's later steps, an explicit stage reads the state's trace.
        dirk.step(step, state, result, stages)
        return spaces.u_of(result)

    advanced(u)
    pullback = DIRKPullback(dirk, TIGHT, test.sensitivities, test.boundary)
    spaces.u_of(pullback.by_state)[...] = w
    pullback.pull_back(step, stages)
    test.require_transposed(advanced, u, w, spaces.u_of(pullback.by_state))
    dirk.destroy()
    pullback.destroy()
