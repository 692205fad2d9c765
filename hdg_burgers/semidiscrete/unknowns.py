"""The unknowns of the semi-discrete equation as one vector, and matrices that act on it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import routed, together
from hdg_burgers.support.types import Batched, State

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Submatrices(NamedTuple):
    """Dense parts of a global matrix. An entry with a negative row or column is left out.

    Attributes:
        rows, columns: Global indices, of the shapes (parts, m) and (parts, n).
        values: Shape (parts, m, n).
    """

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class UnknownNumbering:
    """A rank's own u and then its own free û, each in the order of its DOLFINx space.

    Attributes:
        size: The number of this rank's unknowns.
        trace_dofs: For each unknown of the trace, its index in the array of a function in M.
        of_cells: Shape (cells, local size): the global index of each cell's u and û. It is -1
            where û is given.
    """

    def __init__(self, spaces: Spaces, is_fixed: np.ndarray) -> None:
        """`is_fixed` marks the slots whose û is no unknown."""
        self._spaces = spaces
        places = np.arange(spaces.state_size)
        self.trace_dofs, trace_places = self._free_trace(is_fixed)
        cell_places = np.empty(spaces.cells * spaces.cell_size, int)
        cell_places[self._cell_dofs()] = lanes.to_cells(spaces.u_of(places), spaces.cells)
        self._places = np.concatenate([cell_places, trace_places])
        self.size = len(self._places)
        self._starts = np.cumsum([0, *spaces.comm.allgather(self.size)])

        # Floats hold these indices exactly, so they can be distributed like a state.
        indices = self.to_state(self._starts[spaces.comm.rank] + np.arange(1.0, self.size + 1))
        self.of_cells = lanes.to_cells(spaces.localise(indices), spaces.cells).astype(int) - 1

    def to_state(self, x: ArrayLike) -> State:
        """The state with the unknowns x, and with zero where û is given. It is collective."""
        spaces = self._spaces
        state = spaces.new_state()
        with together(spaces.comm):
            state[self._places] = self._checked(x)
        u = spaces.u_of(state)
        u[...] = lanes.from_cells(lanes.to_cells(u, spaces.cells))  # This fills the spare lanes.
        spaces.trace.facets.to_ghosts(spaces.trace_of(state))
        return state

    def from_state(self, state: State) -> np.ndarray:
        """This rank's unknowns in a state."""
        return state[self._places]

    def from_parts(self, in_cells: Batched, on_facets: np.ndarray) -> np.ndarray:
        """This rank's rows of a vector that is given on the cells and on the slots."""
        return self.from_state(np.concatenate([in_cells.ravel(), on_facets.ravel()]))

    def matrix(self, parts: Iterable[Submatrices]) -> "csr_array":
        """This rank's rows of the sum of all the ranks' parts. It is collective."""
        # A run needs none of SciPy, and starts sooner without it.
        from scipy.sparse import csr_array

        comm = self._spaces.comm
        entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0)), *map(_entries, parts)]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        rows, columns, values = routed(comm, owners, rows, columns, values)
        own_rows = rows - self._starts[comm.rank]
        return csr_array((values, (own_rows, columns)), (self.size, self._starts[-1]))

    def _cell_dofs(self) -> np.ndarray:
        spaces = self._spaces
        dofmap = spaces.functions.space(spaces.V.ufl_element()).dofmap
        dofs = dofmap.bs * dofmap.list[: spaces.cells, :, None] + np.arange(dofmap.bs)
        return dofs.reshape(spaces.cells, spaces.cell_size)

    def _free_trace(self, is_fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The dofs in M of this rank's free û, and their places in a state."""
        spaces = self._spaces
        slots = spaces.trace.facets
        # Each free value gets a number above zero, which then is looked up in a function in M.
        numbered = spaces.new_state()
        trace = spaces.trace_of(numbered)
        first = spaces.trace.block * slots.global_indices[:, None] + 1
        trace[...] = np.where(is_fixed[:, None], 0, first + np.arange(spaces.trace.block))
        seen = spaces.localise(numbered)[:, spaces.cell_size :]
        function = spaces.functions.on_facets("numbers", spaces.M.ufl_element(), seen)
        own = function.x.array[: function.x.index_map.size_local * function.x.block_size]
        # The two sides of a periodic box have the same numbers, and the first stands for both.
        numbers, dofs = np.unique(own, return_index=True)
        wanted = np.flatnonzero(trace[: slots.owned])
        dofs = dofs[np.searchsorted(numbers, trace.ravel()[wanted])]
        order = np.argsort(dofs)
        return dofs[order], spaces.cell_part.stop + wanted[order]

    def _checked(self, x: ArrayLike) -> np.ndarray:
        values = np.asarray(x)
        if values.shape != (self.size,) or values.dtype.kind not in "fiu":
            raise InputError(
                f"x must hold this rank's {self.size} unknowns as real numbers, but it has the "
                f"shape {values.shape} and the type {values.dtype}"
            )
        return values


def _entries(parts: Submatrices) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, the columns and the values of the entries that are not left out."""
    rows, columns = np.broadcast_arrays(parts.rows[:, :, None], parts.columns[:, None, :])
    is_kept = (rows >= 0) & (columns >= 0)
    return rows[is_kept], columns[is_kept], parts.values[is_kept]
