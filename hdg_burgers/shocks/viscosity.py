"""Shock capturing for the implicit schemes: viscosity before a step, and a limiter after it."""

import numpy as np

from hdg_burgers.data.facet_fluxes import FacetFluxes
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.shocks.sensor import ShockSensor
from hdg_burgers.support.parallel import global_range

# How far u may leave the bounds of the maximum principle, as a fraction of their range.
_SLACK = 0.015


class Capturing:
    """Artificial viscosity, and a limiter that acts in place and keeps every cell's mass.

    Attributes:
        bounds: Minus the least and the greatest of the data so far, as (1, 2, components, LANES).
        has_kept_bounds: False, since nothing holds the cells' means within the bounds.
    """

    has_kept_bounds = False

    def __init__(self, problem: DiscreteProblem, viscosity: np.ndarray) -> None:
        """`viscosity` takes what is added to each cell's ν."""
        self._problem = problem
        self._spaces = problem.spaces
        # Across a kink of the flux, one cell's polynomial can hold up a jump that should open.
        has_kinks = bool(problem.flux and problem.flux.has_kinks)
        self._sensor = ShockSensor(problem, counts_slopes=has_kinks)
        self._viscosity = viscosity
        self._facet_fluxes = FacetFluxes(problem)
        self.bounds = np.zeros((1, 2, problem.spaces.components, lanes.LANES))

    def begin(self, state: np.ndarray) -> None:
        """Take up the initial data's range, and limit its projection."""
        self._sensor.forget()
        self._initial = np.full(self.bounds.shape, np.inf)
        if self._problem.is_bounded().all():
            u = self._spaces.u_of(state)
            self._initial = self._problem.initial.range(u, at_quadrature_points=True)
        self.bounds[...] = self._initial
        self.limit(state)

    def add_viscosity(self, state: np.ndarray) -> None:
        """Give each troubled cell the viscosity that it lacks."""
        u = self._spaces.u_of(state)
        lacking = self._sensor.viscosity(u) - self._problem.diffusion.by_cell(u)
        np.maximum(lacking, 0.0, out=self._viscosity)
        if self._problem.interfaces and self._problem.interfaces.may_jump:
            self._viscosity[self._beside_interfaces(u)] = 0.0

    def limit(self, state: np.ndarray) -> None:
        """Shrink u towards each cell's mean, which keeps its mass and lowers its energy.

        Rough cells whose Péclet number exceeds one end within the range of the means around them.
        """
        spaces = self._spaces
        u = self._spaces.u_of(state)
        troubled = self._sensor.severity(u) > self._problem.diffusion.by_cell(u)
        on_boundary = self._problem.boundary.dirichlet_values(state)
        for number, part in enumerate(spaces.split(u)):
            below, above = self._initial[0, :, number, 0]
            data = np.append(on_boundary[:, number], [-below, above])
            low, high = global_range(spaces.comm, data)
            so_far = self.bounds[0, :, number]
            np.maximum(so_far, [[-low], [high]], out=so_far)
            self._limit(part, troubled, low, high)

    def _beside_interfaces(self, u: np.ndarray) -> np.ndarray:
        """The cells in which viscosity would drive a false flux through a standing jump of u.

        Where the flux function jumps at every cell around, the moving shocks need the viscosity.
        """
        time = self._problem.symbols.time.value.copy()
        touches = self._facet_fluxes.interfaces(u, time).any(1).astype(float)
        all_touch, _ = self._sensor.around(touches, touches)
        return lanes.from_cells(touches - all_touch) > 0

    def _limit(self, u: np.ndarray, troubled: np.ndarray, floor: float, ceiling: float) -> None:
        means = self._problem.measures.cell_means(u)
        by_cell = lanes.to_cells(means, self._spaces.cells)
        low, high = map(lanes.from_cells, self._sensor.around(by_cell, by_cell))
        floor, ceiling = global_range(self._spaces.comm, np.append([floor, ceiling], by_cell))
        slack = _SLACK * (ceiling - floor)
        low = np.where(troubled, low, floor - slack)
        high = np.where(troubled, high, ceiling + slack)

        least, greatest = self._problem.measures.cell_extremes(u)
        tiny = np.finfo(float).tiny
        with np.errstate(over="ignore"):
            room = np.minimum(
                (high - means) / np.maximum(greatest - means, tiny),
                (means - low) / np.maximum(means - least, tiny),
            )
        u -= np.maximum(1 - room, 0.0)[:, None] * (u - means[:, None])
