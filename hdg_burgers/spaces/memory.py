"""Refuses a problem that cannot fit in memory, before anything large is allocated."""

import os
import resource
from contextlib import suppress
from math import comb
from pathlib import Path

from mpi4py import MPI

from hdg_burgers.meshes.geometry import CELL_DIMENSIONS, SIMPLICES
from hdg_burgers.model.method import HDG
from hdg_burgers.support.errors import InputError

_MESH_BYTES_PER_CELL = 600
_STATES = 24


def require_room(
    comm: MPI.Comm,
    cell_type: str,
    cells: int,
    method: HDG,
    is_implicit: bool = True,
    components: int = 1,
) -> None:
    """Compare a low estimate of a run's memory with all that its machines have."""
    needed = cells * bytes_per_cell(cell_type, method, is_implicit, components)
    machines = dict(comm.allgather((MPI.Get_processor_name(), _machine_bytes())))
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    available = min(sum(machines.values()), comm.allreduce(limit if limit > 0 else 2**62))
    if needed > available:
        raise InputError(
            f"the mesh's {cells:,} cells at degree {method.degree} need at least "
            f"{needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB. "
            "Use fewer cells, a lower degree or more nodes."
        )


def bytes_per_cell(
    cell_type: str, method: HDG, is_implicit: bool = True, components: int = 1
) -> int:
    """The bytes of one cell's matrices, of its part of the trace system and ILU, and of states."""
    dim = CELL_DIMENSIONS[cell_type]
    k = method.degree
    trace_degree = method.trace_degree
    if cell_type in SIMPLICES:
        facets = dim + 1
        inner = comb(k + dim, dim)
        block = comb(trace_degree + dim - 1, dim - 1)
    else:
        facets = 2 * dim
        inner = (k + 1) ** dim
        block = (trace_degree + 1) ** (dim - 1)
    inner = components * inner
    block = components * block
    outer = facets * block
    if not is_implicit:
        return _MESH_BYTES_PER_CELL + 8 * (4 * inner + 3 * outer)
    matrices = inner * (inner + 2 * outer)
    trace_system = facets * (2 * facets - 1) * block**2
    return _MESH_BYTES_PER_CELL + 4 * (matrices + trace_system) + 8 * _STATES * (inner + outer // 2)


def cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The limits of this process's control groups and of their parents, in versions 1 and 2."""
    groups = ["/"]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text(errors="replace").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append(group)
    limits = []
    for folder in {each for group in groups for each in (Path(group), *Path(group).parents)}:
        for name in (f"{folder}/memory.max", f"/memory{folder}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((root / f"sys/fs/cgroup{name}").read_text(encoding="ascii")))
    return limits


def _machine_bytes() -> int:
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()])
