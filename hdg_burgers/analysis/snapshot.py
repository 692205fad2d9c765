"""The values behind a solution."""

from collections.abc import Callable

from hdg_burgers.analysis.budget import BudgetReport
from hdg_burgers.support.types import Batched


class Snapshot:
    """u at one time, and each cell's û and the budget, which are found when they are first wanted.

    An IMEX scheme needs a solve for that, and most readers of a step's solution never ask.

    Attributes:
        u: The batched values, which must stay as they are for as long as the snapshot lives.
    """

    def __init__(
        self, u: Batched, find_local: Callable[[], Batched], find_budget: Callable[[], BudgetReport]
    ) -> None:
        """`find_local` gives each cell's u followed by its û."""
        self.u = u
        self._find_local: Callable[[], Batched] | None = find_local
        self._local = u
        self._budget: Callable[[], BudgetReport] | BudgetReport = find_budget

    def local(self) -> Batched:
        """Each cell's u and û. The first time, every rank must call this together."""
        if self._find_local:
            self._local = self._find_local()
            self._find_local = None
            self.u = self._local[:, : self.u.shape[1]]
        return self._local

    def budget(self) -> BudgetReport:
        """The mass budget. The first time, every rank must call this together."""
        if callable(self._budget):
            self._budget = self._budget()
        return self._budget
