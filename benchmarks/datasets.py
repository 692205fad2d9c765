"""Data sets against Exponax, on the same samples. Name some parts, or none for all.

Our times include the set-up, choosing, checking and writing the file, but not compiling.
"""

import h5py
import numpy as np
import solutions
from measure import HERE, RESULTS, one_core, one_rank_against_two, run_parts, under_mpi

# Nu: the accuracy, our samples, and Exponax's points and steps. The first 64 samples are judged,
# and those settings are the cheapest that were found to meet the accuracy on them.
ROWS = {
    0.1: (2e-5, 4096, (128, 400)),
    0.01: (5e-5, 2048, (768, 800)),
    0.001: (1e-4, 1024, (5120, 4400)),
}
JUDGED_FRAMES = np.arange(0, 201, 4)


def made(case, *overrides, ranks=1):
    """The summary of `hdg-burgers dataset`, with the file's values and parameters."""
    command = ["-m", "hdg_burgers", "dataset", HERE / f"cases/{case}.toml", "--json", "--overwrite"]
    command += [f"--set={override}" for override in overrides]
    under_mpi(1, *command, "--set=dataset.samples=1")
    summary = under_mpi(ranks, *command)
    with h5py.File(RESULTS / f"{case}.h5") as file:
        drawn = {name: values[:64] for name, values in file["parameters"].items()}
        return summary | drawn | {"u": file["tensor"][:64]}


def sines(Nu, *overrides, ranks=1):
    accuracy, samples, *_ = ROWS[Nu]
    settings = f"parameters.Nu={Nu}", f"dataset.samples={samples}", f"dataset.accuracy={accuracy}"
    run = made("sines", *settings, *overrides, ranks=ranks)
    modes = np.array([[run[f"{name}{j}"] for name in "nap"] for j in "12"])
    return run | {"modes": modes.transpose(2, 0, 1)}


def exact(modes, times, Nu, points=256):
    return np.array([[solutions.sines(m, points, t, Nu / np.pi) for t in times] for m in modes])


def worst(found, true):
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, true, strict=False))


def report(name, run, our_error, seconds, their_error):
    ours = run["seconds"] / run["samples"]
    print(
        f"{name}: ours {ours:.2e} s, error {our_error:.1e}, {run['failed']} failed; "
        f"Exponax {seconds:.2e} s, error {their_error:.1e}; {seconds / ours:.2f} times",
        flush=True,
    )


def speed():
    """Seconds a sample on one core, and the worst error against Cole and Hopf's solution."""
    with one_core():
        import peer_exponax

        for Nu, (accuracy, _, (points, steps)) in ROWS.items():
            run = sines(Nu)
            modes = run["modes"]
            true = exact(modes, JUDGED_FRAMES / 100, Nu)
            start = exact(modes, [0], Nu, points)
            seconds, frames = peer_exponax.run(start, Nu / np.pi, 2, 201, steps, 256)
            ours = worst(run["u"][:, JUDGED_FRAMES], true)
            theirs = worst(frames[:, JUDGED_FRAMES, 0], true)
            report(f"ν = {Nu}/π, for {accuracy:g}", run, ours, seconds, theirs)


def vector():
    """The vector equation in 2D, on one core. The errors are against Exponax on 192² points."""
    with one_core():
        import peer_exponax

        run = made("flows")

        def exponax(points, steps):
            x, y = np.meshgrid(*2 * [2 * np.pi * np.arange(points) / points], indexing="ij")
            start = [
                [a * np.sin(x + y + p), b * np.cos(x - y) + 0.2 * np.sin(x)]
                for a, b, p in zip(run["a"], run["b"], run["p"], strict=True)
            ]
            seconds, frames = peer_exponax.run(np.array(start), 0.01, 0.5, 21, steps, 64)
            return seconds, np.moveaxis(frames, 2, -1)

        _, true = exponax(192, 80)
        # The cheapest that were found to meet the accuracy.
        seconds, frames = exponax(72, 20)
        report("For 3e-05", run, worst(run["u"], true), seconds, worst(frames, true))


def ranks():
    """The set with ν = 0.01/π: one rank against two, in three pairs."""
    one_rank_against_two(lambda n: sines(0.01, ranks=n)["seconds"])


def memory():
    """The peak of 64 samples in GB, as the frames grow."""
    for frames in (201, 2001, 20001):
        run = sines(0.1, "dataset.samples=64", f"dataset.frames={frames}")
        print(f"{frames} frames: {run['largest GB']:.2f}", flush=True)


if __name__ == "__main__":
    run_parts(speed, vector, ranks, memory)
