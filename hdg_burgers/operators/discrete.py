"""A problem's equation and data on its spaces: what every scheme starts from."""

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import ufl

from hdg_burgers.kernels import dense, lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.equations import EQUATIONS, Burgers, Equation
from hdg_burgers.model.equations.law import Law
from hdg_burgers.model.fields import Domain, samples_of
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Dirichlet, Problem, Robin, viscosity_of
from hdg_burgers.operators.boundary import BoundaryConditions
from hdg_burgers.operators.data import Components, Symbols, components_of, is_zero
from hdg_burgers.operators.diffusion import LocalProblems
from hdg_burgers.operators.moments import Inputs, Moments, Rule
from hdg_burgers.spaces.regions import boundary_regions
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import BadValue, InputError
from hdg_burgers.support.parallel import global_range, reduced, together

# The initial data's range is sought among so many points along each edge of a cell, by dimension.
_RANGE_POINTS = {1: 17, 2: 9, 3: 5}


class DiscreteProblem:
    """The terms of a problem, read and checked.

    Attributes:
        reaction: Gives r(u) in UFL. None if there is no reaction.
        source: The moments of f. None if there is no source.
        stored_samples: The rows in the initial data's file, if it has one.
    """

    def __init__(self, problem: Problem, method: HDG, spaces: Spaces, start: float) -> None:
        self.spaces, self.start, self._tau = spaces, start, method.tau
        self.viscosity = viscosity_of(problem.viscosity, problem.parameters)
        self.symbols = symbols = Symbols(spaces, self.viscosity, problem.parameters)
        self.local_problems = LocalProblems(spaces)
        self.forms, self.rule = self.local_problems.forms, Rule(spaces, method.quadrature_degree)
        self._u = ufl.Coefficient(spaces.space(0, spaces.shape))
        self.equation = self._read_equation(problem)
        self.reaction = self._read_term("reaction", problem.reaction, spaces.shape)
        self.exact = None if problem.exact is None else symbols.read_exact(problem.exact)

        self.stored_samples: int | None = None
        if problem.initial is None:
            self.initial = components_of(self.exact)
        else:
            self.initial = self._read_initial(problem)
        source = self._read_source(problem)
        self.source = (
            None if is_zero(source) else Moments(spaces, symbols, source, self.rule, spaces.V)
        )
        regions = boundary_regions(spaces, problem.boundary, problem.groups)
        self.boundary = BoundaryConditions(
            regions, spaces, symbols, self.exact, self.local_problems, method.quadrature_degree
        )
        for name, condition, _ in () if self.viscosity or spaces.is_ensemble else regions:
            value = getattr(condition, "value", None)
            has_load = (
                not isinstance(condition, Dirichlet)
                and value is not None
                and not is_zero(symbols.read(name, value))
            )
            if has_load or isinstance(condition, Robin):
                raise InputError(f"{name} prescribes ν ∂u/∂n, which needs a viscosity above zero")

    def initial_u(self) -> np.ndarray:
        """The L² projection of the initial data, batched."""
        u = lanes.zeros(self.spaces.batches, self.spaces.cell_size)
        if self._initial_moments:
            self.divide_by_mass(u, self._initial_moments(self.start))
        return u

    def state_from(self, u: np.ndarray, time: float, impose: bool = True) -> np.ndarray:
        """A state whose trace is the mean of Πu, or the Dirichlet data."""
        spaces, state = self.spaces, self.spaces.new_state()
        spaces.u_of(state)[...] = u
        spaces.trace.average(self.local_problems.projected_on_facets(u), spaces.trace_of(state))
        if impose:
            self.boundary.impose(state, time)
        return state

    def require_finite(self, state: np.ndarray) -> None:
        """Refuse an initial state that is not."""
        if reduced(self.spaces.comm, not np.isfinite(state).all()):
            raise BadValue(
                f"the initial or boundary data is NaN or infinite somewhere at t = {self.start:g}"
            )

    def is_bounded(self) -> np.ndarray:
        """For each sample, whether u must stay within the range of its data."""
        spaces, boundary = self.spaces, self.boundary
        is_free = (
            self.reaction or boundary.robin or boundary.has_load or not self.equation.is_bounded
        )
        driven = np.full((spaces.groups, lanes.LANES), float(bool(is_free)))
        if self.source:
            # A formula with a parameter of zero is no source.
            sizes = np.abs(self.source(self.start)).reshape(spaces.groups, -1, lanes.LANES)
            driven += spaces.greatest(sizes.max(1, initial=0.0)) + self.source.varies
        return driven == 0

    def initial_range(self, u: np.ndarray, rule: Rule | None = None) -> np.ndarray:
        """Minus the least initial value, and the greatest: shape (groups, 2, components, LANES).

        The data is sampled in the cells where its projection u comes near to either: at a rule's
        points, or else on a fine lattice.
        """
        spaces, nodal = self.spaces, self.spaces.as_columns(u)
        low, high = (
            reduce(np.minimum, nodal.swapaxes(0, 1)),
            reduce(np.maximum, nodal.swapaxes(0, 1)),
        )
        # A cell's values overshoot at a jump, but never all of them.
        surely = np.stack([-high, low], axis=1)
        surely = surely.reshape(spaces.groups, spaces.batches // spaces.groups, *surely.shape[1:])
        best = spaces.greatest(surely.max(1, initial=-np.inf))[:, None]
        variation = (high - low).reshape(*surely.shape[:2], 1, *low.shape[1:])
        is_near = (surely + 3 * variation >= best) & (variation > 1e-12 * np.abs(best))
        is_near, found = (
            each.reshape(spaces.batches, *each.shape[2:]) for each in (is_near, surely)
        )
        if samples := self._samples_at(rule.points) if rule else self._lattice_samples:
            samples.set_time(self.start)
            for chunk in lanes.chunks(spaces.batches, 32):
                if is_near[chunk].any():
                    values = spaces.as_columns(samples.kernel(chunk))
                    extremes = np.stack([-values.min(1), values.max(1)], axis=1)
                    np.copyto(found[chunk], extremes, where=is_near[chunk])
        return spaces.greatest(surely.max(1, initial=-np.inf)).copy()

    def data_at(self, time: float) -> list[np.ndarray]:
        """Arrays that change if the source or the boundary data does."""
        spaces = self.spaces
        values, loads = (lanes.zeros(spaces.batches, spaces.trace.local_size) for _ in range(2))
        self.boundary.set_values(values, time)
        self.boundary.set_load(loads, time)
        self.boundary.update_robin(time)
        parts = [values, loads, self.source(time) if self.source else loads[:0]]
        return [*parts, self.boundary.robin.values.copy()] if self.boundary.robin else parts

    def fastest(self, state: np.ndarray) -> float:
        """Roughly, the greatest wave speed in a state."""
        spaces, inputs = self.spaces, Inputs(self.spaces)
        u = Field(spaces.space(0, spaces.shape), spaces.u_of(state)[:, : spaces.components])
        axes = map(ufl.as_vector, np.eye(spaces.geometry.dim).tolist())
        speed = sum(self.equation.speed(u, u, axis) for axis in axes)
        test = ufl.TestFunction(spaces.space(0, (2,)))
        kernel = inputs.kernel((speed * test[0] + test[1]) * ufl.dx(spaces.domain, degree=1))
        inputs.update(self.start)
        speeds, volumes = kernel().swapaxes(0, 1)
        return global_range(spaces.comm, speeds / volumes)[1]

    def tau(self, factor: float = 1.0) -> np.ndarray:
        """τ on each cell. The default is factor/h."""
        if self._tau is None:
            return factor / self.spaces.sizes
        if self._tau == "diameter":
            return 1 / self.spaces.geometry.diameters()
        return np.full(self.spaces.cells, self._tau)

    def divide_by_mass(self, out: np.ndarray, moments: np.ndarray) -> None:
        """Find the function with the given moments."""
        spaces, masses = self.spaces, self.local_problems.masses
        for chunk in lanes.chunks(spaces.batches, spaces.cell_nodes):
            columns = (spaces.as_columns(array[chunk]) for array in (out, moments))
            dense.multiply(next(columns), dense.invert(masses(chunk)), next(columns))

    @cached_property
    def _initial_moments(self) -> Moments | None:
        if is_zero(self.initial):
            return None
        return Moments(self.spaces, self.symbols, self.initial, self.rule, self.spaces.V)

    @cached_property
    def _lattice_samples(self) -> Moments | None:
        geometry = self.spaces.geometry
        lattice = geometry.lattice(_RANGE_POINTS[geometry.dim] - 1)
        # Just inside, so that a jump along a facet counts for the cell that it belongs to.
        return self._samples_at(lattice + 1e-6 * (lattice.mean(0) - lattice))

    def _samples_at(self, points: np.ndarray) -> Moments | None:
        if is_zero(self.initial):
            return None
        spaces, rule = self.spaces, Rule(self.spaces, points)
        per_volume = 1 / abs(ufl.JacobianDeterminant(spaces.domain))
        return Moments(
            spaces, self.symbols, self.initial, rule, rule.space(spaces.shape), factor=per_volume
        )

    def _read_initial(self, problem: Problem) -> Components:
        spaces = self.spaces
        if not isinstance(problem.initial, Mapping):
            return self.symbols.read("initial", problem.initial)
        is_closed = all(isinstance(each, Dirichlet) for each in problem.boundary.values())
        domain = Domain(spaces.geometry.bounds, spaces.periodic, is_closed, spaces.shape)
        with together(spaces.comm):
            samples = samples_of(problem.initial, domain)
        self.stored_samples = samples.count
        return self.symbols.read_samples(samples)

    def _read_equation(self, problem: Problem) -> Equation:
        dim, symbols = self.spaces.geometry.dim, self.symbols
        if flux := self._read_term("flux", problem.flux, (dim,)):
            return Law(dim, flux, self._u)
        if problem.direction is None:
            return EQUATIONS[problem.equation](dim)
        b = symbols.read_direction(problem.direction)
        return Burgers(dim, ufl.as_vector(b))

    def _read_term(self, name: str, data: Any, shape: tuple[int, ...]) -> Callable | None:
        if data is None:
            return None
        parts = self.symbols.read_term(name, data, self._u, shape[0] if shape else 1)
        if name == "reaction" and is_zero(parts):
            return None
        term = ufl.as_vector(parts) if shape else parts[0]
        return lambda u: ufl.replace(term, {self._u: u})

    def _read_source(self, problem: Problem) -> Components:
        symbols, exact = self.symbols, self.exact
        if problem.source is not None or exact is None:
            return symbols.read("source", 0 if problem.source is None else problem.source)
        source = self.forms.source_for(self.equation, exact, symbols.t, symbols.nu)
        return components_of(source - self.reaction(exact) if self.reaction else source)
