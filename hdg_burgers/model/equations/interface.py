"""The scalar law on a facet across which its flux function jumps.

Both cells must take one value there, which follows from the two sides' own functions f(u) = F·n.
docs/method.md states it. Every choice below treats the two sides alike, so the mass is conserved.
"""

from collections.abc import Callable
from functools import reduce

import ufl
from ufl import conditional, max_value, min_value
from ufl.algorithms import expand_derivatives

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing
from hdg_burgers.model.equations.law import STEPS, Law, between
from hdg_burgers.model.special import magnitude

# A side whose speeds are below this fraction of the other's lets nothing pass.
_STILL = 1e-8
# Two states are widened by at most this fraction, which keeps their signs, to find a turning point.
_WIDEST = 0.9
_HALVINGS = 4


class InterfaceLaw(Equation):
    """A law that knows the flux function beyond each facet, as well as the cell's own."""

    def __init__(self, inside: Law, beyond: Law, is_continuous: Expr, some_u: Expr) -> None:
        """`is_continuous` is the condition that the two functions are the same at a point."""
        super().__init__(inside.dim)
        self._laws = inside, beyond
        self._is_continuous = is_continuous
        self._u = some_u
        self.is_bounded = False
        self.is_quadratic = inside.is_quadratic

    def flux(self, u: Expr) -> Expr:
        return self._laws[0].flux(u)

    def leaving(self, u: Expr, n: Expr) -> Expr:
        return self._laws[0].leaving(u, n)

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """At a jump, û cannot equal u on both sides. Half the dissipation hides it from upwind."""
        # Where the far side carries nothing, only this side's dissipation can determine û.
        far = self._laws[1]
        is_closed = ufl.And(ufl.eq(far.leaving(u, n), 0), ufl.eq(far.velocity_along(u, n), 0))
        share = conditional(ufl.Or(self._is_continuous, is_closed), 1.0, 0.5)
        alpha = share * self._laws[0].dissipation(u, u_hat, n, smoothing)
        flux = 0.5 * (self.leaving(u, n) + self.leaving(u_hat, n)) + alpha * (u - u_hat)
        return flux, flux

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return self._across(u, other, n, Law.upwind)

    def upwind_for_derivatives(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return self._across(u, other, n, Law.upwind_for_derivatives)

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return max_value(*(law.speed(u, other, n) for law in self._laws))

    def _across(self, u: Expr, other: Expr, n: Expr, godunov: Callable[..., Expr]) -> Expr:
        """The flux that a vanishing viscosity gives, if each f turns at most once nearby."""
        own, far = (_Graph(law.leaving(self._u, n), self._u) for law in self._laws)
        if self.is_quadratic:
            own.study_parabola(u, other)
            far.study_parabola(u, other)
            sent = own(u)
            received = far(other)
        else:
            window = _window(u, other, own(u), far(other))
            own.search(u, other, *window)
            far.search(u, other, *window)
            sent, received = (godunov(law, u, other, n) for law in self._laws)

        flux = conditional(own.trend + far.trend > 0, sent, received)
        is_opposed = own.trend * far.trend < 0
        if not (own.is_straight and far.is_straight):
            turns = ufl.Or(ufl.ne(own.bending, 0), ufl.ne(far.bending, 0))
            flux = conditional(turns, _demand_or_supply(own, far, u, other), flux)
            is_opposed = conditional(turns, own.bending * far.bending, own.trend * far.trend) < 0
        is_still = min_value(own.size, far.size) <= _STILL * max_value(own.size, far.size)
        flux = conditional(ufl.Or(is_opposed, is_still), _crossing(own, far, (u + other) / 2), flux)
        if self.is_quadratic:
            return flux
        return conditional(self._is_continuous, (sent + received) / 2, flux)


class _Graph:
    """One side's f(u), and its shape near two states, once that has been studied.

    Attributes:
        bending: Negative if f has a maximum, positive if it has a minimum, and otherwise zero.
        turning_point: The u of that extreme.
        trend: Has the sign of the slope, if there is no extreme.
        size: A sum of the slopes' magnitudes.
        is_straight: Whether the structure shows that f is linear.
    """

    def __init__(self, f: Expr, u: Expr) -> None:
        self._u = u
        self._f = f
        self._slope = self._derivative(f)
        self.is_straight = False

    def __call__(self, u: Expr) -> Expr:
        return ufl.replace(self._f, {self._u: u})

    def slope(self, u: Expr) -> Expr:
        """The derivative of f at a state."""
        return ufl.replace(self._slope, {self._u: u})

    def study_parabola(self, first: Expr, second: Expr) -> None:
        """Take the shape of an f that is at most quadratic."""
        middle = (first + second) / 2
        self.bending = self._derivative(self._slope)
        self.is_straight = isinstance(self.bending, ufl.classes.Zero)
        self.trend = self.slope(middle)
        self.size = magnitude(self.trend)
        if not self.is_straight:
            self.turning_point = middle - self.trend / _nonzero(self.bending)
            self.size += magnitude(self.bending * middle)

    def search(self, first: Expr, second: Expr, low: Expr, high: Expr) -> None:
        """Take the shape of any f, from a window around the two states."""
        slopes = [self.slope(state) for state in between(first, second, STEPS)]
        ends = self.slope(low), self.slope(high)
        self.trend = sum(slopes)
        self.size = reduce(max_value, map(magnitude, [*slopes, *ends]))
        self.bending = conditional(ends[0] * ends[1] < 0, ends[1], 0.0)
        width = high - low
        for _ in range(_HALVINGS):
            width /= 2
            low += conditional(self.slope(low + width) * self.bending < 0, width, 0.0)
        high = low + width
        # The tangents meet on a kink exactly, and on a smooth extreme to second order.
        excess = self(high) - self(low) - width * self.slope(high)
        distance = excess / _nonzero(self.slope(low) - self.slope(high))
        self.turning_point = low + min_value(max_value(distance, 0), width)

    def _derivative(self, f: Expr) -> Expr:
        return expand_derivatives(ufl.derivative(f, self._u, ufl.as_ufl(1.0)))


def _window(u: Expr, other: Expr, sent: Expr, received: Expr) -> tuple[Expr, Expr]:
    """The range of two states, widened as far as their fluxes are out of balance."""
    imbalance = magnitude(sent - received) / _nonzero(magnitude(sent) + magnitude(received))
    widening = min_value(4 * imbalance, _WIDEST)
    low = min_value(u, other)
    high = max_value(u, other)
    return low - widening * magnitude(low), high + widening * magnitude(high)


def _demand_or_supply(own: _Graph, far: _Graph, u: Expr, other: Expr) -> Expr:
    """With maxima, the lesser of the two. With minima, the greater."""
    sign = conditional(own.bending + far.bending < 0, 1.0, -1.0)

    def passed(graph: _Graph, state: Expr, forward: Expr) -> Expr:
        is_past = ufl.And(ufl.ne(graph.bending, 0), forward * (state - graph.turning_point) > 0)
        return graph(conditional(is_past, graph.turning_point, state))

    demand = passed(own, u, sign)
    supply = passed(far, other, -sign)
    # A monotone side sets no limit if its waves leave the facet.
    has_demand = ufl.Or(ufl.ne(own.bending, 0), own.trend > 0)
    has_supply = ufl.Or(ufl.ne(far.bending, 0), far.trend < 0)
    binding = sign * min_value(sign * demand, sign * supply)
    return conditional(has_demand, conditional(has_supply, binding, demand), supply)


def _crossing(own: _Graph, far: _Graph, u: Expr) -> Expr:
    """The flux where two graphs of opposite slopes cross: zero, if they are multiples of one."""
    total = own.size + far.size
    share = conditional(total > 0, far.size / _nonzero(total), 0.5)
    return share * own(u) + (1 - share) * far(u)


def _nonzero(value: Expr) -> Expr:
    return conditional(ufl.eq(value, 0), 1.0, value)
