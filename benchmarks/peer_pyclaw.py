"""The shock benchmarks in PyClaw. Each run gives its seconds and its cell averages."""

import logging
import time
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
from solutions import quadrants, wave

with TemporaryDirectory() as folder, chdir(folder):  # It opens a log file where it is imported.
    from clawpack import pyclaw, riemann
logging.disable(logging.CRITICAL)


def averages(solution, n, t):
    """Those of an exact solution, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    x = (np.arange(n)[:, None] + (nodes + 1) / 2) / n
    rule = list(zip(x.T, weights / 2, strict=True))
    return sum(v * w * solution(a[:, None], b, t) for a, v in rule for b, w in rule)


def run(solution, n, end, is_sharp=False):
    """The classic solver, split by dimension and with the MC limiter, or else SharpClaw's WENO5."""
    start = averages(solution, n, 1e-12)
    started = time.perf_counter()
    solver = (pyclaw.SharpClawSolver2D if is_sharp else pyclaw.ClawSolver2D)(riemann.burgers_2D)
    solver.num_eqn = solver.num_waves = 1
    if is_sharp:
        # Its default, 2.45, is that of one dimension, and is unstable here.
        solver.cfl_desired, solver.cfl_max = 1.5, 1.6
    else:
        solver.limiters, solver.dimensional_split = pyclaw.limiters.tvd.MC, True
    solver.max_steps = 10**6
    solver.all_bcs = pyclaw.BC.periodic if solution is wave else pyclaw.BC.custom
    solver.user_bc_lower, solver.user_bc_upper = _from_quadrants(-1), _from_quadrants(1)
    result = pyclaw.Solution(1, pyclaw.Domain([0, 0], [1, 1], [n, n]))
    result.state.q[0] = start
    solver.setup(result)
    solver.dt = solver.dt_initial = solver.cfl_desired / (n * np.abs(start).max())
    solver.evolve_to_time(result, end)
    return time.perf_counter() - started, result.state.q[0]


def reconstructed(means, x):
    """The averages with their limited slopes, on the grid of the points x by x."""
    cells, within = np.divmod(x * len(means), 1)
    pick = np.ix_(*2 * [cells.astype(int)])
    offsets = within - 0.5
    return (
        means[pick] + _slopes(means)[pick] * offsets[:, None] + _slopes(means.T).T[pick] * offsets
    )


def _slopes(means):
    ahead = np.diff(means, axis=0, append=2 * means[-1:] - means[-2:-1])
    behind = np.diff(means, axis=0, prepend=2 * means[:1] - means[1:2])
    candidates = np.array([2 * ahead, 2 * behind, (ahead + behind) / 2])
    return np.maximum(candidates.min(0), 0) + np.minimum(candidates.max(0), 0)


def _from_quadrants(side):
    def fill(state, dimension, t, padded, _, width):
        centres = [(np.arange(-width, n + width) + 0.5) / n for n in state.q.shape[1:]]
        strip, axis = slice(width) if side < 0 else slice(-width, None), "xy".index(dimension.name)
        centres[axis] = centres[axis][strip]
        values = quadrants(centres[0][:, None], centres[1], t + 1e-12)
        padded[0][(slice(None),) * axis + (strip,)] = values

    return fill
