"""The context that the solutions of one run share, which can outlive their mesh.

MPI has about two thousand communicators, and a mesh with its spaces takes some twenty. So only
the contexts that were used last hold theirs. The others keep arrays, and build the mesh again.
"""

import weakref
from collections import OrderedDict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.analysis.integrals import FormulaIntegral
from hdg_burgers.analysis.norms import ErrorIntegrals, QuadratureChoice
from hdg_burgers.analysis.spectrum import Spectra
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.meshes.blueprint import Blueprint
from hdg_burgers.model import formula
from hdg_burgers.spaces.measures import Measures
from hdg_burgers.spaces.spaces import Spaces, spaces_for
from hdg_burgers.support.errors import InputError

_MOST_SPACES = 80


class ProblemSummary(NamedTuple):
    """The parts of a problem and of a method that a solution needs.

    `exact` is as the user gave it, and so is a viscosity that varies.
    """

    exact: Any
    viscosity: Any
    parameters: Mapping[str, Any]
    tau: float | str | None
    initial_mass: Any
    explicit_tau: float | str | None = None
    lumped_mass: bool = False
    has_true_viscosity: bool = True
    has_potential: bool = False


class Workspace:
    """The objects of a context that need the mesh.

    Attributes:
        order: For each cell, its place in the run. None if the mesh is the run's own.
        functions: The DOLFINx functions of each solution, by name.
    """

    def __init__(
        self, spaces: Spaces, problem: ProblemSummary, order: np.ndarray | None = None
    ) -> None:
        self.spaces = spaces
        self._problem = problem
        self.order = order
        self.local_problems = LocalProblems(spaces)
        self.measures = Measures(spaces)
        self.functions: weakref.WeakKeyDictionary[Any, dict] = weakref.WeakKeyDictionary()
        self._integrals: dict[str, FormulaIntegral] = {}

    @cached_property
    def spectra(self) -> Spectra:
        """The transform that gives the energy by wave number."""
        return Spectra(self.spaces)

    def integral(self, text: str, name: str = "formula") -> FormulaIntegral:
        """The integral of a formula. `name` is what a message calls it."""
        problem = self._problem
        if formula.mentions(text, "nu") and not problem.has_true_viscosity:
            raise InputError(f"{name} cannot use nu: a viscosity in Python is lost in a pickle")
        if text not in self._integrals:
            symbols = Symbols(self.spaces, problem.viscosity, problem.parameters)
            self._integrals[text] = FormulaIntegral(symbols, name, text)
        return self._integrals[text]

    def error_integrals(self, degree: int, rule: QuadratureChoice | None = None) -> ErrorIntegrals:
        """The integrals for a u of some degree. The default rule gives the true error."""
        symbols, exact = self._exact
        known = exact, self.local_problems.forms.flux_of(exact)
        rule = rule or max(2 * degree + 8, 14)
        return ErrorIntegrals(symbols, known, rule, degree)

    @cached_property
    def _exact(self) -> tuple[Symbols, Any]:
        """The symbols of the exact solution, and that solution in UFL."""
        symbols = Symbols(self.spaces, self._problem.viscosity, self._problem.parameters)
        return symbols, symbols.read_exact(self._problem.exact)


class SolutionContext:
    """The problem and the spaces of one run's solutions. It holds no matrix or PETSc object."""

    def __init__(self, discrete: DiscreteProblem, initial_mass: Any) -> None:
        stated = discrete.stated
        spaces = discrete.spaces
        method = discrete.method
        self.problem = problem = ProblemSummary(
            stated.exact,
            stated.viscosity if stated.has_varying_viscosity else discrete.diffusion.greatest(),
            dict(stated.parameters),
            method.tau,
            initial_mass,
            method.explicit_tau,
            method.lumped_mass,
            has_potential=method.diffusion == "kirchhoff",
        )
        self.layout = spaces.layout
        self.cells = spaces.cells
        self.ranks = spaces.comm.size
        self._mesh = weakref.ref(spaces.mesh)
        self._workspace: Workspace | None = Workspace(spaces, problem)
        self._blueprint: Blueprint | None = None
        # A mesh is built again on a communicator that is known to last.
        if self.ranks == 1 or MPI.Comm.Compare(spaces.comm, MPI.COMM_WORLD) == MPI.CONGRUENT:
            _note_use(self, spaces)

    def workspace(self) -> Workspace:
        """The workspace. If the mesh was released, every rank must call this together."""
        if self._workspace is None and self._blueprint is not None:
            comm = MPI.COMM_WORLD if self.ranks > 1 else MPI.COMM_SELF
            mesh = self._mesh()
            order = None
            if not comm.allreduce(mesh is not None and self._blueprint.describes(mesh), MPI.LAND):
                mesh, order = self._blueprint.build(comm)
            self._workspace = Workspace(spaces_for(mesh, self.layout), self.problem, order)
            _note_use(self, self._workspace.spaces)
        assert self._workspace is not None
        return self._workspace

    def note_initial_mass(self, mass: Any) -> None:
        """Take the mass with which a resumed run really started, whatever its problem now says."""
        self.problem = self.problem._replace(initial_mass=mass)

    def release_mesh(self) -> None:
        """Let go of the mesh."""
        self._blueprint = self._described()
        self._workspace = None

    def __getstate__(self) -> dict[str, Any]:
        exact = self.problem.exact
        parts = exact if isinstance(exact, list | tuple) else [exact]
        is_plain = all(isinstance(part, str | int | float) for part in parts)
        problem = self.problem._replace(exact=exact if is_plain else None)
        # Without an exact solution, only the presence of a viscosity matters.
        if not isinstance(problem.viscosity, str | float):
            problem = problem._replace(exact=None, viscosity=1.0, has_true_viscosity=False)
        return vars(self) | {
            "problem": problem,
            "_blueprint": self._described(),
            "_workspace": None,
            "_mesh": type(None),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        earlier_names = {"known": "problem", "_tools": "_workspace"}
        vars(self).update({earlier_names.get(name, name): each for name, each in state.items()})

    def _described(self) -> Blueprint:
        return self._blueprint or Blueprint.of(self.workspace().spaces.mesh)


_RECENT: OrderedDict[int, weakref.WeakSet[SolutionContext]] = OrderedDict()


def _note_use(context: SolutionContext, spaces: Spaces) -> None:
    for key in [key for key, contexts in _RECENT.items() if not contexts]:
        del _RECENT[key]
    _RECENT.setdefault(id(spaces), weakref.WeakSet()).add(context)
    _RECENT.move_to_end(id(spaces))
    while len(_RECENT) > _MOST_SPACES:
        for oldest in _RECENT.popitem(last=False)[1]:
            oldest.release_mesh()
