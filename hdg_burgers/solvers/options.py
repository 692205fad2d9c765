"""PETSc's options: ours, the user's, and the database that all of a process's solvers share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from hdg_burgers.support.errors import InputError, UnusedOptionWarning
from hdg_burgers.support.parallel import warn

_PREFIX = "hdg_burgers_"
_KRYLOV = {"ksp_type": "fgmres", "ksp_max_it": 60}
_MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}

# The ways to solve the trace system, from the fastest to the sturdiest.
METHODS: dict[str, dict[str, Any]] = {
    "cycle": _KRYLOV | {"pc_type": "python"},
    "overlapping": _KRYLOV
    | {"ksp_max_it": 180, "ksp_gmres_restart": 60}
    | {"pc_type": "asm", "sub_pc_type": "ilu", "sub_pc_factor_levels": 2},
    "direct": _KRYLOV
    | (_MUMPS if PETSc.Sys.hasExternalPackage("mumps") else {"pc_type": "redundant"}),
}


class Options:
    """The user's options: those given, and those with our prefix that the database holds already.

    Attributes:
        users: The options of both kinds, without the prefix. Names ignore letter case.
    """

    def __init__(self, given: Mapping[str, Any], comm: MPI.Comm) -> None:
        found = PETSc.Options().getAll().items()
        self._inherited = {_plain(k): v for k, v in found if k.lower().startswith(_PREFIX)}
        named = self._inherited | {_plain(name): value for name, value in given.items()}
        self.users = {
            name: value.lower() if isinstance(value, str) and _names_a_type(name) else value
            for name, value in named.items()
        }
        if self.users.get("pc_type") == "python" and "pc_python_type" not in self.users:
            del self.users["pc_type"]  # That is our own.
        self._comm = comm
        self._unread = {_plain(name) for name in given} & self.users.keys()

    @contextmanager
    def lent(self, ours: Mapping[str, Any]) -> Iterator[None]:
        """Put options into PETSc's database for a `with` block. The user's override ours."""
        database = PETSc.Options(_PREFIX)
        inherited = self._inherited
        # What the database has already is left alone, or PETSc would forget that it was used.
        lent = {
            name: value
            for name, value in {**ours, **self.users}.items()
            if name not in inherited or inherited[name] != value
        }
        for name, value in lent.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            if not self.users:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(f"PETSc refused petsc_options {self.users}: {cause}") from None
        finally:
            self._unread -= {name for name in self._unread if database.used(_PREFIX + name)}
            for name in lent:
                del database[name]
                if name in inherited:
                    database[name] = inherited[name]
                    database.hasName(name)

    def report_unread(self, is_final: bool) -> None:
        """Warn of given options that PETSc has not read. The coarse level may yet come into use."""
        due = {name for name in self._unread if is_final or not name.startswith("coarse_")}
        if self._comm.allreduce(bool(due), MPI.LAND):
            message = (
                f"PETSc has not used the petsc_options {', '.join(sorted(due))}. Check their "
                "spelling, and that they apply to the solver in use."
            )
            warn(self._comm, message, UnusedOptionWarning)
        self._unread -= due


def new_ksp(matrix: PETSc.Mat, prefix: str = "") -> PETSc.KSP:
    """A solver for a matrix, set from the options now in the database."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(_PREFIX + prefix)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


def new_matrix(comm: MPI.Comm, prefix: str = "") -> PETSc.Mat:
    """An empty matrix that answers to the options."""
    matrix = PETSc.Mat().create(comm)
    matrix.setOptionsPrefix(_PREFIX + prefix)
    return matrix


def _plain(name: str) -> str:
    return name.strip().lower().lstrip("-").removeprefix(_PREFIX)


def _names_a_type(name: str) -> bool:
    return name.endswith("_type") and not name.endswith("python_type")
