"""How the cells of a new mesh are shared out among the ranks."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx.graph
from dolfinx.mesh import GhostMode, create_cell_partitioner

_CELLS_OF_A_FACET = 2


def partitioner_for(comm: MPI.Comm, ghost_mode: GhostMode) -> Callable[..., Any] | None:
    """The `partitioner` argument of DOLFINx's makers of meshes.

    DOLFINx prefers ParMETIS, which fails on some ranks, and so hangs the others, if their cells
    have no neighbours. SCOTCH does not.
    """
    if comm.size == 1:
        return None
    if dolfinx.has_ptscotch:
        graphs = dolfinx.graph.partitioner_scotch()
    else:
        graphs = dolfinx.graph.partitioner()
    return create_cell_partitioner(graphs, ghost_mode, _CELLS_OF_A_FACET)
