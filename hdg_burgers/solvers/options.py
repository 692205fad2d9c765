"""PETSc's options: ours, the user's, and the database that all of a process's solvers share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from hdg_burgers.support.errors import InputError

_PREFIX = "hdg_burgers_"
_KRYLOV = {"ksp_type": "fgmres", "ksp_max_it": 60, "ksp_atol": 1e-300}
_MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}

# The ways to solve the trace system, from the fastest to the sturdiest.
LADDER: dict[str, dict[str, Any]] = {
    "cycle": _KRYLOV | {"pc_type": "python"},
    "overlapping": _KRYLOV
    | {"ksp_max_it": 180, "ksp_gmres_restart": 60}
    | {"pc_type": "asm", "sub_pc_type": "ilu", "sub_pc_factor_levels": 2},
    "direct": _KRYLOV
    | (_MUMPS if PETSc.Sys.hasExternalPackage("mumps") else {"pc_type": "redundant"}),
}


def chosen_by_user(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options, and those with our prefix that the database holds already."""
    database = PETSc.Options().getAll()
    inherited = {k.removeprefix(_PREFIX): v for k, v in database.items() if k.startswith(_PREFIX)}
    return inherited | {name.lstrip("-"): value for name, value in given.items()}


def new_ksp(matrix: PETSc.Mat, prefix: str = "") -> PETSc.KSP:
    """A solver for a matrix, set from the options now in the database."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(_PREFIX + prefix)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


@contextmanager
def in_database(ours: Mapping[str, Any], users: Mapping[str, Any]) -> Iterator[None]:
    """Lend options to the database. The user's win, and take the blame if PETSc fails."""
    database, earlier, options = PETSc.Options(_PREFIX), chosen_by_user({}), {**ours, **users}
    for name, value in options.items():
        database[name] = value
    try:
        yield
    except PETSc.Error as error:
        if not users:
            raise
        cause = str(error).strip().splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc refused petsc_options {dict(users)}: {cause}") from None
    finally:
        for name in options:
            del database[name]
            if name in earlier:
                database[name] = earlier[name]
