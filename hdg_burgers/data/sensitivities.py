"""The sums of the derivatives by the inputs, which grow while the steps are pulled back."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from hdg_burgers.data.symbols import Symbols
from hdg_burgers.data.tables_pullback import TableGradient
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched


class Sensitivities:
    """The derivatives so far. Each kernel adds to arrays of its own, which only `take` sums.

    Attributes:
        samples: The number of samples.
        numbers: The parameters to differentiate by. More may be added before kernels are made.
        tables: The gradient of each table that is an input, by the table's offset.
        opening, closing: Actions that must run once, before and after the steps are pulled back.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.spaces = symbols.spaces
        self.symbols = symbols
        self.samples = self.spaces.samples
        self.numbers: list[Parameter] = []
        self.tables: dict[Parameter, TableGradient] = {}
        for name, parameter in symbols.stand_ins().items():
            if name in symbols.tables:
                table = symbols.tables[name]
                self.tables[parameter] = TableGradient(table, self.samples, symbols.time.value)
            else:
                self.numbers.append(parameter)
        self.opening: list[Action] = []
        self.closing: list[Action] = []
        self._accumulations: list[Action] = []
        self._sums: dict[Parameter, list[tuple[Batched, np.ndarray]]] = defaultdict(list)

    def sums_for(self, numbers: Sequence[Parameter], samples: np.ndarray) -> Batched:
        """An array to add derivatives to, with a row for each cell of some samples."""
        sums = lanes.zeros(lanes.batches_for(len(samples)), len(numbers))
        for column, number in enumerate(numbers):
            self._sums[number].append((sums[:, column], samples))
        return sums

    def sums_at(
        self, offset: Parameter, points: np.ndarray, samples: np.ndarray
    ) -> tuple[Batched, list[Action]]:
        """An array for derivatives by a table's values at points, and the actions after a sum."""
        table = self.tables[offset]
        sums = lanes.zeros(lanes.batches_for(len(samples)), points.shape[1])
        accumulate = partial(table.accumulate, table.transposed_basis(points, samples), sums)
        if table.has_time:
            return sums, [accumulate]
        self._accumulations.append(accumulate)
        return sums, []

    def take(self, parameter: Parameter) -> np.ndarray:
        """Each sample's derivative so far, which then starts from zero. It is collective."""
        if parameter in self.tables:
            for accumulate in self._accumulations:
                accumulate()
            return reduced(self.spaces.comm, self.tables[parameter].take())
        total = np.zeros(self.samples)
        for sums, samples in self._sums[parameter]:
            total += np.bincount(samples, sums.ravel()[: len(samples)], self.samples)
            sums[...] = 0.0
        return reduced(self.spaces.comm, total)
