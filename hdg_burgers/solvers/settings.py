"""The solvers' settings, none of which changes the converged answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Solver:
    """Settings of the nonlinear iteration and of the trace solver.

    Args:
        iteration: "newton", which keeps a Jacobian while it serves, or the paper's "oseen".
        tolerance: The error allowed in each stage, relative to the solution.
        max_iterations: For one stage.
        linear: "iterative", or "direct" for a sparse LU factorisation.
        petsc_options: For the trace system's KSP, without its prefix "hdg_burgers_".

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> problem = Problem(mesh, 0.1, exact="1 + x")
        >>> solve(problem, HDG(1), 1, steps=4, solver=Solver(linear="direct")).errors().u < 1e-9
        True
    """

    iteration: str = "newton"
    tolerance: float = 1e-10
    max_iterations: int = 100
    linear: str = "iterative"
    petsc_options: Mapping[str, str | float | bool | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(
            iteration=checks.choice("iteration", self.iteration, ["newton", "oseen"]),
            linear=checks.choice("linear", self.linear, ["iterative", "direct"]),
        )
        if checks.positive("tolerance", self.tolerance) >= 1:
            raise InputError(f"tolerance must be below 1, not {self.tolerance}")
        checks.integer("max_iterations", self.max_iterations)
        checks.instance("petsc_options", self.petsc_options, Mapping)
        for name, value in self.petsc_options.items():
            if not isinstance(name, str) or not isinstance(value, str | int | float | None):
                raise InputError(f"petsc_options.{name} must be a word or a number")
