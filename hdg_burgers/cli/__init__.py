"""The command line: a thin layer over the Python API, with one module for each command."""

import gc
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module

from hdg_burgers.cli.arguments import parse
from hdg_burgers.cli.console import complain, note, note_files, running_world
from hdg_burgers.support import environment
from hdg_burgers.support.errors import InputError, Interrupted, SolveError

BAD_INPUT = 2
FAILED = 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    status = _execute(arguments)
    note("", end="")  # What a closed pipe has left in the buffer would fail Python's exit.
    return status


def _execute(arguments: Sequence[str] | None) -> int:
    options = parse(arguments)
    # Said before the libraries load, this spares each rank a pool of idle threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # mpi4py's own hint at a wrong launcher would come from every process.
    warnings.filterwarnings("ignore", "suspicious MPI")
    warnings.showwarning = lambda message, *place, **named: note(f"warning: {message}")
    note_files(not getattr(options, "quiet", False))
    # The imports create a great many objects, none of them garbage.
    gc.set_threshold(100_000)
    try:
        if options.command != "new":
            environment.require_matching_launcher()
            environment.require_dolfinx()
            _check_slurm_tasks(options.command)
        import_module(f"{__name__}.{options.command}").execute(options)
    except InputError as error:
        return complain(str(error), BAD_INPUT)
    except (SolveError, OSError) as error:
        return complain(str(error), FAILED)
    except Interrupted as stop:
        return complain(str(stop), 128 + stop.signal_number)
    except KeyboardInterrupt:
        note("interrupted")
        return _abort_all_ranks(128 + signal.SIGINT)
    except MemoryError:
        print("hdg-burgers: out of memory. Use fewer cells or a lower degree.", file=sys.stderr)
        return _abort_all_ranks(FAILED)
    except Exception:
        traceback.print_exc()
        return _abort_all_ranks(FAILED)
    return 0


def _check_slurm_tasks(command: str) -> None:
    """Report tasks that MPI does not join. They may be separate runs, so only `doctor` stops."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    if tasks == "1" or running_world():
        return
    if command == "doctor":
        raise InputError(
            f"Slurm's {tasks} tasks are not joined by MPI, so each would solve the whole problem. "
            "Give srun the --mpi option that this MPI needs, or use its mpirun."
        )
    note("Slurm's tasks are not joined by MPI, so this one works alone.")


def _abort_all_ranks(status: int) -> int:
    """Stop the other ranks too, which may be waiting for this one."""
    if world := running_world():
        sys.stderr.flush()
        world.Abort(status)
    return status
