"""The cells beside one part of the boundary, for the kernels that run on those alone."""

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.support.types import Batched


class CellsBeside:
    """Some cells in batches of their own, with copies between them and all the cells.

    Attributes:
        cells: The cells' indices.
        user_fields: The user's functions on these cells.
        u: The field that `reading` fills with u on these cells.
    """

    def __init__(self, symbols: Symbols, facets: np.ndarray) -> None:
        self._spaces = spaces = symbols.spaces
        self._time = symbols.time
        self._is_beside = facets.any(1)
        self.cells = np.flatnonzero(self._is_beside)
        self.user_fields = UserFields(spaces, self.cells)
        self._places = lanes.from_cells(places_of(self.cells, spaces.cell_size))
        self.u = Field(spaces.V, lanes.zeros(*self._places.shape[:2]))

    def reading(self, stage: ArrayPointer) -> list[Action]:
        """The actions that let a kernel read a stage, and the data of the symbols' time."""
        return [*self.user_fields.updates(self._time), self.taker(self.u.values, stage)]

    def taker(self, out: Batched, source: ArrayPointer) -> Action:
        """The action that copies these cells' part of a function on all the cells."""
        return dense.taker(out, source, self._places, self._spaces.groups)

    def adder(self, out: Batched, values: Batched) -> Action:
        """The action that adds values on these cells to a function on all the cells."""
        spaces = self._spaces
        # Spare lanes repeat the last cell, and must go on doing so.
        owners = lanes.cells_of(np.arange(spaces.batches), spaces.cells)
        receivers = np.flatnonzero(self._is_beside[owners])
        targets = places_of(receivers, spaces.cell_size)
        sources = places_of(self.cells.searchsorted(owners[receivers]), spaces.cell_size)
        return dense.putter(out, targets, values, sources, spaces.groups)
