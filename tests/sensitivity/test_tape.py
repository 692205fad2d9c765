"""Checkpoints give the same gradient as records, within the budget."""

import gc
import tracemalloc

import pytest
from helpers import box
from maps import GAUGE, channel, coarse, gradient_of, require_same

from hdg_burgers import (
    HDG,
    Problem,
    SolutionMap,
)


@coarse
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("method", "stepping", "memory"),
    [
        (HDG(2), {"steps": 400, "scheme": "imex3"}, 6e4),
        (HDG(2, shock_capturing=True), {"steps": 400, "scheme": "imex2"}, 7e4),
        (HDG(2), {"steps": 30, "scheme": "esdirk4"}, 9e4),
    ],
)
def test_a_small_budget_gives_the_same_gradient_again_and_again(method, stepping, memory):
    noise = {"gaussian": {"scale": 0.1, "shift": 1, "power": 1, "modes": 2}, "interval": 0.03}
    problem = channel(0, source=None) if method.shock_capturing else channel(noise=noise)
    inputs = {"a": 0.6, "gauge": GAUGE.values}
    with SolutionMap(problem, method, 0.3, times=[0.1, 0.3], **stepping) as f:
        expected = gradient_of(f, **inputs)
    with SolutionMap(problem, method, 0.3, times=[0.1, 0.3], memory=memory, **stepping) as f:
        u, pullback = f.vjp(**inputs)
        require_same(pullback(u), expected, 1e-7)
        require_same(pullback(u), expected, 1e-7)
        pairs = (
            gradient_of(f, a=[0.6, 0.6], gauge=[GAUGE.values] * 2)
            if "imex" not in stepping["scheme"]
            else None
        )
    if pairs:
        require_same({name: each[1] for name, each in pairs.items()}, expected, 1e-7)


@coarse
def test_memory_stays_within_its_budget_and_flat_in_a_loop():
    problem = Problem(box(256, "interval"), 0.01, initial="sin(2*pi*x)", periodic=["x"])
    with SolutionMap(problem, HDG(3), 0.1, 2000, "imex3", memory=2e6) as f:
        tracemalloc.start()
        gradient_of(f, nu=0.01)
        gc.collect()
        before, _ = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        for _ in range(3):
            gradient_of(f, nu=0.02)
        after, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    # The stages of all the steps would take 80 MB. Their lengths take about 1 kB each.
    assert peak - before < 2e6 + 2000 * 1200
    assert after - before < 2e5


@coarse
@pytest.mark.parallel
@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"steps": 4}])
def test_each_pullback_keeps_its_own_inputs(stepping):
    with SolutionMap(channel(), HDG(2), 0.2, **stepping) as f:
        expected = [gradient_of(f, a=a, nu=a / 9) for a in (0.5, 2)]
        first, second = (f.vjp(a=a, nu=a / 9) for a in (0.5, 2))
        f(a=1, nu=1)
        for (u, pullback), gradient in [*zip((first, second), expected, strict=True)] * 2:
            require_same(pullback(u), gradient, 1e-7)
