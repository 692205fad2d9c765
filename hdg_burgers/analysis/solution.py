"""The solution at one time."""

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import ArrayLike

from hdg_burgers.analysis import postprocessing
from hdg_burgers.analysis.budget import BudgetReport
from hdg_burgers.analysis.context import SolutionContext
from hdg_burgers.analysis.differences import relative_differences
from hdg_burgers.analysis.norms import Errors, QuadratureChoice, relative
from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.analysis.snapshot import Snapshot
from hdg_burgers.kernels import lanes
from hdg_burgers.model.method import MAX_QUADRATURE_DEGREE
from hdg_burgers.model.piecewise import Piecewise, basis_at
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

Measure = Any
"""A float, or for a vector equation a list with one for each component."""


class Solution:
    """The solution at one time, as `solve` returns it. Later steps leave it alone.

    The solution of a run on one rank can be pickled. Its values are computed when they are first
    asked for, which every rank must do together.

    Attributes:
        time: The time of the snapshot.
        steps: How many steps led to it.
        initial_mass: ∫u at the start.

    Raises:
        InputError: If a method is given what it cannot use, or asks for what the run lacks.

    Example:
        >>> solution = solve(Problem(mesh, 0.1, exact="exp(-t)*sin(pi*x)"), HDG(3), 1, steps=50)
        >>> print(f"{solution.max:.4f} {solution.at([0.25])[0]:.4f}")
        0.3679 0.2601
        >>> solution.errors().u < 1e-4
        True
    """

    def __init__(
        self, context: SolutionContext, snapshot: Snapshot, time: float, steps: int
    ) -> None:
        self._context = context
        self._snapshot = snapshot
        self.time = time
        self.steps = steps
        self.initial_mass = context.problem.initial_mass
        self._errors: Errors | None = None

    @property
    def mesh(self) -> Mesh:
        """The problem's mesh, or a copy if that has ceased to exist."""
        return self._spaces.mesh

    @property
    def u(self) -> fem.Function:
        """u, in a discontinuous space."""
        return self._function("u", self._spaces.V, lambda: self._u)

    @property
    def q(self) -> fem.Function:
        """The flux q = -∇u, in a discontinuous space."""
        return self._function("q", self._spaces.Q, lambda: self._q)

    @property
    def trace(self) -> fem.Function:
        """û, on the facet submesh."""
        spaces = self._spaces
        return self._function("trace", spaces.M, lambda: self._local[:, spaces.cell_size :])

    @property
    def entity_maps(self) -> list[EntityMap]:
        """The argument of `fem.form` that lets one form hold both u and the trace."""
        return self._spaces.functions.entity_maps

    @cached_property
    def mass(self) -> Measure:
        """∫u."""
        return self._context.workspace().measures.mass(self._u)

    @property
    def outflow(self) -> dict[Any, Measure]:
        """The mass that has left since the start, through each part of the boundary."""
        return self._of_budget("outflow")

    @property
    def fluxes(self) -> dict[Any, Measure]:
        """The rate at which mass now leaves through each part of the boundary."""
        return self._of_budget("fluxes")

    @property
    def produced(self) -> Measure:
        """The mass that the source and the reaction have added since the start."""
        return self._of_budget("produced")

    @cached_property
    def energy(self) -> float:
        """½∫|u|²."""
        return self._context.workspace().measures.squared_norm(self._u) / 2

    @property
    def min(self) -> Measure:
        """The least u, sampled in every cell."""
        return self._extremes[0]

    @property
    def max(self) -> Measure:
        """The greatest u, sampled in every cell."""
        return self._extremes[1]

    def at(self, points: ArrayLike, allow_outside: bool = False) -> np.ndarray:
        """u at points of shape (n, dim), on every rank. On a facet it is the mean of both sides.

        A vector's components are the columns. A point outside the mesh is an error, or gives NaN
        if it is allowed.
        """
        matrix = Evaluation.at(self._spaces, points)
        if not allow_outside:
            matrix.require_inside("the point")
        return matrix.values(self._u)

    def integral(self, formula: str) -> float:
        """The integral over the domain of a formula, such as "nu*slope^2".

        It may use u or its components, slope = |q|, nu, h, x, y, z, t and the parameters.
        """
        checks.instance("formula", formula, str)
        integral = self._context.workspace().integral(formula)
        return integral(self._u, self._q if integral.reads_flux else None, self.time)

    def errors(self, quadrature: QuadratureChoice | None = None) -> Errors:
        """The relative L² errors in u and q.

        Args:
            quadrature: The rule's degree, or its points and weights on the reference cell. The
                default is accurate enough for the true error.
        """
        if quadrature is None and self._errors:
            return self._errors
        if self._context.problem.exact is None:
            raise InputError("errors need an exact solution: give the problem's exact")
        if not isinstance(quadrature, tuple | None):
            checks.integer("quadrature", quadrature, most=MAX_QUADRATURE_DEGREE)
        integrals = self._context.workspace().error_integrals(self._spaces.degree, quadrature)
        return Errors(*(relative(*row) for row in integrals(self._u, self._q, self.time)))

    def distance_from(self, finer: "Solution") -> Errors:
        """The L² differences in u and q from a solution on any mesh, relative to that one.

        A difference is absolute if the finer field is zero, and NaN if both fields are.
        """
        checks.instance("finer", finer, Solution)
        return relative_differences(self._u_and_q().for_ranks_of(finer.mesh), finer._u_and_q())

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The whole wave numbers 0, 1, 2, ..., and the energy in the shell around each.

        The energies sum to half the mean of |u|², but for what lies beyond the last shell. The box
        must be periodic in every direction.
        """
        spectra = self._context.workspace().spectra
        return spectra.wave_numbers.copy(), spectra.energies(self._u)

    def postprocessed(self) -> fem.Function:
        """u* of degree k + 1, which converges at order k + 2, or nearly so on squares and cubes.

        It needs a flux and a trace of degree k, and a tau that does not read h.
        """
        spaces = self._spaces
        element = spaces.space(spaces.degree + 1, spaces.shape).ufl_element()
        return spaces.functions.on_cells("u", element, self._u_star())

    def __repr__(self) -> str:
        return f"<Solution at t = {self.time:g}, after {self.steps} steps>"

    def __copy__(self) -> "Solution":
        return Solution(self._context, self._snapshot, self.time, self.steps)

    def __getstate__(self) -> dict[str, Any]:
        if self._context.ranks > 1:
            raise InputError(
                "a solution that is spread over several ranks cannot be pickled. Solve on "
                "MPI.COMM_SELF, or take its values with at()."
            )
        # An exact solution in Python may not survive, but its errors can. The lanes may differ too.
        errors = self._errors if self._context.problem.exact is None else self.errors()
        rows = lanes.to_cells(self._snapshot.local(), self._context.cells)
        kept = {name: value for name, value in vars(self).items() if name != "_snapshot"}
        kept["_budget"] = self._snapshot.budget()._asdict()
        return kept | {"_errors": errors, "_as_solved": rows, "_u_size": self._snapshot.u.shape[1]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        local = lanes.from_cells(state.pop("_as_solved"))
        size = state.pop("_u_size", None)
        if "_setting" in state:  # An earlier release's name
            state["_context"] = state.pop("_setting")
        budget = BudgetReport(**state.pop("_budget", {}))
        vars(self).update(state)
        u = local[:, : size or self._spaces.cell_size]
        self._snapshot = Snapshot(u, lambda: local, lambda: budget)

    @property
    def _spaces(self) -> Spaces:
        return self._context.workspace().spaces

    @property
    def _local(self) -> np.ndarray:
        return self._in_order_of_mesh(self._snapshot.local())

    @property
    def _u(self) -> np.ndarray:
        return self._in_order_of_mesh(self._snapshot.u)

    @property
    def _q(self) -> np.ndarray:
        return self._kept(
            "flux", lambda: self._context.workspace().local_problems.flux(self._local)
        )

    @cached_property
    def _extremes(self) -> tuple[Measure, Measure]:
        return self._context.workspace().measures.extremes(self._u)

    def _of_budget(self, name: str) -> Any:
        budget = self._snapshot.budget()
        if getattr(budget, name) is None:
            raise InputError(f"{name} is not known: {budget.why_unknown}")
        return deepcopy(getattr(budget, name))

    def _u_star(self) -> np.ndarray:
        postprocessing.require_superconvergence(self._spaces, self._context.problem)
        return postprocessing.postprocessed(self._context.workspace(), self._u, self._q)

    def _as_piecewise(self) -> Piecewise:
        """A copy of u that needs no spaces. `Problem` asks for it, to start from."""
        spaces = self._spaces
        rows = lanes.to_cells(self._u, spaces.cells)
        values = rows.reshape(spaces.cells, spaces.cell_nodes, *spaces.shape).copy()
        cells = spaces.comm.allreduce(spaces.cells)
        name = f"the solution at t = {self.time:g} on {cells} cells of degree {spaces.degree}"
        return Piecewise(spaces.mesh, spaces.geometry, spaces.degree, values, name)

    def _u_and_q(self) -> Piecewise:
        """The values of u and q at u's nodes, which suit q too: (components, 1 + dim) at each."""
        spaces = self._spaces
        both = self._as_piecewise()
        nodes = spaces.V.ufl_element().basix_element.points
        basis = basis_at(spaces.Q.ufl_element().basix_element, nodes)
        shape = spaces.cells, basis.shape[1], spaces.components, spaces.geometry.dim
        q = np.einsum("nm,amcd->ancd", basis, lanes.to_cells(self._q, spaces.cells).reshape(shape))
        both.values = np.concatenate([both.values.reshape(*q.shape[:3], 1), q], axis=3)
        return both

    def _in_order_of_mesh(self, as_solved: np.ndarray) -> np.ndarray:
        """A mesh that was built again may have its cells in another order."""
        order = self._context.workspace().order
        if order is None:
            return as_solved
        return lanes.from_cells(lanes.to_cells(as_solved, len(order))[order])

    def _function(self, name: str, space: Any, values: Callable[[], np.ndarray]) -> fem.Function:
        functions = self._spaces.functions
        make = functions.on_facets if name == "trace" else functions.on_cells
        return self._kept(name, lambda: make(name, space.ufl_element(), values()))

    def _kept(self, name: str, make: Callable[[], Any]) -> Any:
        kept = self._context.workspace().functions.setdefault(self, {})
        if name not in kept:
            kept[name] = make()
        return kept[name]
