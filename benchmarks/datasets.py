"""Data sets against Exponax, on the same samples. Name some parts, or none for all.

Our times include the set-up, sampling and writing the file, but not compiling or the check.
"""

import h5py
import numpy as np
import solutions
from measure import HERE, RESULTS, one_core, one_rank_against_two, run_parts, under_mpi

# Nu: the error to reach, our samples, our settings, and Exponax's samples, points and steps.
ROWS = {
    0.1: (2e-5, 2048, (10, 7, "imex4"), (64, 256, 200)),
    0.01: (5e-5, 512, (64, 6, "imex3"), (64, 512, 600)),
    0.001: (1e-4, 16, (500, 6, "imex3"), (8, 3584, 2800)),
}
JUDGED = [10, 30, 100, 200]


def made(case, *overrides, ranks=1):
    """The summary of `hdg-burgers dataset`, with the file's values and parameters."""
    command = ["-m", "hdg_burgers", "dataset", HERE / f"cases/{case}.toml", "--json", "--overwrite"]
    command += [f"--set={override}" for override in overrides]
    under_mpi(1, *command, "--set=dataset.samples=4", "--set=time.end=1e-3")
    summary = under_mpi(ranks, *command)
    with h5py.File(RESULTS / f"{case}.h5") as file:
        drawn = {name: values[:64] for name, values in file["parameters"].items()}
        return summary | drawn | {"u": file["tensor"][:64]}


def sines(Nu, *overrides, ranks=1):
    _, samples, (cells, degree, scheme), _ = ROWS[Nu]
    settings = f"mesh.cells={cells}", f"method.degree={degree}", f"time.scheme={scheme}"
    run = made(
        "sines",
        f"parameters.Nu={Nu}",
        f"dataset.samples={samples}",
        *settings,
        *overrides,
        ranks=ranks,
    )
    return run | {
        "modes": np.array([[run[f"{name}{j}"] for name in "nap"] for j in "12"]).transpose(2, 0, 1)
    }


def exact(modes, times, Nu, points=256):
    return np.array([[solutions.sines(m, points, t, Nu / np.pi) for t in times] for m in modes])


def worst(found, true):
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, true, strict=False))


def speed():
    """Seconds a sample on one core, and the worst error of the first eight at four times."""
    with one_core():
        import peer_exponax

        for Nu, (target, samples, _, (batch, points, steps)) in ROWS.items():
            run = sines(Nu)
            true = exact(run["modes"][:8], np.divide(JUDGED, 100), Nu)
            start = exact(run["modes"][:batch], [0], Nu, points)
            seconds, frames = peer_exponax.run(start, Nu / np.pi, 2, 201, steps, 256)
            print(
                f"ν = {Nu}/π, for {target:g}: ours {run['seconds'] / samples:.2e} s, error "
                f"{worst(run['u'][:, JUDGED], true):.1e}; Exponax {seconds:.2e} s, error "
                f"{worst(frames[:, JUDGED, 0], true):.1e}; "
                f"{seconds * samples / run['seconds']:.2f} times",
                flush=True,
            )


def estimate():
    """The estimated error of 32 samples with 21 frames, and the true worst one."""
    for Nu in ROWS:
        run = sines(Nu, "dataset.samples=32", "dataset.frames=21", "dataset.check=4")
        true = worst(run["u"], exact(run["modes"], np.linspace(0, 2, 21), Nu))
        print(f"ν = {Nu}/π: {run['estimated_error']:.2e}, {true:.2e}", flush=True)


def vector():
    """The vector equation in 2D, on one core. The errors are against Exponax on 256² points."""
    with one_core():
        import peer_exponax

        run = made("flows")

        def exponax(points, steps, samples):
            x, y = np.meshgrid(*2 * [2 * np.pi * np.arange(points) / points], indexing="ij")
            drawn = list(zip(run["a"], run["b"], run["p"], strict=True))[:samples]
            start = [
                [a * np.sin(x + y + p), b * np.cos(x - y) + 0.2 * np.sin(x)] for a, b, p in drawn
            ]
            seconds, frames = peer_exponax.run(np.array(start), 0.01, 0.5, 21, steps, 64)
            return seconds, np.moveaxis(frames, 2, -1)

        _, true = exponax(256, 200, 4)
        print(f"ours: {run['seconds'] / run['samples']:.2e} s, error {worst(run['u'], true):.1e}")
        for points, steps in ((64, 20), (64, 40)):
            seconds, frames = exponax(points, steps, 16)
            error = worst(frames, true)
            print(f"Exponax on {points}², {steps} steps: {seconds:.2e} s, error {error:.1e}")


def ranks():
    """512 samples at ν = 0.01/π: one rank against two, in three pairs."""
    one_rank_against_two(lambda n: sines(0.01, "dataset.samples=512", ranks=n)["seconds"])


if __name__ == "__main__":
    run_parts(speed, estimate, vector, ranks)
