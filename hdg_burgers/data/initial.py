"""The initial data on the cells: its projection, and its range."""

from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np
from ufl.core.expr import Expr

from hdg_burgers.data.earlier import EarlierResult
from hdg_burgers.data.moments import Moments, Quadrature
from hdg_burgers.data.symbols import Components, Symbols, components_of, is_zero, label_of
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model import stored
from hdg_burgers.model.fields import Domain, Fields, Gaussian
from hdg_burgers.model.piecewise import Piecewise
from hdg_burgers.model.problem import Dirichlet, Problem
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together
from hdg_burgers.support.types import Batched, Time

# The data's range is sought among so many points along each edge of a cell, by dimension.
_RANGE_POINTS = {1: 17, 2: 9, 3: 5}


class InitialData:
    """u at the start, for whichever samples the symbols now stand for.

    Attributes:
        file: The samples, if they come from a file.
        given: The coefficients, if the data is stated by those. Others may change them in place.
        has_inputs: Whether the data depends on any of the symbols' inputs.
    """

    def __init__(
        self,
        problem: Problem,
        exact: Expr | None,
        symbols: Symbols,
        local: LocalProblems,
        quadrature: Quadrature,
        start: Time,
        keeps_range: bool,
    ) -> None:
        """With `keeps_range`, values from a file do not overshoot beside a jump."""
        self._spaces: Spaces = symbols.spaces
        self._symbols = symbols
        self._local = local
        self._quadrature = quadrature
        self._start = start
        self.file: stored.Stored | None = None
        self.given = problem.initial if isinstance(problem.initial, Field) else None
        self.label = label_of("initial", problem.initial)
        self._earlier: EarlierResult | None = None
        self._data: Components = []
        if problem.initial is None:
            self._data = components_of(exact)
            self.label = label_of("exact", problem.exact)
        elif isinstance(problem.initial, Piecewise):
            self._earlier = EarlierResult(self._spaces, problem.initial)
            self.label = problem.initial.name
        elif isinstance(problem.initial, Mapping):
            with together(self._spaces.comm):
                fields = self._fields(problem, problem.initial, keeps_range)
            if self.file and self.file.polynomials:
                self._earlier = EarlierResult(self._spaces, self.file.polynomials, self._from_file)
            else:
                self._data = symbols.read_fields(fields)
        else:
            self._data = symbols.read("initial", problem.initial)
        self.has_inputs = symbols.has_inputs(self._data)

    def projection(self) -> Batched:
        """The data's L² projection."""
        if self._earlier:
            return self._earlier.projection()
        u = lanes.zeros(self._spaces.batches, self._spaces.cell_size)
        if self.given is not None:
            u[...] = self.given.values
        elif self.moments:
            self._local.divide_by_mass(u, self.moments(self._start))
        return u

    def range(self, u: Batched, at_quadrature_points: bool = False) -> np.ndarray:
        """Minus the least value, and the greatest: shape (groups, 2, components, LANES).

        The data is sampled in the cells where its projection u comes near to either: on a fine
        lattice, or else at the points of the projection's own rule.
        """
        spaces = self._spaces
        if self._earlier:
            return self._earlier.range(_RANGE_POINTS[spaces.geometry.dim])
        by_node = spaces.as_columns(u).swapaxes(0, 1)
        low = reduce(np.minimum, by_node)
        high = reduce(np.maximum, by_node)
        # A cell's values overshoot at a jump, but never all of them.
        reached = np.stack([-high, low], axis=1)
        best = spaces.on_cells(spaces.sample_maximum(reached))
        variation = (high - low)[:, None]
        is_near = (reached + 3 * variation >= best) & (variation > 1e-12 * np.abs(best))

        sampler = self._sampler(self._quadrature.points) if at_quadrature_points else self.lattice
        if sampler:
            sampler.set_time(self._start)
            for chunk in lanes.chunks(spaces.batches, 32):
                if is_near[chunk].any():
                    values = spaces.as_columns(sampler.kernel(chunk))
                    extremes = np.stack([-values.min(1), values.max(1)], axis=1)
                    np.copyto(reached[chunk], extremes, where=is_near[chunk])
        return spaces.sample_maximum(reached)

    def _fields(self, problem: Problem, table: Mapping, keeps_range: bool) -> Fields:
        """The initial data that a table describes."""
        spaces = self._spaces
        domain = domain_of(problem, spaces)
        if ("gaussian" in table) == ("file" in table):
            raise InputError("initial, as a table, must have either gaussian or file or checkpoint")
        chosen = checks.integer("initial.sample", table.get("sample", 0), least=0)
        self._symbols.samples[...] = chosen
        if "gaussian" in table:
            checks.keys("initial", table, ("gaussian", "seed", "sample"))
            seed = checks.integer("initial.seed", table.get("seed", 0), least=0, most=2**63 - 1)
            return Gaussian(domain, seed, table["gaussian"], "initial.gaussian")
        checks.keys("initial", table, stored.KEYS)
        self.file = stored.Stored(domain, table, keeps_range)
        self.label = f"the sample in initial.file {table['file']}"
        if not spaces.is_ensemble:
            self.file.require_done(chosen)
        return self.file

    def _from_file(self) -> np.ndarray:
        """The coefficients of the present samples: shape (cells, nodes, samples, components)."""
        assert self.file is not None
        samples = self._symbols.samples.ravel()[: self._spaces.samples]
        with together(self._spaces.comm):
            return np.stack([self.file.coefficients(each) for each in samples.tolist()], axis=2)

    @cached_property
    def moments(self) -> Moments | None:
        """The data's moments against u's basis. None if the data is zero."""
        if is_zero(self._data):
            return None
        return Moments(self._symbols, self._data, self._quadrature, self._spaces.V)

    @cached_property
    def lattice(self) -> Moments | None:
        """The data's values on the lattice in which its range is sought. None if it is zero."""
        geometry = self._spaces.geometry
        lattice = geometry.lattice(_RANGE_POINTS[geometry.dim] - 1)
        # Just inside, so that a jump along a facet counts for the cell that it belongs to.
        return self._sampler(lattice + 1e-6 * (lattice.mean(0) - lattice))

    def _sampler(self, points: np.ndarray) -> Moments | None:
        """Moments that are the data's values at some points of each cell."""
        return None if is_zero(self._data) else Moments.at_points(self._symbols, self._data, points)


def domain_of(problem: Problem, spaces: Spaces) -> Domain:
    """The box on which a problem's fields live."""
    is_closed = all(isinstance(each, Dirichlet) for each in problem.boundary.values())
    return Domain(spaces.geometry.bounds, spaces.periodic, is_closed, spaces.shape)
