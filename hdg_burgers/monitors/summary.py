"""One pass over u, whose results the checks of the budget and of the bounds share."""

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.notices import Notices
from hdg_burgers.terms.budget import BY_SOURCE, budget_library, of_whole_samples


class StateSummary(Monitor):
    """A monitor that only measures. Its arrays have the axes (groups, ..., components, LANES).

    Attributes:
        mass, size: ∫u, and about ∫|u|.
        means, values: Minus the least and the greatest cell mean, and the same of nodal values.
        totals: The clock's totals, for whole samples.
        start_time: The time of the first state.
    """

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        spaces = problem.spaces
        examples, kinds = spaces.kinds
        integrals = problem.measures.basis_integrals(examples)
        volumes = integrals.sum(1)[kinds]
        volumes.reshape(-1)[spaces.cells :] = 0.0
        self._state = ArrayPointer(self._u)
        self._integrals = lanes.zeros(spaces.groups, 2, spaces.components)
        self._ranges = lanes.zeros(spaces.groups, 4, spaces.components)
        self._summarise = budget_library().bind(
            "summarise",
            groups=spaces.groups,
            period=spaces.period,
            nodes=spaces.cell_nodes,
            components=spaces.components,
            u=self._state,
            weights=integrals / integrals.sum(1, keepdims=True),
            kinds=kinds,
            volumes=volumes,
            integrals=self._integrals,
            ranges=self._ranges,
        )

    def start(self) -> None:
        self.start_time = self._stepper.time
        # The samples fill the first groups, which may be few.
        in_use = np.flatnonzero(self._stepper.is_sound.any(1))
        self._summarise.set(groups=in_use.max(initial=0) + 1)
        self._by_source_here: np.ndarray | float = 0.0
        self._by_source: np.ndarray | float = 0.0
        self.check()

    def check(self) -> None:
        spaces = self._spaces
        self._state.point_to(self._stepper.state)
        self._summarise()
        integrals = of_whole_samples(spaces, self._integrals)
        self.mass = integrals[:, 0]
        self.size = integrals[:, 1]
        ranges = spaces.greatest(self._ranges)
        self.means = ranges[:, :2]
        self.values = ranges[:, 2:]
        self.totals = of_whole_samples(spaces, self._stepper.clock.totals)
        if spaces.comm.size > 1:
            # The source's effect is that on the rank where it is greatest, for a while at a time.
            here = self._stepper.clock.totals[:, BY_SOURCE].sum(-1, keepdims=True)
            self._by_source += spaces.greatest(here - self._by_source_here)
            self._by_source_here = here
            self.totals[:, BY_SOURCE] = self._by_source

    def cell_means(self, component: int) -> np.ndarray:
        """Each cell's mean of one component."""
        u = self._spaces.split(self._u)[component]
        return lanes.to_cells(self._problem.measures.cell_means(u), self._spaces.cells)

    def position(self, values: np.ndarray, corners: np.ndarray, place: int) -> str:
        """Where a value is greatest in one sample, as text. It is collective.

        `values` has a row for each cell, and `corners` has the vertices that each column is of.
        """
        geometry = self._spaces.geometry
        own = np.flatnonzero(geometry.samples == place)
        found = []
        if len(own):
            cell, column = np.unravel_index(values[own].argmax(), values[own].shape)
            centre = geometry.vertices[own[cell], corners[column]].mean(0)
            found.append((values[own].max(), centre.tolist()))
        _, x = max(each for part in self._spaces.comm.allgather(found) for each in part)
        # Enough digits to tell the cells apart, however far away the origin is.
        digits = 4 + int(np.log10(1 + np.abs(x).max() / geometry.extent))
        return "(" + ", ".join(f"{each:.{digits}g}" for each in x) + ")"
