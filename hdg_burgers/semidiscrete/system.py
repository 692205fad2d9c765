"""The equation after the discretisation in space, as one object."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import ArrayLike

from hdg_burgers.analysis.budget import NOT_CONSERVED, BudgetReport, by_part
from hdg_burgers.analysis.context import SolutionContext
from hdg_burgers.analysis.snapshot import Snapshot
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.data.choices import TimeSettings
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.semidiscrete.budget import StageBudget
from hdg_burgers.semidiscrete.coefficients import CoefficientJacobian
from hdg_burgers.semidiscrete.paper_forms import PaperForms
from hdg_burgers.semidiscrete.stage import INSTANT, Convector, StageEquations
from hdg_burgers.semidiscrete.time_scale import time_scale_of
from hdg_burgers.semidiscrete.unknowns import Submatrices, UnknownNumbering
from hdg_burgers.solvers.condensation import Condensation
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError, SolveError
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import State, Time

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SemiDiscrete:
    """The hybridised scheme with q eliminated: mass @ x' + residual(t, x) = 0.

    x is a NumPy array of this rank's own unknowns: u, and then û where it is free. The mass is
    zero in the rows of û, so those equations are algebraic. Every rank must make each call.

    Args:
        problem: The equation and its data.
        method: The discretisation in space, without shock capturing.
        start_time: The time of the initial data.
        time_scale: About the length of time that is of interest. Where ν may vanish, it sets the
            least diffusion that determines û, as the length of a run does. The default is the
            time in which the initial data crosses the domain.

    Raises:
        InputError: If an argument or the problem's data cannot be used.

    Example:
        >>> system = SemiDiscrete(Problem(mesh, 0.1, exact="1 + x"), HDG(2))
        >>> x = system.initial()
        >>> bool(abs(system.residual(0, x)).max() < 1e-9), system.jacobian(0, x).shape
        (True, (63, 63))
    """

    def __init__(
        self,
        problem: Problem,
        method: HDG,
        *,
        start_time: float = 0.0,
        time_scale: float | None = None,
    ) -> None:
        checks.instance("problem", problem, Problem)
        checks.instance("method", method, HDG)
        if method.shock_capturing:
            raise InputError("shock_capturing acts between steps, so SemiDiscrete cannot have it")
        start = checks.number("start_time", start_time)
        if time_scale is None:
            time_scale = time_scale_of(problem, method, start)
        time = TimeSettings(start, checks.positive("time_scale", time_scale))
        spaces = spaces_for(problem.mesh, Layout.of(problem, method))
        discrete = DiscreteProblem(problem, method, spaces, time)
        self._join(discrete, Convector.UNKNOWN, time.time_scale)
        discrete.begin()
        self._first_state = spaces.new_state()
        spaces.u_of(self._first_state)[...] = discrete.initial.projection()
        discrete.take_first(spaces.u_of(self._first_state))
        self.begin(self._first_state)

    @classmethod
    def of(cls, problem: DiscreteProblem, convector: Convector, time_scale: float) -> Self:
        """The system for an implicit run, which has read its problem already."""
        system = cls.__new__(cls)
        system._join(problem, convector, time_scale)
        return system

    @property
    def method(self) -> HDG:
        """The method, with every default resolved."""
        return self._problem.method

    # The equation.

    def initial(self) -> np.ndarray:
        """The L² projection of the initial data, with the û that solves the algebraic equations."""
        first = self._first_state
        state = first.copy()
        self._take_noise(self._problem.start)
        solver = StageSolver(self.equations, Solver(), Timings())
        try:
            solver.solve(self._problem.start, 1 / (INSTANT * self._time_scale), first, state, False)
        except NoConvergence as failure:
            raise SolveError(f"for the trace of the initial data, {failure}") from None
        finally:
            solver.destroy()
        self._spaces.u_of(state)[...] = self._spaces.u_of(first)
        return self._unknowns.from_state(state)

    def residual(self, t: float, x: ArrayLike) -> np.ndarray:
        """This rank's rows of the diffusion and the convection, less the sources and the loads."""
        spaces = self._spaces
        in_cells = lanes.zeros(spaces.batches, spaces.cell_size)
        self._condensation.condense(self._posed(t, x), in_cells, eliminates=False)
        return self._unknowns.from_parts(in_cells, self._condensation.condensed)

    def mass(self) -> "csr_array":
        """The mass matrix, with this rank's rows and global columns."""
        spaces = self._spaces
        masses = lanes.to_cells(self._problem.local_problems.masses(), spaces.cells)
        u = self._unknowns.of_cells[:, : spaces.cell_size]
        return self._unknowns.matrix(Submatrices(part, part, masses) for part in spaces.split(u))

    def jacobian(self, t: float, x: ArrayLike) -> "csr_array":
        """The derivative of the residual by x, with this rank's rows and global columns."""
        return self._unknowns.matrix(self._jacobian_parts(self._posed(t, x)))

    def solution(self, t: float, x: ArrayLike) -> Solution:
        """The solution whose unknowns at the time t are x."""
        state = self._unknowns.to_state(x)
        time = checks.number("t", t)
        self._problem.boundary.impose(state, time)
        local = self._spaces.localise(state)
        find_budget = partial(self._budget_at, state, time)
        snapshot = Snapshot(self._spaces.u_of(state), lambda: local, find_budget)
        if self._problem.fluxes_are_mutable:
            snapshot.budget()
        return Solution(self._context, snapshot, time, 0)

    def state(self, solution: Solution) -> np.ndarray:
        """The unknowns x of a solution that has the same mesh and the same spaces."""
        checks.instance("solution", solution, Solution)
        if solution.u.function_space != self.V or solution.trace.function_space != self.M:
            raise InputError(
                "the solution has another mesh, other degrees or other periodic sides than this "
                "system. To project it, give it to the system's Problem as initial."
            )
        u = solution.u.x.array[: self._spaces.cells * self._spaces.cell_size]
        return np.concatenate([u, solution.trace.x.array[self.trace_dofs]])

    # The same in DOLFINx.

    @property
    def Q(self) -> fem.FunctionSpace:
        """The DOLFINx space of q."""
        return self._spaces.functions.space(self._spaces.Q.ufl_element())

    @property
    def V(self) -> fem.FunctionSpace:
        """The DOLFINx space of u. x starts with this rank's own values of a function in it."""
        return self._spaces.functions.space(self._spaces.V.ufl_element())

    @property
    def M(self) -> fem.FunctionSpace:
        """The DOLFINx space of û, on `facet_mesh`."""
        return self._spaces.functions.facet_space(self._spaces.M.ufl_element())

    @property
    def trace_dofs(self) -> np.ndarray:
        """For each entry of x after u, its index in the array of a function in M."""
        return self._unknowns.trace_dofs.copy()

    @property
    def facet_mesh(self) -> Mesh:
        """The submesh of all the facets."""
        return self._spaces.functions.facet_mesh

    @property
    def entity_maps(self) -> list[EntityMap]:
        """The maps that `fem.form` needs for a form with functions on both meshes."""
        return self._spaces.functions.entity_maps

    @cached_property
    def forms(self) -> PaperForms:
        """A_h, C_h, S_h and B_h, with the measures dx and ds."""
        return PaperForms(self._problem, self.equations.smoothing)

    # For the implicit schemes, which keep x as a state.

    def begin(self, state: State) -> None:
        """Take the parameters as they now are, and give the first state a trace."""
        problem = self._problem
        state[:] = problem.state_from(self._spaces.u_of(state))
        problem.boundary.impose(state, problem.start)
        self.equations.begin()
        self.fit_smoothing(state)

    def fit_smoothing(self, state: State) -> None:
        """Fit the smoothing of the conservative flux to the size of a state."""
        self.equations.set_scales(state, self._time_scale)

    def _join(self, problem: DiscreteProblem, convector: Convector, time_scale: float) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        self._time_scale = time_scale
        self.equations = StageEquations(problem, convector)

    def _posed(self, t: float, x: ArrayLike) -> State:
        """The state of x, once the equations are those of a stage from x that has no mass term."""
        time = checks.number("t", t)
        state = self._unknowns.to_state(x)
        self._take_noise(time)
        self.equations.pose(time, 0.0, state)
        self.equations.impose(state)
        return state

    def _budget_at(self, state: State, time: Time) -> BudgetReport:
        problem = self._problem
        if not problem.equation.is_conservative:
            return NOT_CONSERVED
        self._take_noise(time)
        fluxes = by_part(
            problem.boundary_parts, self._budget.fluxes(state, time), self._spaces.shape
        )
        return BudgetReport(
            fluxes, why_unknown="a SemiDiscrete takes no steps, so it has only fluxes"
        )

    @cached_property
    def _budget(self) -> StageBudget:
        return StageBudget(self.equations)

    def _take_noise(self, time: Time) -> None:
        if noise := self._problem.noise:
            noise.take(math.floor((time + 8 * math.ulp(time)) / noise.interval))

    def _jacobian_parts(self, state: State) -> Iterator[Submatrices]:
        for chunk, blocks in self.equations.jacobians(state):
            indices = self._unknowns.of_cells[lanes.cells_in(chunk)]
            yield Submatrices(indices, indices, lanes.to_cells(blocks, len(indices)))
        yield from self._coefficient_jacobian.parts(state)

    @cached_property
    def _unknowns(self) -> UnknownNumbering:
        return UnknownNumbering(self._spaces, self._problem.boundary.fixed)

    @cached_property
    def _condensation(self) -> Condensation:
        return Condensation(self.equations, is_single=True)

    @cached_property
    def _coefficient_jacobian(self) -> CoefficientJacobian:
        return CoefficientJacobian(self.equations, self._unknowns)

    @cached_property
    def _context(self) -> SolutionContext:
        mass = self._problem.measures.mass(self._spaces.u_of(self._first_state))
        return SolutionContext(self._problem, mass)
