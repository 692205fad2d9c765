"""The scalar law u_t + ∇·F(u, x, t) = ν Δu, for any flux."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import ufl
from ufl import dot, max_value, min_value
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Conditional, MaxValue, MinValue

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing
from hdg_burgers.model.special import magnitude

# A flux that is not convex has its extremes between two states. They are sought in so many steps.
STEPS = 8
_TIE = 1e-13
# Between states or fluxes that differ by less than this fraction, a secant would be round-off.
_CLOSE = 1e-6

Flux = Callable[[Expr], Expr]
"""F as a function of u."""


class Law(Equation):
    """A law whose wave speeds are UFL's derivatives of the flux."""

    def __init__(
        self,
        dim: int,
        flux: Flux,
        some_u: Expr,
        *,
        on_facets: Flux | None = None,
        has_kinks: bool = False,
    ) -> None:
        """Take the flux.

        Args:
            dim: The dimension of space.
            flux, some_u: F, and a coefficient that can stand for u.
            on_facets: The limit of F from inside a cell, if F may jump on the cell's facets.
            has_kinks: Whether the derivative of F by u may jump.
        """
        super().__init__(dim)
        self._flux = flux
        self._on_facets = on_facets or flux
        self._has_kinks = has_kinks
        term = flux(some_u)
        varies = extract_type(term, ufl.SpatialCoordinate) | extract_type(term, ufl.Coefficient)
        self.is_bounded = varies <= {some_u}
        # With a quadratic flux the speed is linear in u, so the two states hold its extremes.
        self.is_quadratic = is_quadratic(term, some_u)

    def flux(self, u: Expr) -> Expr:
        return self._flux(u)

    def leaving(self, u: Expr, n: Expr) -> Expr:
        return dot(self._flux_for(n)(u), n)

    def velocity_along(self, u: Expr, n: Expr) -> Expr:
        return dot(_velocity(self._flux_for(n), u), n)

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """The local Lax–Friedrichs flux."""
        alpha = self.dissipation(u, u_hat, n, smoothing)
        flux = 0.5 * (self.leaving(u, n) + self.leaving(u_hat, n)) + alpha * (u - u_hat)
        return flux, flux

    def dissipation(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> Expr:
        """The factor of u - û in the hybridised flux: the fastest speed between the two."""
        squared = reduce(max_value, (speed**2 for speed in self._speeds(u, u_hat, n)))
        if self._has_kinks:
            # Tangents jump at a kink, and a stage whose residual jumps may have no solution.
            low = min_value(u, u_hat) - smoothing.value
            high = max_value(u, u_hat) + smoothing.value
            fluxes = [self.leaving(state, n) for state in between(low, high, STEPS)]
            rise = reduce(max_value, (magnitude(b - a) for a, b in pairwise(fluxes)))
            is_wide = high - low > _CLOSE * magnitude(high)
            is_wide = ufl.And(is_wide, rise > _CLOSE * magnitude(fluxes[0]))
            secant = STEPS * rise / (high - low)
            squared = ufl.conditional(is_wide, secant**2, self.velocity_along(u, n) ** 2)
        return ufl.sqrt(squared + smoothing.speed**2)

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """Godunov's flux, with its extreme taken among the samples."""
        fluxes = [self.leaving(state, n) for state in between(u, other, STEPS)]
        return ufl.conditional(u < other, reduce(min_value, fluxes), reduce(max_value, fluxes))

    def upwind_for_derivatives(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """Among samples that differ by round-off alone, the extreme is the upwind one."""
        from_inside = self.velocity_along(u, n) > 0
        upwind = ufl.conditional(from_inside, self.leaving(u, n), self.leaving(other, n))
        flux = self.upwind(u, other, n)
        return ufl.conditional(magnitude(flux - upwind) <= _TIE * magnitude(flux), upwind, flux)

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return reduce(max_value, map(magnitude, self._speeds(u, other, n)))

    def shock_speed(self, low: Expr, high: Expr, spread: Expr) -> Expr:
        """A jump that moves as one rings too, so this counts the speed and not just its change."""
        velocities = [_velocity(self._flux, state) for state in self._states(low, high)]
        fastest = reduce(max_value, (dot(each, each) for each in velocities))
        change = reduce(max_value, ((each - velocities[0]) ** 2 for each in velocities))
        return ufl.sqrt(max_value(fastest * ((high - low) / spread) ** 2, change) / self.dim)

    def _flux_for(self, n: Expr) -> Flux:
        """Any direction but the facet's normal is taken inside a cell."""
        return self._on_facets if isinstance(n, ufl.FacetNormal) else self._flux

    def _states(self, first: Expr, second: Expr) -> list[Expr]:
        return between(first, second, 1 if self.is_quadratic else STEPS)

    def _speeds(self, first: Expr, second: Expr, n: Expr) -> list[Expr]:
        return [self.velocity_along(state, n) for state in self._states(first, second)]


def _velocity(flux: Flux, u: Expr) -> Expr:
    state = ufl.variable(u)
    return expand_derivatives(ufl.diff(flux(state), state))


def between(first: Expr, second: Expr, steps: int) -> list[Expr]:
    """Equally spaced states from one to another, with both ends."""
    return [first, *(first + (j / steps) * (second - first) for j in range(1, steps)), second]


def has_kinks(term: Expr, u: Expr) -> bool:
    """Whether a term chooses between formulas by the value of u."""
    choices = extract_type(term, (Conditional, MinValue, MaxValue))
    deciding = (each.ufl_operands[0] if isinstance(each, Conditional) else each for each in choices)
    return any(u in extract_type(each, ufl.Coefficient) for each in deciding)


def is_quadratic(term: Expr, u: Expr) -> bool:
    """Whether a term's structure shows that it is at most quadratic in a scalar u."""
    variable = ufl.variable(u)
    slope = expand_derivatives(ufl.diff(ufl.replace(term, {u: variable}), variable))
    bending = expand_derivatives(ufl.diff(slope, variable))
    return not has_kinks(slope, u) and u not in extract_type(bending, ufl.Coefficient)
