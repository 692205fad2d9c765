"""The scalar law u_t + ∇·F(u, x, t) = ν Δu, for any flux."""

from collections.abc import Callable
from functools import reduce

import ufl
from ufl import dot, max_value, min_value
from ufl.algorithms import expand_derivatives, extract_type

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing
from hdg_burgers.model.special import magnitude

# A flux that is not convex has its extremes between two states. They are sought in so many steps.
_STEPS = 8
_TIE = 1e-13


class Law(Equation):
    """A law whose wave speeds are UFL's derivatives of the flux."""

    def __init__(self, dim: int, flux: Callable[[Expr], Expr], some_u: Expr) -> None:
        super().__init__(dim)
        self._flux = flux
        term = flux(some_u)
        varies = extract_type(term, ufl.SpatialCoordinate) | extract_type(term, ufl.Coefficient)
        self.is_bounded = varies <= {some_u}
        # With a quadratic flux the speed is linear in u, so the two states hold its extremes.
        self.is_quadratic = is_quadratic(term, some_u)

    def flux(self, u: Expr) -> Expr:
        return self._flux(u)

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """The local Lax–Friedrichs flux."""
        squares = (dot(velocity, n) ** 2 for velocity in self._velocities(u, u_hat))
        alpha = ufl.sqrt(reduce(max_value, squares) + smoothing.speed**2)
        flux = 0.5 * (self.leaving(u, n) + self.leaving(u_hat, n)) + alpha * (u - u_hat)
        return flux, flux

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """Godunov's flux, with its extreme taken among the samples."""
        fluxes = [self.leaving(state, n) for state in _between(u, other, _STEPS)]
        return ufl.conditional(u < other, reduce(min_value, fluxes), reduce(max_value, fluxes))

    def upwind_for_derivatives(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """Among samples that differ by round-off alone, the extreme is the upwind one."""
        from_inside = self.velocity_along(u, n) > 0
        upwind = ufl.conditional(from_inside, self.leaving(u, n), self.leaving(other, n))
        flux = self.upwind(u, other, n)
        return ufl.conditional(magnitude(flux - upwind) <= _TIE * magnitude(flux), upwind, flux)

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return reduce(max_value, (magnitude(dot(each, n)) for each in self._velocities(u, other)))

    def shock_speed(self, low: Expr, high: Expr, spread: Expr) -> Expr:
        """A jump that moves as one rings too, so this counts the speed and not just its change."""
        velocities = self._velocities(low, high)
        fastest = reduce(max_value, (dot(each, each) for each in velocities))
        change = reduce(max_value, ((each - velocities[0]) ** 2 for each in velocities))
        return ufl.sqrt(max_value(fastest * ((high - low) / spread) ** 2, change) / self.dim)

    def _velocities(self, first: Expr, second: Expr) -> list[Expr]:
        states = map(ufl.variable, _between(first, second, 1 if self.is_quadratic else _STEPS))
        return [expand_derivatives(ufl.diff(self.flux(state), state)) for state in states]


def _between(first: Expr, second: Expr, steps: int) -> list[Expr]:
    return [first, *(first + (j / steps) * (second - first) for j in range(1, steps)), second]


def is_quadratic(term: Expr, u: Expr) -> bool:
    """Whether a term's structure shows that it is at most quadratic in a scalar u."""
    variable = ufl.variable(u)
    slope = expand_derivatives(ufl.diff(ufl.replace(term, {u: variable}), variable))
    bending = expand_derivatives(ufl.diff(slope, variable))
    has_kinks = extract_type(slope, ufl.classes.Conditional)
    return not has_kinks and u not in extract_type(bending, ufl.Coefficient)
