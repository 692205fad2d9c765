"""Static condensation: eliminates each cell's unknowns, and recovers them from the trace's."""

from collections.abc import Iterable, Iterator

import numpy as np

from hdg_burgers.kernels import dense, lanes
from hdg_burgers.spaces.spaces import Spaces


class Condensation:
    """The factors of the cells' matrices [[A, B], [C, D]], where A couples the cell to itself."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self._inner = spaces, spaces.cell_size
        batches, outer = spaces.batches, spaces.trace.local_size
        self._inverse = lanes.zeros(batches, self._inner, self._inner)
        self._to_trace = lanes.zeros(batches, outer, self._inner)
        self._from_trace = lanes.zeros(batches, self._inner, outer)
        self._local_trace = lanes.zeros(batches, outer)

    def factor(
        self, matrices: Iterable[tuple[slice, np.ndarray]]
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Keep A⁻¹, -CA⁻¹ and A⁻¹B of each run of batches, and yield its D - CA⁻¹B."""
        inner = self._inner
        for chunk, blocks in matrices:
            dense.eliminate(blocks, inner)
            self._inverse[chunk] = blocks[:, :inner, :inner]
            self._to_trace[chunk] = blocks[:, inner:, :inner]
            self._from_trace[chunk] = blocks[:, :inner, inner:]
            yield chunk, blocks[:, inner:, inner:]

    def condense(self, residual: np.ndarray, condensed: np.ndarray) -> None:
        """Assemble the trace system's right-hand side, overwriting the residual's trace part."""
        in_cells, on_facets = residual[:, : self._inner], residual[:, self._inner :]
        dense.multiply(on_facets, self._to_trace, in_cells, add=True)
        self._spaces.trace.assemble(on_facets, condensed)

    def recover(self, residual: np.ndarray, state: np.ndarray) -> None:
        """Fill in the cells' part of a state whose trace solves the condensed system."""
        spaces, u = self._spaces, self._spaces.u_of(state)
        spaces.trace.gather(spaces.trace_of(state), self._local_trace)
        dense.multiply(u, self._inverse, residual[:, : self._inner])
        dense.multiply(u, self._from_trace, self._local_trace, scale=-1.0, add=True)
