"""What a varying viscosity, a source and noise cost. Name some parts, or none for all.

Times are CPU seconds on one core. They include the set-up, but not compiling.
"""

import time
from functools import partial
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import peer_spectral
from dolfinx.mesh import create_interval, create_unit_interval, create_unit_square
from measure import RESULTS, run_parts

from hdg_burgers import HDG, Output, Problem, dataset, solve
from hdg_burgers.model.fields import Domain, Gaussian

ROUNDS = 3


def compare(runs):
    """Print each run's least time over that of the first. They take turns, against drift."""
    seconds = {name: [] for name in runs}
    for _ in range(ROUNDS + 1):
        for name, run in runs.items():
            started = time.process_time()
            run()
            seconds[name].append(time.process_time() - started)
    plain = min(next(iter(seconds.values()))[1:])
    for name, times in seconds.items():
        print(f"{name}: {min(times[1:]):.2f} s, {min(times[1:]) / plain:.2f} times", flush=True)


def viscosity():
    """A wave with 200 IMEX steps, and then with 50 implicit ones, on 2,048 intervals and on 48²."""
    formulas = {
        "constant": 0.002,
        "ν(x)": "0.002*(1 + sin(2*pi*x)/2)",
        "eddy": "0.002 + (0.2*h)^2*slope",
    }
    line = create_unit_interval(MPI.COMM_SELF, 2048)
    square = create_unit_square(MPI.COMM_SELF, 48, 48)
    settings = [
        (line, {"initial": "sin(2*pi*x)", "periodic": ["x"]}, HDG(3), 0.01),
        (square, {"initial": "sin(2*pi*x)*cos(2*pi*y)", "periodic": ["x", "y"]}, HDG(2), 0.1),
    ]
    for mesh, data, method, end in settings:
        problems = {name: Problem(mesh, nu, **data) for name, nu in formulas.items()}
        for steps, scheme in ((200, "imex3"), (50, "dirk23")):
            print(f"{mesh.topology.dim}D, {scheme}")
            arguments = method, end, steps, scheme
            compare({name: partial(solve, each, *arguments) for name, each in problems.items()})


def sources():
    """A data set of 256 samples on 32 cells of degree 5, with the same 1,000 steps in each row."""

    def runner(sines=0, noise=None):
        laws = {"a": {"uniform": [0.2, 0.5]}}
        terms = []
        for j in range(sines):
            terms.append(f"0.05*a{j}*sin(w{j}*t + 2*pi*l{j}*x + p{j})")
            laws |= {f"{name}{j}": {"uniform": [-0.5, 0.5]} for name in "awp"}
            laws[f"l{j}"] = {"integers": [1, 3]}
        mesh = create_unit_interval(MPI.COMM_SELF, 32)
        data = {"initial": "a*sin(2*pi*x)", "source": " + ".join(terms) or None, "noise": noise}
        problem = Problem(mesh, 0.01, periodic=["x"], **data)
        file = {"file": RESULTS / "forced.h5", "overwrite": True, "picture": False, "check": 0}
        steps = {"courant": 0.9, "max_dt": 0.002}
        return lambda: dataset(problem, HDG(5), 2, samples=256, vary=laws, **steps, **file)

    field = {"scale": 1e-3, "shift": 0, "power": 0.5, "modes": 32, "mean": 0}
    noise = {"gaussian": field, "interval": 0.01}
    compare(
        {
            "no source": runner(),
            "2 sines": runner(2),
            "20 sines": runner(20),
            "noise": runner(noise=noise),
        }
    )


def turbulence():
    """pyBurgers' resolved run to t = 20, beside a pseudo-spectral code with the same noise."""
    end = 20
    interval = 0.01
    points = 8192
    field = {"scale": 4e-6 * np.pi, "shift": 0, "power": 0.375, "modes": 4095, "mean": 0}
    mesh = create_interval(MPI.COMM_SELF, points // 4, [0, 2 * np.pi])
    noise = {"gaussian": field, "interval": interval}
    problem = Problem(mesh, 1e-5, initial=0, noise=noise, periodic=["x"])
    folder = RESULTS / "turbulence"
    for time_run in (interval, end):
        output = Output(folder, spectrum={"start": time_run / 2}, picture=False, overwrite=True)
        started = time.process_time()
        solve(problem, HDG(3), time_run, courant=0.8, output=output)
    print(f"ours: {(time.process_time() - started) / end:.2f} s for a unit of time", flush=True)
    ours = np.loadtxt(folder / "spectrum.csv", delimiter=",", skiprows=1)[:, 1]

    box = Domain(np.array([[0], [2 * np.pi]]), [0], False, ())
    draw = Gaussian(box, 0, field, "noise").sequence(np.arange(points)[None] * 2 * np.pi / points)
    # The first step is pyBurgers' own, and the second about the longest that is stable.
    for dt in (1e-4, 1e-3):
        count = round(end / interval)
        forces = (draw(np.array([0]), n).ravel() / np.sqrt(interval) for n in range(count))
        seconds, spectra = peer_spectral.run(points, 1e-5, dt, interval, forces)
        theirs = spectra[count // 2 :].mean(0)
        octaves = [slice(*ends) for ends in pairwise(2 ** np.arange(13))]
        ratios = " ".join(f"{ours[each].sum() / theirs[each].sum():.3f}" for each in octaves)
        print(f"spectral, Δt = {dt:g}: {seconds / end:.2f} s; ours over it by octave: {ratios}")


if __name__ == "__main__":
    run_parts(viscosity, sources, turbulence)
