"""The PETSc options of each way to solve the trace system."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

PREFIX = "hdg_burgers_"
# From the cheapest to the most robust.
LADDER = ("one-level", "two-level", "overlapping", "direct")

# Beyond so many vertices, by dimension, factoring the coarse level costs more than it saves.
_LARGEST_FACTORED = {1: 2**62, 2: 100_000, 3: 6_000}


def options_for(rung: str, dim: int, vertices: int) -> dict[str, Any]:
    """The options of one rung of the ladder."""
    krylov = {"ksp_type": "fgmres", "ksp_max_it": 90, "ksp_atol": 1e-300}
    if rung == "one-level":
        return krylov | {"pc_type": "bjacobi", "sub_pc_type": "ilu"}
    if rung == "overlapping":
        schwarz = {"pc_type": "asm", "sub_pc_type": "ilu", "sub_pc_factor_levels": 2}
        return krylov | schwarz | {"ksp_max_it": 180, "ksp_gmres_restart": 60}
    if rung == "direct" and PETSc.Sys.hasExternalPackage("mumps"):
        mumps = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        return krylov | {"pc_type": "lu"} | mumps
    if rung == "direct":
        return krylov | {"pc_type": "redundant"}
    factored = vertices <= _LARGEST_FACTORED[dim]
    return krylov | {
        "pc_type": "mg",
        "pc_mg_levels": 2,
        "pc_mg_type": "kaskade",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_type": "ilu",
        "mg_coarse_ksp_type": "preonly",
        "mg_coarse_pc_type": "redundant" if factored else "gamg",
    }


def chosen_by_user(options: Mapping[str, Any]) -> dict[str, Any]:
    """The given options, and those with our prefix in PETSc's own database."""
    database = PETSc.Options().getAll()
    inherited = {k.removeprefix(PREFIX): v for k, v in database.items() if k.startswith(PREFIX)}
    return inherited | {name.lstrip("-"): value for name, value in options.items()}


@contextmanager
def in_database(options: Mapping[str, Any]) -> Iterator[None]:
    """Lend options to PETSc's database, which all the solvers of a process share."""
    database = PETSc.Options(PREFIX)
    earlier = chosen_by_user({})
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]
            if name in earlier:
                database[name] = earlier[name]
