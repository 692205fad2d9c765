"""What a gradient costs. Name some parts, or none for all.

Times are the least of several calls, on one core. They include neither the set-up nor compiling.
"""

import resource
import sys
import time
from functools import partial

from mpi4py import MPI

import numpy as np
import solutions
from dolfinx.mesh import CellType, create_unit_cube, create_unit_interval, create_unit_square
from measure import one_core, run_parts

from hdg_burgers import HDG, Dirichlet, Problem, SolutionMap, Table

SELF = MPI.COMM_SELF
# Nu: the error to reach, our cells, degree and longest step, and Exponax's points and steps.
ROWS = {0.1: (2e-5, (8, 7, 0.01), (64, 60)), 0.01: (5e-5, (40, 7, None), (288, 80))}


def least_times(*actions, rounds=6):
    """They take turns, against drift."""
    seconds = np.zeros((rounds, len(actions)))
    for row in seconds:
        for number, action in enumerate(actions):
            started = time.perf_counter()
            action()
            row[number] = time.perf_counter() - started
    return seconds.min(0)


def gradient_of(f, inputs):
    u, pullback = f.vjp(**inputs)
    return u, pullback(u)


def ratios():
    """The value, and over that the value with its gradient by ν and the initial state."""
    line = create_unit_interval(SELF, 1024)
    square = create_unit_square(SELF, 32, 32)
    cube = create_unit_cube(SELF, 6, 6, 6)
    wave = {"initial": "sin(2*pi*x)", "periodic": ["x"]}
    hump = {"initial": "sin(pi*x)*sin(pi*y)"}
    gauge = Table(np.linspace(0.5, 1, 9), t=np.linspace(0, 0.1, 9))
    driven = hump | {
        "source": "a*sin(x - t)",
        "flux": ["b*u^2/2", "u^2/2"],
        "boundary": {"xmin": Dirichlet("gauge*y*(1 - y)")},
        "parameters": {"a": 1, "b": 1, "gauge": gauge},
    }
    cases = {
        "1D": (Problem(line, 0.01, **wave), HDG(3), 0.05),
        "2D": (Problem(square, 0.01, **hump), HDG(2), 0.1),
        "2D, vector": (Problem(square, 0.01, equation="vector", **hump), HDG(2), 0.1),
        "2D, also by a source, a flux and a table": (Problem(square, 0.01, **driven), HDG(2), 0.1),
        "3D": (Problem(cube, 0.05, initial="sin(pi*x)*sin(pi*y)*sin(pi*z)"), HDG(2), 0.1),
        "1D, a shock": (Problem(line, 0, **wave), HDG(2, shock_capturing=True), 0.25),
        "2D, a shock": (Problem(square, 0, **hump), HDG(2, shock_capturing=True), 0.4),
    }
    for name, (problem, method, end) in cases.items():
        for stepping in [{"courant": 0.8}, {"steps": 40}][: 2 - method.shock_capturing]:
            with SolutionMap(problem, method, end, times=[0, end], **stepping) as f:
                inputs = {key: getattr(p, "values", p) for key, p in problem.parameters.items()}
                inputs["initial"] = f()[0]
                inputs |= {"nu": problem.viscosity} if problem.viscosity else {}
                value, both = least_times(partial(f, **inputs), partial(gradient_of, f, inputs))
            kind = "IMEX" if "courant" in stepping else "dirk23"
            print(f"{name}, {kind}: {value:.3f} s, {both / value:.2f} times", flush=True)


def batch():
    """64 samples of two sines to t = 0.5: ½ mean(u²), and its gradient by ν and the start."""
    with one_core():
        import peer_exponax

        random = np.random.default_rng(0)
        modes = [
            np.column_stack(
                [random.integers(1, 5, 2), random.random(2), 2 * np.pi * random.random(2)]
            )
            for _ in range(64)
        ]
        for Nu, (allowed, (cells, degree, max_dt), (points, steps)) in ROWS.items():
            nu = Nu / np.pi
            true = np.array([solutions.sines(each, points, 0.5, nu) for each in modes[:8]])

            def error(u, true=true):
                return (np.linalg.norm(u[:8] - true, axis=1) / np.linalg.norm(true, axis=1)).max()

            problem = Problem(create_unit_interval(SELF, cells), nu, initial=0, periodic=["x"])
            method = HDG(degree, lumped_mass=True)
            grid = np.arange(points) / points
            f = SolutionMap(
                problem, method, 0.5, scheme="imex4", courant=1, max_dt=max_dt, points=grid
            )
            x = f.coordinates[:, 0]
            start = [sum(a * np.sin(2 * np.pi * n * x + p) for n, a, p in each) for each in modes]
            inputs = {"initial": np.array(start), "nu": np.full(64, nu)}
            theirs = peer_exponax.energy_and_gradient(
                np.array([solutions.sines(each, points, 0, nu) for each in modes]), nu, 0.5, steps
            )
            value, ours, peer = least_times(
                partial(f, **inputs), partial(gradient_of, f, inputs), theirs
            )
            print(
                f"ν = {Nu}/π, for {allowed:g}: ours {ours / 64:.2e} s a sample ({ours / value:.2f} "
                f"values), error {error(f(**inputs)[:, 0]):.1e}; Exponax {peer / 64:.2e} s, error "
                f"{error(theirs()):.1e}; {peer / ours:.2f} times",
                flush=True,
            )


def memory():
    """10,000 steps on 128² squares of degree 1, with the default budget. Run it by itself."""
    mesh = create_unit_square(SELF, 128, 128, CellType.quadrilateral)
    problem = Problem(mesh, 0.002, initial="sin(pi*x)*sin(pi*y)")
    f = SolutionMap(problem, HDG(1), 0.5, 10_000, "imex2", points=[[0.6, 0.6]])
    value, both = least_times(lambda: f(nu=0.002), lambda: gradient_of(f, {"nu": 0.002}), rounds=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(f"{value:.0f} s, {both / value:.2f} times; the process took {peak:.2f} GB")


if __name__ == "__main__":
    run_parts(memory, ratios, batch)
