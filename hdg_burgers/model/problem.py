"""The problem to solve: a mesh, a viscosity, data and boundary conditions."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dolfinx.mesh import Mesh, MeshTags

from hdg_burgers.meshes import geometry
from hdg_burgers.model import formula
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

Data = Any
"""A number, a formula, UFL, a DOLFINx function, or a callable that returns UFL or NumPy values."""

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Dirichlet:
    """Prescribes u on a part of the boundary."""

    value: Data = 0.0


@dataclass(frozen=True)
class Neumann:
    """Prescribes ν ∂u/∂n on a part of the boundary. None takes it from the exact solution."""

    value: Data = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """u_t - ν Δu + u (1, ..., 1)·∇u = f on a mesh.

    Attributes:
        mesh: A DOLFINx mesh, in either ghost mode.
        viscosity: ν.
        initial: u at t = 0.
        source: f.
        exact: The solution, if it is known. It supplies whatever data is not given.
        boundary: Conditions by "default", name, tag or marker function. Later ones win.
        groups: What the names and tags refer to: facet tags, or facet indices by name or tag.
        periodic: The directions, among "x", "y" and "z", in which a box is periodic.
        parameters: Named numbers for the formulas.
    """

    mesh: Mesh
    viscosity: float
    _: KW_ONLY
    initial: Data = None
    source: Data = None
    exact: Data = None
    boundary: Mapping[str | int | Callable, Dirichlet | Neumann] = field(default_factory=dict)
    groups: MeshTags | Mapping[str | int, Any] | None = None
    periodic: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.instance("mesh", self.mesh, Mesh)
        geometry.require_supported(self.mesh)
        checks.positive("viscosity", self.viscosity)
        if self.initial is None and self.exact is None:
            raise InputError("the problem needs initial data: give initial, or exact")
        checks.instance("boundary", self.boundary, Mapping)
        for part, condition in self.boundary.items():
            if not isinstance(condition, Dirichlet | Neumann):
                raise InputError(
                    f"the condition on boundary {checks.shown(part)} must be a Dirichlet or a "
                    f"Neumann, not {checks.shown(condition)}"
                )
        for axis in checks.sequence("periodic", self.periodic):
            checks.choice("periodic", axis, AXES[: self.mesh.geometry.dim])
        checks.instance("parameters", self.parameters, Mapping)
        for name, value in self.parameters.items():
            checks.number(f"parameters.{name}", value)
            if not str(name).isidentifier() or keyword.iskeyword(name) or name in formula.RESERVED:
                raise InputError(f"parameters.{name}: this name is reserved, or is not a name")
