"""Static condensation: eliminates each cell's unknowns, and recovers them from the trace's."""

from collections.abc import Iterable, Iterator

import numpy as np

from hdg_burgers.kernels import compiler, dense, lanes
from hdg_burgers.operators.implicit import StageEquations


class Condensation:
    """The factors of the cells' Jacobians [[A, B], [C, D]], where A couples the cell to itself.

    A batch's residual is condensed as soon as it is known, so it never travels to memory.

    Attributes:
        condensed: The right-hand side of the trace system, with one row a slot.
    """

    def __init__(self, equations: StageEquations, is_single: bool) -> None:
        """`is_single` keeps the factors in single precision."""
        self._spaces = spaces = equations.spaces
        self._fixed, self.is_single = equations.boundary.fixed_slots, is_single
        inner, outer = spaces.cell_size, spaces.trace.local_size
        self.condensed = np.zeros((spaces.trace.facets.size, spaces.trace.block))
        factors = (
            np.zeros(
                (spaces.batches, size * inner, lanes.LANES), np.float32 if is_single else float
            )
            for size in (inner + outer, outer)
        )
        library = compiler.load_file(
            "sweep.c",
            {"keep": "pllp", "condense": "pppl", "recover": "pp"},
            INNER=inner,
            OUTER=outer,
            COMPONENTS=spaces.components,
            SINGLE=int(is_single),
            SMALL=int(spaces.local_size <= 16),
        )
        arguments = (
            spaces.cells,
            self.condensed.size,
            spaces.trace.index,
            lanes.zeros(spaces.batches),
        )
        arguments += (*factors, *equations.residual_terms(), self.condensed)
        self._keep, self._condense, self._recover = (
            compiler.prepared(function, *arguments)
            for function in (library.keep, library.condense, library.recover)
        )

    def factor(
        self, matrices: Iterable[tuple[slice, np.ndarray]]
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Keep A⁻¹, -CA⁻¹ and A⁻¹B of each run of batches, and yield its D - CA⁻¹B."""
        inner = self._spaces.cell_size
        for chunk, blocks in matrices:
            dense.eliminate(blocks, inner)
            self._keep(chunk.start, len(blocks), blocks.ctypes.data)
            yield chunk, blocks[:, inner:, inner:]

    def condense(self, state: np.ndarray, out: np.ndarray, eliminates: bool = True) -> None:
        """Condense the residual at a state, and start the cells' part of its correction in `out`.

        Without elimination, `out` and `condensed` get the two parts of the residual itself.
        """
        self._condense(state.ctypes.data, out.ctypes.data, eliminates)
        self._spaces.trace.facets.to_owners(self.condensed)
        self.condensed[self._fixed] = 0.0

    def recover(self, correction: np.ndarray) -> None:
        """Finish the cells' part of a correction whose trace solves the condensed system."""
        self._recover(correction.ctypes.data)
