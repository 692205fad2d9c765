"""Runs a command, and measures its whole process tree."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

HERE = Path(__file__).parent
RESULTS = HERE / "results"


@contextmanager
def one_core():
    """Keep this process, and those that it starts, to one core, where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot keep a process to one core, so the peer may use more.")
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    yield
    os.sched_setaffinity(0, cores)


def descendants(pid):
    yield pid
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in listing.read_text().split():
            yield from descendants(int(child))


def measured(command, **env):
    """The command's JSON output, with its wall time and the sum of its processes' peak memory."""
    peaks, started = {}, time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, env=os.environ | env
    ) as process:
        while True:
            with suppress(subprocess.TimeoutExpired):
                out, _ = process.communicate(timeout=0.2)
                break
            with suppress(OSError, IndexError):
                for pid in descendants(process.pid):
                    status = Path(f"/proc/{pid}/status").read_text()
                    peaks[pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
    if process.returncode:
        sys.exit(f"{command} failed")
    return json.loads(out) | {
        "wall": time.perf_counter() - started,
        "GB": sum(peaks.values()) / 1e9,
        "largest GB": max(peaks.values(), default=0) / 1e9,
    }


def under_mpi(ranks, *arguments, **env):
    """Measure Python, with some arguments, on some ranks."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    return measured([mpirun, "-n", ranks, sys.executable, *arguments], **env)


def ours(case, *overrides, ranks=2, flags=(), **env):
    """`hdg-burgers run` on one of the cases."""
    run = ["-m", "hdg_burgers", "run", HERE / f"cases/{case}.toml", "--json", "--timings", *flags]
    return under_mpi(ranks, *run, *(f"--set={override}" for override in overrides), **env)


def warm_up(case, *overrides):
    """Fill the kernel cache."""
    ours(case, "time.steps=1", "time.end=1e-3", *overrides)


def one_rank_against_two(seconds_on):
    """Print three pairs of runs. `seconds_on` takes the number of ranks."""
    for _ in range(3):
        one, two = seconds_on(1), seconds_on(2)
        print(f"{one:.2f} s, {two:.2f} s: {one / two:.2f} times", flush=True)


def run_parts(*parts):
    """Run those that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        print(f"\n{by_name[name].__doc__}", flush=True)
        by_name[name]()
