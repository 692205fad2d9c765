"""What the solutions of one run share, and how it outlives their mesh.

MPI has about two thousand communicators, and a mesh with its spaces takes some twenty. So only
the settings that were used last hold theirs. The others keep arrays, and build the mesh again.
"""

import weakref
from collections import OrderedDict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.analysis.spectrum import Spectra
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.meshes.blueprint import Blueprint
from hdg_burgers.spaces.spaces import Spaces, spaces_for

_MOST_SPACES = 80


class Known(NamedTuple):
    """What a solution knows of its problem and method.

    `exact` is as the user gave it, and so is a viscosity that varies.
    """

    exact: Any
    viscosity: Any
    parameters: Mapping[str, Any]
    tau: float | str | None
    initial_mass: Any


class Tools:
    """All that needs the mesh.

    Attributes:
        order: For each cell, its place in the run. None if the mesh is the run's own.
        functions: The DOLFINx functions of each solution, by name.
    """

    def __init__(self, spaces: Spaces, known: Known, order: np.ndarray | None = None) -> None:
        self.spaces = spaces
        self._known = known
        self.order = order
        self.local_problems = LocalProblems(spaces)
        self.measures = Measures(spaces)
        self.functions: weakref.WeakKeyDictionary[Any, dict] = weakref.WeakKeyDictionary()

    @cached_property
    def spectra(self) -> Spectra:
        """Finds the energy by wave number."""
        return Spectra(self.spaces)

    @cached_property
    def exact(self) -> tuple[Symbols, Any]:
        """The exact solution in UFL, and the symbols that it is made of."""
        symbols = Symbols(self.spaces, self._known.viscosity, self._known.parameters)
        return symbols, symbols.read_exact(self._known.exact)


class Setting:
    """It holds no matrix, and nothing of PETSc's."""

    def __init__(self, spaces: Spaces, known: Known) -> None:
        self.known = known
        self.layout = spaces.layout
        self.cells = spaces.cells
        self.ranks = spaces.comm.size
        self._mesh = weakref.ref(spaces.mesh)
        self._tools: Tools | None = Tools(spaces, known)
        self._blueprint: Blueprint | None = None
        # A mesh is built again on a communicator that is known to last.
        if self.ranks == 1 or MPI.Comm.Compare(spaces.comm, MPI.COMM_WORLD) == MPI.CONGRUENT:
            _note_use(self, spaces)

    def tools(self) -> Tools:
        """The tools. If they were put away, every rank must call this together."""
        if self._tools is None and self._blueprint is not None:
            comm = MPI.COMM_WORLD if self.ranks > 1 else MPI.COMM_SELF
            mesh = self._mesh()
            order = None
            if not comm.allreduce(mesh is not None and self._blueprint.describes(mesh), MPI.LAND):
                mesh, order = self._blueprint.build(comm)
            self._tools = Tools(spaces_for(mesh, self.layout), self.known, order)
            _note_use(self, self._tools.spaces)
        assert self._tools is not None
        return self._tools

    def put_away(self) -> None:
        """Let go of the mesh."""
        self._blueprint = self._described()
        self._tools = None

    def __getstate__(self) -> dict[str, Any]:
        exact = self.known.exact
        parts = exact if isinstance(exact, list | tuple) else [exact]
        is_plain = all(isinstance(part, str | int | float) for part in parts)
        known = self.known._replace(exact=exact if is_plain else None)
        if not isinstance(known.viscosity, str | float):  # Only its presence matters without exact.
            known = known._replace(exact=None, viscosity=1.0)
        return vars(self) | {
            "known": known,
            "_blueprint": self._described(),
            "_tools": None,
            "_mesh": type(None),
        }

    def _described(self) -> Blueprint:
        return self._blueprint or Blueprint.of(self.tools().spaces.mesh)


_RECENT: OrderedDict[int, weakref.WeakSet[Setting]] = OrderedDict()


def _note_use(setting: Setting, spaces: Spaces) -> None:
    for key in [key for key, settings in _RECENT.items() if not settings]:
        del _RECENT[key]
    _RECENT.setdefault(id(spaces), weakref.WeakSet()).add(setting)
    _RECENT.move_to_end(id(spaces))
    while len(_RECENT) > _MOST_SPACES:
        for oldest in _RECENT.popitem(last=False)[1]:
            oldest.put_away()
