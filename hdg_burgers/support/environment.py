"""What the installation must provide. This module works without any of it."""

import hashlib
import os
import platform
import shlex
import shutil
import signal
import sys
import threading
from functools import cache
from importlib import import_module
from pathlib import Path

from hdg_burgers import __version__
from hdg_burgers.support.errors import InputError

# How Open MPI's and MPICH's launchers tell a process about its job. Slurm's own variables do not
# count, as srun also starts tasks that have nothing to do with each other.
_LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
)


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of ranks, according to whatever started it."""
    for variables in _LAUNCHER_VARIABLES:
        rank, size = (os.environ.get(variable, "") for variable in variables)
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    return 0, 1


def require_dolfinx() -> None:
    """Import DOLFINx and PETSc, or say what is wrong with them."""
    try:
        _, petsc, dolfinx = map(import_module, ("mpi4py.MPI", "petsc4py.PETSc", "dolfinx"))
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"DOLFINx 0.11 with petsc4py is needed, and cannot be imported ({error}). Install "
            "fenics-dolfinx from conda-forge. On Linux x86-64 with Python 3.12 or later, this "
            "package's [binary] extra also brings it."
        ) from None
    if not dolfinx.__version__.startswith("0.11."):
        raise InputError(f"DOLFINx 0.11 is needed, but {dolfinx.__version__} is installed")
    _restore_signals()
    scalar = petsc.ScalarType.__name__
    if scalar != "float64":
        raise InputError(f"a real, double-precision PETSc is needed, but this build uses {scalar}")


@cache
def _restore_signals() -> None:
    """Take the signals back from PETSc and MPI, which report harmless ones as crashes."""
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGPIPE", "SIGTERM", "SIGURG"):
            # Python still remembers what each did before, such as nothing under nohup.
            if (earlier := signal.getsignal(signal.Signals[name])) is not None:
                signal.signal(signal.Signals[name], earlier)


def require_matching_launcher() -> None:
    """Start MPI, unless the launcher is another MPI's: each process would then solve everything."""
    try:
        mpi4py = import_module("mpi4py")
        mpi4py.rc(initialize=False, finalize=True)
        mpi = import_module("mpi4py.MPI")
    except (ImportError, RuntimeError):
        return  # require_dolfinx explains this.
    # Under Open MPI's launcher, MPICH would abort as it starts.
    mismatched = "OMPI_COMM_WORLD_SIZE" in os.environ and "Open MPI" not in mpi_library()
    if not mismatched and not mpi.Is_initialized():
        mpi.Init_thread()
    if mismatched or mpi.COMM_WORLD.size == 1 < launched_as()[1]:
        raise InputError(
            "the launcher belongs to another MPI, so every process would believe that it is rank "
            f"0 of 1. Use the mpirun that comes with {mpi_library()}."
        )


def compiler() -> list[str]:
    """The command that compiles C: $CC, or else the first usual name on PATH or beside Python."""
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"CC={os.environ['CC']} is not a command: {error}") from None
    usual = [["cc"], ["gcc"], ["clang"]]
    if Path(sys.base_prefix, "conda-meta").is_dir():  # Its DOLFINx brings a compiler.
        usual += [[str(Path(sys.base_prefix, "bin", name))] for (name,) in usual]
    for name, *options in [chosen] if chosen else usual:
        if path := shutil.which(name):
            return [path, *options]
    looked_for = f"CC={chosen[0]}" if chosen else "cc, gcc or clang"
    raise InputError(
        f"no C compiler was found ({looked_for}), and the kernels are compiled at run time. "
        "Install gcc or clang, or set CC to one."
    )


def mpi_library() -> str:
    """The name and version of the MPI library in use."""
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def versions() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    libraries = ("dolfinx", "basix", "ffcx", "ufl", "petsc4py", "mpi4py", "numpy")
    return {
        "hdg_burgers": __version__,
        "python": platform.python_version(),
        **{name: import_module(name).__version__ for name in libraries},
        "mpi": mpi_library(),
    }


def code_digest() -> str:
    """Text that changes with any file of this package, and with the versions of its libraries."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(package.rglob("*")):
        if path.suffix in (".py", ".c", ".h", ".csv"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
