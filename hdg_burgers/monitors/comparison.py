"""The bounds that the comparison principle sets on u.

Values come in pairs, as in `StateSummary`: minus a lower bound, and an upper bound. So a bound that
widens always rises.
"""

from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.data.facet_fluxes import FacetFluxes
from hdg_burgers.data.laws import Term
from hdg_burgers.data.moments import Moments
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import is_zero
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.support.types import PerSample

# Fluxes that cancel to this fraction of the greatest one cancel exactly.
_CANCELS = 1e-9
# A cell's mean of a divergence may fall short of its greatest value by this factor.
_WITHIN_CELL = 2


class Comparison:
    """A constant c is a bound for as long as it moves as fast as the equation can move u = c.

    Attributes:
        moves_constants: Whether anything but the source and the Dirichlet values can move one.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        self._boundary = boundary = problem.boundary
        self._facet_fluxes = FacetFluxes(problem)
        self._has_divergence = not problem.equation.is_bounded
        self._reads_flux = self._has_divergence or bool(boundary.walls)
        self._has_open_data = bool(boundary.robin or boundary.open_data)
        self.moves_constants = bool(problem.reaction) or self._reads_flux or self._has_open_data

    def farthest(
        self,
        sign: int,
        span: tuple[PerSample, PerSample],
        elapsed: PerSample,
        by_source: PerSample,
        intervals: int,
        refinements: int = 0,
    ) -> PerSample:
        """The farthest value that a bound can have reached, on its way from one to another.

        Args:
            sign: -1 for minus the lower bound, and 1 for the upper one.
            span: The two values. The result is the second, if that can be reached.
            elapsed: The time that the bound has had.
            by_source: The distance that the source can add, wherever that helps most.
            intervals: The way is cut into so many, and also at zero.
            refinements: The rounds in which more cuts close in on a narrow zero of the rate.
        """
        start, goal = span
        nodes = np.sort([*np.linspace(start, goal, intervals + 1), np.clip(0, start, goal)], axis=0)
        rates = np.array([self._rates(sign, sign * node) for node in nodes])
        for _ in range(refinements):
            nodes, rates = self._refined(sign, nodes, rates)
        speeds = np.maximum(rates[:-1], rates[1:]).clip(0)
        # The source may bridge the slowest intervals, so with one the fastest come first.
        order = np.argsort(np.where(by_source > 0, -speeds, 0.0), axis=0, kind="stable")
        speeds = np.take_along_axis(speeds, order, 0)
        lengths = np.take_along_axis(np.diff(nodes, axis=0), order, 0)
        times = np.where(lengths > 0, lengths / speeds, 0.0)
        earlier = np.concatenate([np.zeros_like(times[:1]), times.cumsum(0)[:-1]])
        fractions = np.where(times > 0, np.nan_to_num((elapsed - earlier) / times), 1.0).clip(0, 1)
        reached = goal - ((1 - fractions) * lengths).sum(0) + by_source
        # No bound passes a value at which it would stand still, even if that is the goal.
        stops = np.minimum(nodes, np.nextafter(goal, -np.inf))
        barrier = np.where((rates <= 0) & (by_source == 0), stops, goal).min(0)
        return np.minimum(reached, barrier)

    def _refined(
        self, sign: int, nodes: np.ndarray, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Halve the intervals beside the least rate, and beside the one furthest off its chord.

        A reaction that saturates has its zero in a narrow dip, or just before a pole.
        """
        fractions = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
        chords = rates[:-2] + fractions * (rates[2:] - rates[:-2])
        deviations = np.nan_to_num(np.abs(rates[1:-1] - chords), posinf=0.0)
        chosen = np.array([rates.argmin(0), 1 + deviations.argmax(0)])
        centres = np.take_along_axis(nodes, chosen, 0)
        # A node may be there twice, so its neighbours are found by their values.
        before = np.where(nodes[:, None] < centres, nodes[:, None], nodes[0]).max(0)
        after = np.where(nodes[:, None] > centres, nodes[:, None], nodes[-1]).min(0)
        added = np.concatenate([before + centres, centres + after]) / 2
        nodes = np.concatenate([nodes, added])
        rates = np.concatenate([rates, [self._rates(sign, sign * node) for node in added]])
        order = nodes.argsort(0)
        return np.take_along_axis(nodes, order, 0), np.take_along_axis(rates, order, 0)

    def _rates(self, sign: int, c: PerSample) -> PerSample:
        """The greatest sign * u_t at u = c, without the source. It is infinite if not known."""
        rates = np.zeros(self._spaces.sample_shape)
        if self._problem.reaction:
            rates += self._by_reaction(sign, c, self._problem.reaction)
        if self._reads_flux:
            rates += self._by_flux(sign, c)
        if self._has_open_data:
            rates += self._by_open_sides(sign, c)
        return np.nan_to_num(rates, nan=np.inf, posinf=np.inf)

    def _by_reaction(self, sign: int, c: PerSample, reaction: Term) -> PerSample:
        if self._problem.symbols.varies(reaction.parts):
            return _at_zero_alone(reaction, c)
        constant, sampler = self._reaction
        constant.values[:, 0] = self._spaces.on_cells(c)
        return self._spaces.sample_maximum((sign * sampler(self._problem.start)).max(1))

    def _by_flux(self, sign: int, c: PerSample) -> PerSample:
        """A jump in the flux, or a wall that holds it back, piles u up at any rate."""
        problem = self._problem
        spaces = self._spaces
        boundary = self._boundary
        if any(problem.symbols.varies(wall.data) for wall in boundary.walls):
            return np.full(spaces.sample_shape, np.inf)
        if problem.flux and problem.symbols.varies(problem.flux.parts):
            is_closed = all(is_zero(wall.data) for wall in boundary.walls)
            return _at_zero_alone(problem.flux, c) + (0.0 if is_closed else np.inf)
        start = np.full(spaces.sample_shape, problem.start)
        fluxes = sign * self._facet_fluxes(spaces.on_cells(c)[:, None], start)[:, :, 0]
        loads = lanes.zeros(spaces.batches, spaces.trace.local_size)
        boundary.set_load(loads, start)
        by_node = lanes.to_cells(loads, spaces.cells).reshape(*fluxes.shape, spaces.trace.block)
        at_walls = fluxes + sign * by_node.sum(2)
        piled = np.where(boundary.wall_facets, at_walls, self._facet_fluxes.imbalances(fluxes))
        piles_up = self._greatest(piled.max(1)) > _CANCELS * self._greatest(np.abs(fluxes).max(1))
        rates = self._greatest(-fluxes.sum(1) / spaces.volumes) if self._has_divergence else 0.0
        return np.where(piles_up, np.inf, _WITHIN_CELL * np.maximum(rates, 0.0))

    def _by_open_sides(self, sign: int, c: PerSample) -> PerSample:
        """ν ∂u/∂n = g - a c must not point the bound's way."""
        spaces = self._spaces
        boundary = self._boundary
        if any(each.varies for each in (*boundary.open_values, *boundary.coefficients)):
            return np.full(spaces.sample_shape, np.inf)
        boundary.update_robin(self._problem.start)
        boundary.update_open_data(self._problem.start)
        g = boundary.open_data.values if boundary.open_data else 0.0
        a = boundary.robin.values if boundary.robin else 0.0
        inflow = sign * (g - a * spaces.on_cells(c)[:, None])
        return np.where(spaces.sample_maximum(inflow.max(1)) > 0, np.inf, 0.0)

    def _greatest(self, by_cell: np.ndarray) -> PerSample:
        return self._spaces.sample_maximum(lanes.from_cells(by_cell))

    @cached_property
    def _reaction(self) -> tuple[Field, Moments]:
        """A constant on each cell, and moments that are the reaction's values at some points."""
        spaces = self._spaces
        reaction = self._problem.reaction
        assert reaction is not None
        constant = Field(spaces.space(0), lanes.zeros(spaces.batches, 1))
        points = spaces.geometry.lattice(2 * spaces.degree)
        points += 1e-6 * (points.mean(0) - points)
        return constant, Moments.at_points(self._problem.symbols, [reaction(constant)], points)


def _at_zero_alone(term: Term, c: PerSample) -> PerSample:
    """The past of a term that varies is not known, but its formula may show that 0 is at rest."""
    try:
        at_zero: Expr | None = term.as_stated(ufl.zero())
    except (ValueError, ArithmeticError):
        at_zero = None
    return np.where((c == 0) & is_zero([at_zero]), 0.0, np.inf)
