"""The problem to solve: an equation on a mesh, with its data and boundary conditions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dolfinx.mesh import Mesh, MeshTags

from hdg_burgers.meshes import geometry
from hdg_burgers.model import formula
from hdg_burgers.model.equations import EQUATIONS
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

Data = Any
"""A number, a formula, UFL, a DOLFINx function, or a callable that returns UFL or NumPy values.

For a vector equation it is a list of those, or one that has all the components.
"""

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Dirichlet:
    """Prescribes u on a part of the boundary."""

    value: Data = 0.0


@dataclass(frozen=True)
class Neumann:
    """Prescribes ν ∂u/∂n on a part of the boundary. None takes it from the exact solution."""

    value: Data = 0.0


@dataclass(frozen=True)
class Robin:
    """Prescribes ν ∂u/∂n + a u = g. A g of None is taken from the exact solution."""

    a: Data
    g: Data = 0.0


Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True, eq=False)
class Problem:
    """u_t + convection(u) = ν Δu + r + f on a mesh.

    Attributes:
        mesh: A DOLFINx mesh, in either ghost mode.
        viscosity: ν, which may be zero: a number, or a formula of the parameters.
        initial: u at the start: data, or a dict with a "gaussian" field or a "file" of arrays.
        source: f.
        exact: The solution, if it is known. It supplies whatever data is not given.
        boundary: Conditions by "default", name, tag or marker function. Later ones win.
        groups: What the names and tags refer to: facet tags, or facet indices by name or tag.
        periodic: The directions, among "x", "y" and "z", in which a box is periodic.
        parameters: Named numbers for the formulas.
        equation: "scalar", "vector" for (u·∇)u, or "vector_conservative" for ½∇·(u⊗u).
        direction: The b of the scalar equation's u b·∇u. The default is (1, ..., 1).
        flux: In place of a direction, the F of ∇·F: formulas, or a function of u, x and t.
        reaction: r: a formula, or a function of u, x and t.
    """

    mesh: Mesh
    viscosity: float | str
    _: KW_ONLY
    initial: Data = None
    source: Data = None
    exact: Data = None
    boundary: Mapping[str | int | Callable, Condition] = field(default_factory=dict)
    groups: MeshTags | Mapping[str | int, Any] | None = None
    periodic: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    equation: str = "scalar"
    direction: Sequence[float | str] | None = None
    flux: Data = None
    reaction: Data = None

    def __post_init__(self) -> None:
        checks.instance("mesh", self.mesh, Mesh)
        geometry.require_supported(self.mesh)
        checks.instance("parameters", self.parameters, Mapping)
        for name, value in self.parameters.items():
            checks.number(f"parameters.{name}", value)
            formula.require_parameter_name(f"parameters.{name}", name)
        if not isinstance(self.viscosity, str):  # A data set may yet bring a formula's parameters.
            viscosity_of(self.viscosity, {})
        if self.initial is None and self.exact is None:
            raise InputError("the problem needs initial data: give initial, or exact")
        checks.instance("boundary", self.boundary, Mapping)
        for part, condition in self.boundary.items():
            if not isinstance(condition, Condition):
                raise InputError(
                    f"the condition on boundary {checks.shown(part)} must be a Dirichlet or a "
                    f"Neumann or a Robin, not {checks.shown(condition)}"
                )
        axes = AXES[: self.mesh.geometry.dim]
        written = checks.sequence("periodic", self.periodic)
        periodic = [checks.choice("periodic", axis, axes) for axis in written]
        vars(self).update(
            periodic=self.periodic if periodic == written else periodic,
            equation=checks.choice("equation", self.equation, EQUATIONS),
        )
        given = [name for name in ("direction", "flux") if getattr(self, name) is not None]
        if len(given) == 2:
            raise InputError("give direction or flux, not both: a flux has its own direction")
        if given and self.equation != "scalar":
            raise InputError(f'{given[0]} is for equation = "scalar", not "{self.equation}"')

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of u at a point."""
        return (self.mesh.geometry.dim,) if EQUATIONS[self.equation].is_vector else ()


def viscosity_of(viscosity: Any, parameters: Mapping[str, float], name: str = "viscosity") -> float:
    """ν as a number."""
    if (value := formula.number(name, viscosity, parameters)) < 0:
        raise BadValue(f"{name} must be positive or zero, not {checks.shown(viscosity)}")
    return value
