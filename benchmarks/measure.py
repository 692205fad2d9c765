"""Runs a command, and measures its whole process tree."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).parent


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
    }


def ours(case, *overrides, ranks=2, **env):
    """`hdg-burgers run` on one of the cases."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    run = [
        sys.executable,
        "-m",
        "hdg_burgers",
        "run",
        HERE / f"cases/{case}.toml",
        "--json",
        "--timings",
    ]
    return measured(
        [mpirun, "-n", ranks, *run, *(f"--set={override}" for override in overrides)], **env
    )


def warm_up(case):
    """Fill the kernel cache."""
    ours(case, "mesh.cells=4", "time.steps=1", "time.end=1e-3")
