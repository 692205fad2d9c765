"""Random problems in 1D: each agrees with a finite-volume code, or warns, or is refused.

Run as a script with the arguments FIRST and LAST, it takes those draws and counts the outcomes.
"""

import sys
import warnings
from collections import Counter

from mpi4py import MPI

import judge
import numpy as np
import pytest
from helpers import box, slow

from hdg_burgers import HDG, Dirichlet, InputError, Neumann, Problem, Robin, SolveError, solve

# Each has its formula, and the same in NumPy. The numbers are parameters, so draws share kernels.
FLUXES = [
    (None, lambda u, p: u * u / 2),
    ("c*u", lambda u, p: p["c"] * u),
    ("c*u*(1 - u)", lambda u, p: p["c"] * u * (1 - u)),
    ("u^3/3", lambda u, p: u**3 / 3),
    ("c*abs(u)^1.5", lambda u, p: p["c"] * np.abs(u) ** 1.5),
]
REACTION = "r*u*(1 - u^2)"
SOURCE = "s*cos(2*pi*x)*cos(w*t) + pulse*(abs(t - when) < 0.01)"
INITIAL = "mean + a*sin(2*pi*x + phase) + jump*(abs(x - 0.45) < 0.2)"
WAYS = [
    {"courant": 0.8},
    {"courant": 0.8, "scheme": "imex2"},
    {"courant": 0.8, "tolerance": 1e-3, "scheme": "imex4"},
    {"steps": 120},
    {"tolerance": 1e-3},
]
END = 0.4
# In L¹, as a share of the range. Both codes smear a jump, and this is a few cells' worth.
ALLOWED = 0.04


def draw_side(random, nu):
    """A condition for the package, and the same for the judge."""
    kind = random.choice(["dirichlet", "neumann", "robin"][: 3 if nu else 2])
    g = random.uniform(-0.5, 1)
    if kind == "dirichlet":
        return Dirichlet(g), (kind, lambda t: g)
    if kind == "robin":
        return Robin(0.5, 0.5 * g), (kind, 0.5, lambda t: 0.5 * g)
    g *= nu * random.integers(2)
    return Neumann(g), (kind, lambda t: g)


def outcome(seed):
    """What became of one draw, and a description of it."""
    random = np.random.default_rng(seed)

    def sometimes(low, high):
        return random.uniform(low, high) * (random.random() < 0.4)

    p = {
        "c": random.choice([-1, 1]) * random.uniform(0.3, 1.5),
        "mean": random.uniform(-0.3, 0.6),
        "a": random.uniform(0.1, 0.5),
        "phase": random.uniform(0, 6),
        "jump": sometimes(-0.8, 0.8),
        "r": sometimes(-1, 1) * 10 ** random.uniform(0, 1.5),
        "s": sometimes(-3, 3),
        "w": random.uniform(0, 100),
        "pulse": sometimes(-20, 20),
        "when": random.uniform(0.05, 0.35),
    }
    p["r"] = max(p["r"], -1.0)  # A strong negative one would blow up.
    text, flux = FLUXES[random.integers(len(FLUXES))]
    nu = random.choice([0, 0, 1e-4, 3e-3, 0.03])
    data = {"flux": text and [text], "reaction": REACTION if p["r"] else None}
    data["source"] = SOURCE if p["s"] or p["pulse"] else None
    sides = None
    if random.random() < 0.25:
        data["periodic"] = ["x"]
    else:
        conditions, sides = zip(*(draw_side(random, nu) for _ in range(2)), strict=True)
        data["boundary"] = dict(zip(("xmin", "xmax"), conditions, strict=True))
    method = HDG(int(random.integers(1, 3)), shock_capturing=bool(random.random() < 0.6))
    way = WAYS[random.integers(len(WAYS))]
    described = (
        f"{seed}: ν = {nu}, {data}, k = {method.degree}, {method.shock_capturing}, {way}, {p}"
    )

    problem = Problem(box(80, "interval", MPI.COMM_SELF), nu, initial=INITIAL, parameters=p, **data)
    try:
        with warnings.catch_warnings(record=True, action="always") as seen:
            solution = solve(problem, method, END, **way)
    except (InputError, SolveError) as error:
        return "refused", f"{described}\n{error}"

    def initial(x):
        wave = p["a"] * np.sin(2 * np.pi * x + p["phase"])
        return p["mean"] + wave + p["jump"] * (np.abs(x - 0.45) < 0.2)

    def forcing(u, x, t):
        source = p["s"] * np.cos(2 * np.pi * x) * np.cos(p["w"] * t)
        return p["r"] * u * (1 - u * u) + source + p["pulse"] * (abs(t - p["when"]) < 0.01)

    # The judge is of first order too, and may need a finer mesh to be sure.
    for cells in (600, 4800):
        x, true = judge.solve(initial, lambda u: flux(u, p), forcing, nu, sides, END, cells)
        error = np.abs(solution.at(x) - true).mean() / np.ptp([true, initial(x)])
        if error < ALLOWED or seen:
            break
    if seen:
        return "warned", described
    return "agreed" if error < ALLOWED else "wrong", f"{described}\nerror {error:.3f}"


@pytest.mark.parametrize("seed", [*range(5), *map(slow, range(5, 10))])
def test_a_draw_is_never_silently_wrong(seed):
    verdict, described = outcome(seed)
    assert verdict != "wrong", described


def test_the_judge_itself():
    """A shock from 1 to 0 moves at a half."""
    sides = [("dirichlet", lambda t: 1), ("neumann", lambda t: 0)]
    x, u = judge.solve(lambda x: 1.0 * (x < 0.2), lambda u: u * u / 2, lambda *_: 0, 0, sides, 1)
    assert np.abs(u - (x < 0.7)).mean() < 2e-3


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        verdict, described = outcome(seed)
        counts[verdict] += 1
        if verdict in ("wrong", "refused"):
            print(verdict, described, flush=True)
        if seed % 100 == 99:
            print(dict(counts), flush=True)
    print(dict(counts))
