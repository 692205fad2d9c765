"""Static condensation: eliminates each cell's unknowns, and recovers them from the trace's."""

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.solvers.equations import Equations
from hdg_burgers.support.types import CellMatrices


class Condensation:
    """The factors of the cells' Jacobians [[A, B], [C, D]], where A couples the cell to itself.

    A batch's residual is condensed as soon as it is known, so it never travels to memory.

    Attributes:
        condensed: The right-hand side of the trace system, with one row a slot.
    """

    def __init__(self, equations: Equations, is_single: bool) -> None:
        """`is_single` keeps the factors in single precision."""
        self._spaces = spaces = equations.spaces
        self._equations = equations
        self._fixed = equations.problem.boundary.fixed_slots
        self.is_single = is_single
        inner = spaces.cell_size
        outer = spaces.trace.local_size
        self.condensed = np.zeros((spaces.trace.facets.size, spaces.trace.block))
        precision = np.float32 if is_single else np.float64
        self._factors = {
            "scales": lanes.zeros(spaces.batches),
            "forward": np.zeros((spaces.batches, inner + outer, inner, lanes.LANES), precision),
            "backward": np.zeros((spaces.batches, inner, outer, lanes.LANES), precision),
        }
        self._library = spaces.library(
            __file__,
            types={"stored": "single_lanes" if is_single else "lanes"},
            INNER=inner,
            OUTER=outer,
            SMALL=int(spaces.local_size <= 16),
        )
        unset = np.zeros(0)  # Each use sets its own states.
        self._condense = self._library.bind(
            "condense",
            cells=spaces.cells,
            trace_size=self.condensed.size,
            index=spaces.trace.index,
            scales=self._factors["scales"],
            forward=self._factors["forward"],
            **equations.residual_terms(),
            state=unset,
            eliminates=True,
            out=unset,
            condensed=self.condensed,
        )
        self._recover = self._library.bind(
            "recover",
            cells=spaces.cells,
            index=spaces.trace.index,
            backward=self._factors["backward"],
            correction=unset,
        )

    def factor(self, matrices: CellMatrices) -> CellMatrices:
        """Keep A⁻¹, -CA⁻¹ and A⁻¹B of each run of batches, and yield its D - CA⁻¹B."""
        inner = self._spaces.cell_size
        for chunk, blocks in matrices:
            dense.eliminate(blocks, inner)
            self._library.run(
                "keep", first=chunk.start, count=len(blocks), blocks=blocks, **self._factors
            )
            yield chunk, blocks[:, inner:, inner:]

    def condense(self, state: np.ndarray, out: np.ndarray, eliminates: bool = True) -> None:
        """Condense the residual at a state, and start the cells' part of its correction in `out`.

        Without elimination, `out` and `condensed` get the two parts of the residual itself.
        """
        self._equations.prepare_residual(state)
        self._condense.set(
            state=state, out=out.ravel()[self._spaces.cell_part], eliminates=eliminates
        )
        self._condense()
        self._spaces.trace.facets.to_owners(self.condensed)
        self.condensed[self._fixed] = 0.0

    def recover(self, correction: np.ndarray) -> None:
        """Finish the cells' part of a correction whose trace solves the condensed system."""
        self._recover.set(correction=correction)
        self._recover()
