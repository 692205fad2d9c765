"""Finds the formula that has no value, so that a message can name it."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.data.laws import Term
from hdg_burgers.data.moments import CellIntegrals, UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import is_zero
from hdg_burgers.hdg.mass import reference_mass
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.types import Batched, Chosen, PerSample

# A stage, or a polynomial beside a jump, may leave the range of u by this fraction of u's size.
_STRAY = 0.05


class Diagnosis:
    """Evaluates each datum by itself. It compiles nothing until it is asked, by all the ranks."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._user_fields = UserFields(spaces)
        self._kernel = cache(self._compiled)

    def cause(self, u: Batched, start: PerSample, end: PerSample, place: int) -> str | None:
        """Name the datum that is not finite for one sample, in a step between two times."""
        if self._is_not_finite(u).flat[place]:
            return f"{self._problem.initial.label} is NaN or infinite somewhere"
        for label, concerned in self._findings(u, start, end):
            if concerned.flat[place]:
                return f"{label} is NaN or infinite somewhere"
        return None

    def advice(self, schedule: Schedule) -> str:
        """Sentences to follow a failure of the steps, if other steps suit the laws better."""
        problem = self._problem
        advice = ""
        if schedule.is_steady:
            return advice
        if problem.interfaces and problem.interfaces.may_jump and not schedule.is_explicit:
            advice += (
                ". Implicit steps can fail where the flux function jumps, above all if the flow "
                "nearly stops there: set courant = 0.8 for the steps"
            )
        reaction = problem.reaction
        if reaction and reaction.has_kinks and (schedule.is_explicit or not schedule.tolerance):
            advice += (
                f". The cause may instead be that {reaction.label} switches with u, which can "
                "stall these steps: let tolerance alone choose them"
            )
        return advice

    def outside_domain(self, term: Term, u: Batched, time: PerSample) -> Chosen:
        """The samples in which a fractional power's base is negative by more than an undershoot."""
        has_no_value = np.ones((len(u), lanes.LANES), bool)
        for shifted in self._nearby(self._means(u)):
            has_no_value &= np.isnan(self._evaluated(term, shifted, time, as_stated=True)).any(1)
        return self._spaces.sample_maximum(has_no_value.astype(float)) > 0

    def below_zero(self, u: Batched, time: PerSample) -> Chosen:
        """The samples whose sink is replaced by its tangent in more than an undershoot."""
        *_, raised = self._nearby(self._means(u))
        self._take(raised, time)
        return self._spaces.sample_maximum(self._continued()[0]) > 0

    def _means(self, u: Batched) -> Batched:
        weights = reference_mass(self._spaces).sum(0)
        columns = self._spaces.as_columns(u)
        means = np.einsum("n,bncl->bcl", weights / weights.sum(), columns)
        return np.broadcast_to(means[:, None], columns.shape).reshape(u.shape)

    def _findings(
        self, u: Batched, start: PerSample, end: PerSample
    ) -> Iterator[tuple[str, Chosen]]:
        """Data comes before the terms in u, and u itself before the values near it."""
        problem = self._problem
        times = [start + fraction * (end - start) for fraction in (0, 0.25, 0.5, 0.75, 1)]
        on_boundary = [
            (side.label, problem.boundary.integrals(part, side.facets))
            for side in [*problem.boundary.sides, *problem.boundary.walls]
            for part in [*side.data, side.a]
            if not is_zero([part])
        ]
        for time in times:
            if problem.source:
                yield problem.source_label, self._is_not_finite(problem.source(time))
            if viscosity := problem.diffusion.viscosity:
                problem.symbols.time.value[...] = time
                problem.diffusion.begin(u)
                yield viscosity.label, self._is_not_finite(problem.diffusion.by_cell(u)[:, None])
            for label, integrals in on_boundary:
                yield label, self._is_not_finite(integrals(time))
        for shifted in self._nearby(u):
            for term in problem.terms:
                for time in (start, end):
                    values = self._evaluated(term, shifted, time, as_stated=False)
                    yield f"{term.label}, or its derivative,", self._is_not_finite(values)

    def _nearby(self, u: Batched) -> list[Batched]:
        spaces = self._spaces
        # What a sink has left of u says nothing about the size of its errors.
        sizes = np.fmax(spaces.sample_maximum(np.abs(u).max(1)), self._problem.symbols.size.value)
        size = spaces.on_cells(sizes)[:, None]
        return [u + sign * _STRAY * size for sign in (0, -1, 1)]

    def _evaluated(self, term: Term, u: Batched, time: PerSample, as_stated: bool) -> Batched:
        kernel = self._kernel(term, as_stated)
        self._take(u, time)
        return kernel()

    def _take(self, u: Batched, time: PerSample) -> None:
        self._u.values[...] = u
        self._problem.symbols.time.value[...] = time
        self._user_fields.update(time)

    @cached_property
    def _continued(self) -> CellIntegrals:
        problem = self._problem
        assert problem.reaction is not None
        return CellIntegrals(
            self._spaces, [problem.reaction.continued_at(self._u)], problem.forms.dx
        )

    def _compiled(self, term: Term, as_stated: bool) -> Kernel:
        u = ufl.variable(self._u)
        parts = [term.as_stated(u)] if as_stated else [term(u), ufl.diff(term(u), u)]
        total = sum(entry for part in parts for entry in _entries(part))
        test = ufl.TestFunction(self._spaces.space(0))
        forms = self._problem.forms
        # The 1 keeps the form from vanishing.
        integrand = (total + 1) * test
        return self._user_fields.kernel(integrand * forms.cubic_dx + integrand * forms.cubic_ds)

    def _is_not_finite(self, values: Batched) -> Chosen:
        return self._spaces.sample_maximum((~np.isfinite(values)).any(1).astype(float)) > 0


def _entries(tensor: Expr) -> list[Expr]:
    return [tensor[index] if index else tensor for index in np.ndindex(*tensor.ufl_shape)]
