"""The problem to solve: an equation on a mesh, with its data and boundary conditions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import ufl
from dolfinx.mesh import Mesh, MeshTags

from hdg_burgers.meshes import geometry
from hdg_burgers.meshes.refinement import refined
from hdg_burgers.model import formula
from hdg_burgers.model.axes import AXES
from hdg_burgers.model.checkpoint_file import u_in_checkpoint
from hdg_burgers.model.equations import EQUATIONS
from hdg_burgers.model.piecewise import Piecewise
from hdg_burgers.model.table import numbers_among, parameter_of
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

Data = Any
"""A number, a formula, UFL, a DOLFINx function, or a callable that returns UFL or NumPy values.

For a vector equation it is a list of those, or one that has all the components.
"""

# The arguments of a Problem that a case file and a run's record keep under [problem].
EQUATION_KEYS = (
    "equation",
    "viscosity",
    "direction",
    "flux",
    "reaction",
    "initial",
    "source",
    "exact",
    "noise",
)


@dataclass(frozen=True)
class Dirichlet:
    """Prescribes u on a part of the boundary.

    Args:
        value: A number, a formula or a function. None takes it from the exact solution.

    Raises:
        InputError: When the problem is solved, if the data cannot be used.

    Example:
        >>> problem = Problem(mesh, 0.1, initial=0, boundary={"xmin": Dirichlet("sin(t)")})
        >>> print(f"{solve(problem, HDG(3), 1, steps=20).at([0])[0]:.2f}")
        0.84
    """

    value: Data = 0.0


@dataclass(frozen=True)
class Neumann:
    """Prescribes ν ∂u/∂n on a part of the boundary. None takes it from the exact solution.

    Args:
        value: A number, a formula or a function. Zero leaves the side open, also without viscosity.

    Raises:
        InputError: When the problem is solved, if the data cannot be used.

    Example:
        >>> problem = Problem(mesh, 0.1, initial=1, boundary={"default": Neumann(0)})
        >>> print(f"{solve(problem, HDG(1), 1, steps=5).mass:.6f}")
        1.000000
    """

    value: Data = 0.0


@dataclass(frozen=True)
class Robin:
    """Prescribes ν ∂u/∂n + a u = g. A g of None is taken from the exact solution.

    Args:
        a, g: Each is a number, a formula or a function. All of u's components share a.

    Raises:
        InputError: When the problem is solved, if the data cannot be used.

    Example:
        >>> problem = Problem(mesh, 1.0, initial=0, boundary={"default": Robin(a=2, g=1)})
        >>> print(f"{solve(problem, HDG(1), 10, tolerance=1e-5).max:.3f}")
        0.500
    """

    a: Data
    g: Data = 0.0


@dataclass(frozen=True)
class Flux:
    """Prescribes the whole outward flux (F(u) - ν∇u)·n, so Flux(0) is a wall.

    None takes it from the exact solution.

    Args:
        value: A number, a formula or a function. A negative one flows in.

    Raises:
        InputError: When the problem is solved, if the data cannot be used.

    Example:
        >>> boundary = {"xmin": Flux(-0.1), "xmax": Flux(0)}
        >>> problem = Problem(mesh, 0.1, initial=0, boundary=boundary)
        >>> print(f"{solve(problem, HDG(2), 2, courant=0.8).mass:.6f}")
        0.200000
    """

    value: Data = 0.0


Condition = Dirichlet | Neumann | Robin | Flux


@dataclass(frozen=True, eq=False)
class Problem:
    """u_t + convection(u) = ∇·(ν∇u) + r + f on a mesh.

    Data is a number, a formula such as "sin(pi*x)", UFL, a DOLFINx function, or a function of x and
    t that returns UFL or NumPy values. For a vector equation it is a list of those.

    Args:
        mesh: A DOLFINx mesh, in either ghost mode.
        viscosity: ν, which may be zero: a number, or a formula of the parameters, x, t, u,
            `slope` (|∇u|) and `h` (the cell's size), or a function of some of those five names.
        initial: u at the start: data, a `Solution` on any mesh, or a dict with a "gaussian" field,
            a "file" of arrays or a "checkpoint". A solution or a checkpoint is read at once, by all
            of its ranks together.
        source: f.
        exact: The solution, if it is known. It supplies whatever data is not given.
        boundary: Conditions by "default", name, tag or marker function. Later ones win.
        groups: What the names and tags refer to: facet tags, or facet indices by name or tag.
        periodic: The directions, among "x", "y" and "z", in which a box is periodic.
        parameters: Named numbers and tables for the formulas.
        equation: "scalar", "vector" for (u·∇)u, or "vector_conservative" for ½∇·(u⊗u).
        direction: The b of the scalar equation's u b·∇u. The default is (1, ..., 1).
        flux: In place of a direction, the F of ∇·F: formulas, or a function of u, x and t.
        reaction: r: a formula, or a function of u, x and t.
        noise: A random source: a dict with a "gaussian" field, an "interval" and a "seed".

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> traffic = Problem(mesh, 0, flux="u*(1 - u)", initial="0.2 + x/2", periodic=["x"])
        >>> solution = solve(traffic, HDG(1, shock_capturing=True), 1, courant=0.8)
        >>> print(f"{solution.mass:.6f}")
        0.450000
    """

    mesh: Mesh
    viscosity: Data
    _: KW_ONLY
    initial: Data = None
    source: Data = None
    exact: Data = None
    boundary: Mapping[str | int | Callable, Condition] = field(default_factory=dict)
    groups: MeshTags | Mapping[str | int, Any] | None = None
    periodic: Sequence[str] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    equation: str = "scalar"
    direction: Sequence[float | str] | None = None
    flux: Data = None
    reaction: Data = None
    noise: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checks.instance("mesh", self.mesh, Mesh)
        geometry.require_supported(self.mesh)
        checks.instance("parameters", self.parameters, Mapping)
        for name in self.parameters:
            formula.require_parameter_name(f"parameters.{name}", name)
        read = {name: parameter_of(f"parameters.{name}", p) for name, p in self.parameters.items()}
        if any(isinstance(value, Mapping) for value in self.parameters.values()):
            vars(self)["parameters"] = read
        # A data set may yet bring a formula's parameters.
        if not isinstance(self.viscosity, str) and not self.has_varying_viscosity:
            viscosity_of(self.viscosity, {})
        if self.noise is not None:
            known = ("gaussian", "interval", "seed", "sample")
            checks.keys("noise", self.noise, known, required=known[:2])
        if self.initial is None and self.exact is None:
            raise InputError("the problem needs initial data: give initial, or exact")
        vars(self)["initial"] = _with_earlier_result_read(self.initial, self.mesh)
        checks.instance("boundary", self.boundary, Mapping)
        for part, condition in self.boundary.items():
            if not isinstance(condition, Condition):
                raise InputError(
                    f"the condition on boundary {checks.shown(part)} must be a Dirichlet or a "
                    f"Neumann or a Robin or a Flux, not {checks.shown(condition)}"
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
    def has_varying_viscosity(self) -> bool:
        """Whether ν is more than one number."""
        return viscosity_varies(self.viscosity, self.parameters)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of u at a point."""
        return (self.mesh.geometry.dim,) if EQUATIONS[self.equation].is_vector else ()


def refinements_of(problem: Problem) -> Iterator[Problem]:
    """The problem, and then the same on ever finer meshes, each with every edge halved."""
    while True:
        yield problem
        mesh, groups = refined(problem.mesh, problem.groups)
        problem = replace(problem, mesh=mesh, groups=groups)


def _with_earlier_result_read(initial: Data, mesh: Mesh) -> Data:
    """Reading needs every rank, and the ranks of a data set later go their own ways."""
    if isinstance(initial, Mapping) and "checkpoint" in initial:
        initial = u_in_checkpoint(initial, mesh)
    elif hasattr(initial, "_as_piecewise"):  # A Solution, whose module comes later
        initial = initial._as_piecewise()
    return initial.for_ranks_of(mesh) if isinstance(initial, Piecewise) else initial


def viscosity_varies(viscosity: Any, parameters: Mapping[str, Any]) -> bool:
    """Whether ν is more than one number. A parameter called u, slope or h keeps its meaning."""
    if isinstance(viscosity, ufl.core.expr.Expr):
        return bool(ufl.domain.extract_domains(viscosity))
    numbers = numbers_among(parameters)
    names = {*AXES, "t", "u", "v", "w", "slope", "h", *parameters} - numbers.keys()
    return callable(viscosity) or any(formula.mentions(viscosity, name) for name in names)


def viscosity_of(viscosity: Any, parameters: Mapping[str, Any], name: str = "viscosity") -> float:
    """ν as a number."""
    if (value := formula.number(name, viscosity, numbers_among(parameters))) < 0:
        raise BadValue(f"{name} must be positive or zero, not {checks.shown(viscosity)}")
    return value
