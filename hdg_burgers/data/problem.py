"""A problem's equation and data on its spaces: what every scheme starts from."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import ufl

from hdg_burgers.data.boundary import BoundaryConditions
from hdg_burgers.data.choices import Choices, TimeSettings
from hdg_burgers.data.initial import InitialData, domain_of
from hdg_burgers.data.interfaces import Interfaces
from hdg_burgers.data.laws import Reaction, Term
from hdg_burgers.data.moments import Quadrature
from hdg_burgers.data.noise import Noise
from hdg_burgers.data.source import Source
from hdg_burgers.data.symbols import Components, Symbols, components_of, is_zero, label_of
from hdg_burgers.data.viscosity import Diffusion
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model import formula
from hdg_burgers.model.equations import EQUATIONS, Burgers, Equation
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Data, Problem
from hdg_burgers.spaces.measures import Measures
from hdg_burgers.spaces.regions import boundary_regions, facets_by_part
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Batched, Chosen, State, Time


class DiscreteProblem:
    """The terms of a problem, read and checked. Their kernels read the symbols' present values.

    Attributes:
        stated: The problem as the user stated it.
        method: The method that runs, with every default resolved by `choices`.
        equation: The equation's convection.
        flux, reaction: The user's terms. Each is None unless it is given.
        interfaces: Knows whether the user's flux may jump across facets.
        terms: The flux and the reaction, as far as they are given.
        source: The moments of f and of the noise. None if there are neither.
        boundary_parts: The facets of each part of the boundary, by the user's key for it.
        forcing: Scalar data that changes in time whenever ν, the flux, the reaction or f does.
    """

    def __init__(
        self,
        problem: Problem,
        method: HDG,
        spaces: Spaces,
        time: TimeSettings,
        inputs: Collection[str] = (),
    ) -> None:
        """`inputs` names the parameters by which solutions may be differentiated."""
        self.spaces = spaces
        self.measures = Measures(spaces)
        self.start = start = time.start
        self._taus = {"tau": method.tau, "explicit_tau": method.explicit_tau}
        self._require_fixed_tau(inputs)
        self.symbols = symbols = Symbols(spaces, problem.viscosity, problem.parameters, inputs)
        self.local_problems = local = LocalProblems(spaces)
        self.forms = local.forms
        self.quadrature = Quadrature(spaces, method.quadrature_degree)
        self.diffusion = Diffusion(symbols, local, time.time_scale)

        self.forcing: Components = [symbols.viscosity.stated] if symbols.viscosity else []
        self.flux = self._read_flux(problem.flux)
        self.interfaces = Interfaces(self.flux, symbols) if self.flux else None
        self.equation = self._read_equation(problem)
        self.reaction = self._read_reaction(problem.reaction)
        self.terms = [term for term in (self.flux, self.reaction) if term]
        self.exact = None if problem.exact is None else symbols.read_exact(problem.exact)
        self.initial = InitialData(
            problem, self.exact, symbols, local, self.quadrature, start, method.shock_capturing
        )
        self.stated = problem
        self._stated_initial = self.initial
        self.noise = None
        if problem.noise is not None:
            self.noise = Noise(problem.noise, symbols, domain_of(problem, spaces))
        self.source: Source | None = None
        self.source_label = label_of("source", problem.source)
        if problem.source is None:
            self.source_label = f"the source that follows from {label_of('exact', problem.exact)}"
        source = self._read_source(problem)
        if self.noise or not is_zero(source):
            # One that follows from the exact solution still holds derivatives.
            may_separate = problem.source is not None
            self.source = Source(source, symbols, self.quadrature, self.noise, may_separate)
        regions = boundary_regions(spaces, problem.boundary, problem.groups)
        self.boundary_parts = facets_by_part(regions, problem.boundary)
        degree = method.quadrature_degree
        self.boundary = BoundaryConditions(
            regions, symbols, self.exact, local, degree, self.diffusion, self.equation
        )
        self.choices = Choices(spaces, self.equation, self.diffusion, self.boundary, time)
        self.method = self.choices.resolved(method)

    @cached_property
    def shapes(self) -> Shapes:
        """The cells' geometry and masses, as explicit stages look them up."""
        return Shapes(self.spaces, self.method.lumped_mass)

    @property
    def reads_size(self) -> bool:
        """Whether any term reads the greatest |u| so far."""
        return any(term and term.has_roots for term in (*self.terms, self.diffusion.viscosity))

    @cached_property
    def fluxes_are_mutable(self) -> bool:
        """Whether a callback can change the boundary's fluxes, while u stays as it is."""
        viscosity = self.diffusion.viscosity
        data = [*(self.flux.parts if self.flux else ()), *([viscosity.stated] if viscosity else ())]
        return self.boundary.is_mutable or self.symbols.is_mutable(data)

    def begin(self) -> None:
        """Take the parameters as they now are, and forget any earlier run."""
        self.symbols.size.value[...] = 0.0
        self.symbols.time.value[...] = self.start
        if self.source:
            self.source.begin()

    def take_first(self, u: Batched) -> None:
        """Let the terms that depend on the size of u see the first u."""
        self.note_size(u)
        if self.reaction:
            self.reaction.take_first(u)
        self.diffusion.begin(u)

    def note_size(self, u: Batched) -> None:
        """Bring the greatest |u| so far up to date."""
        size = self.symbols.size.value
        np.fmax(size, self.spaces.sample_maximum(np.abs(u).max(1)), out=size)

    def start_from(self, time: Time, u: Batched | None) -> None:
        """Let the next run start at a time: from some u, or from the problem's initial data."""
        self.start = time
        self.initial = self._stated_initial if u is None else self._given_initial
        if self.initial.given is not None and u is not None:
            self.initial.given.values[...] = u

    @cached_property
    def _given_initial(self) -> InitialData:
        given = Field(self.spaces.V, lanes.zeros(self.spaces.batches, self.spaces.cell_size))
        stated = replace(self.stated, initial=given)
        return InitialData(
            stated, None, self.symbols, self.local_problems, self.quadrature, self.start, False
        )

    def choose_samples(
        self, samples: np.ndarray, viscosities: np.ndarray, parameters: Mapping[str, np.ndarray]
    ) -> None:
        """Fill an ensemble's lanes with other samples. Spare lanes repeat the first ones."""
        self.symbols.samples[...] = lanes.from_samples(samples, self.spaces.groups)
        self.take_values(viscosities, parameters)
        if self.noise:
            self.noise.samples[...] = self.symbols.samples
            self.noise.forget()

    def take_values(self, viscosities: np.ndarray, parameters: Mapping[str, np.ndarray]) -> None:
        """Give each sample its ν and some parameters. Spare lanes repeat the first ones."""
        self._require_fixed_tau(parameters)
        symbols = self.symbols
        groups = self.spaces.groups
        symbols.nu.value[...] = lanes.from_samples(viscosities, groups)
        for name in parameters.keys() & symbols.parameters.keys():
            symbols.parameters[name].value[...] = lanes.from_samples(parameters[name], groups)
        for name in parameters.keys() & symbols.tables.keys():
            symbols.tables[name].take(parameters[name])
        self.boundary.forget()

    def state_from(self, u: Batched) -> State:
        """A state whose trace is the mean of Πu."""
        spaces = self.spaces
        state = spaces.new_state()
        spaces.u_of(state)[...] = u
        spaces.trace.average(self.local_problems.projected_on_facets(u), spaces.trace_of(state))
        return state

    def quadratic_samples(self) -> Chosen:
        """The samples whose flux is at most quadratic, so that a jump is one shock or one fan."""
        if self.flux and not self.equation.is_quadratic:
            return self.flux.quadratic_samples()
        return np.full(self.spaces.sample_shape, self.equation.is_quadratic)

    def is_bounded(self) -> Chosen:
        """For each sample, whether u must stay within the range of its data."""
        boundary = self.boundary
        is_free = bool(self.reaction or boundary.robin or boundary.open_data or boundary.walls)
        # An input that passes through zero must not switch the bounds on and off.
        may_change = self.source and (self.source.varies or self.source.has_inputs)
        if is_free or not self.equation.is_bounded or may_change:
            return np.zeros(self.spaces.sample_shape, bool)
        if not self.source:
            return np.ones(self.spaces.sample_shape, bool)
        # A formula with a parameter of zero is no source.
        return self.spaces.sample_maximum(np.abs(self.source(self.start)).max(1)) == 0

    def _require_fixed_tau(self, varied: Collection[str]) -> None:
        """The matrices that τ goes into are made once, and serve every sample."""
        for (key, tau), name in product(self._taus.items(), varied):
            if name != "h" and formula.mentions(tau, name):
                raise InputError(
                    f"{key} = {checks.shown(tau)} cannot use {name}, which changes from sample to "
                    f"sample. Give {key} a parameter of its own."
                )

    def _read_equation(self, problem: Problem) -> Equation:
        dim = self.spaces.geometry.dim
        if self.interfaces:
            return self.interfaces.law()
        if problem.direction is None:
            return EQUATIONS[problem.equation](dim)
        return Burgers(dim, ufl.as_vector(self.symbols.read_direction(problem.direction)))

    def _read_flux(self, data: Data) -> Term | None:
        if data is None:
            return None
        flux = Term("flux", data, self.symbols, (self.spaces.geometry.dim,))
        self.forcing += flux.parts
        return flux

    def _read_reaction(self, data: Data) -> Reaction | None:
        if data is None:
            return None
        reaction = Reaction(data, self.symbols)
        self.forcing += reaction.parts
        return None if reaction.is_zero else reaction

    def _read_source(self, problem: Problem) -> Components:
        symbols = self.symbols
        exact = self.exact
        if problem.source is not None or exact is None:
            given = symbols.read("source", 0 if problem.source is None else problem.source)
            self.forcing += given
            return given
        # The source that follows from it may be nothing but round-off, which has no time scale.
        self.forcing += components_of(exact)
        source = self.forms.source_for(self.equation, exact, symbols.t, self.diffusion.of(exact))
        return components_of(source - self.reaction(exact) if self.reaction else source)
