"""The flux and the reaction: formulas in u, under the names that the user gave them."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Derivative, VariableDerivative
from ufl.core.expr import Expr

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.symbols import Symbols, is_zero, label_of
from hdg_burgers.hdg.mass import reference_mass
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model.equations.law import has_kinks, is_quadratic
from hdg_burgers.model.powers import with_safe_powers
from hdg_burgers.model.sinks import Sink, is_polynomial
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched, Chosen

# A cell's mean may be negative by this fraction of u's size, where the true u is not.
_UNDERSHOOT = 0.05


class Term:
    """A flux or a reaction. A call with some u gives UFL, in which fractional powers are safe.

    Attributes:
        label: The name of the term in a message.
        parts: The components as they were stated, in a stand-in for u.
        has_kinks: Whether it chooses between formulas by the value of u.
        has_powers: Whether any power had to be made safe.
        has_roots: Whether the term reads the size of u, as a root does.
    """

    def __init__(self, name: str, data: Any, symbols: Symbols, shape: tuple[int, ...]) -> None:
        self._symbols = symbols
        spaces = symbols.spaces
        self.u = ufl.Coefficient(spaces.V)
        self.label = label_of(name, data)
        self.parts = symbols.read_term(name, data, self.u, shape[0] if shape else 1)
        self.is_zero = is_zero(self.parts)
        self._stated = ufl.as_vector(self.parts) if shape else self.parts[0]
        self._require_no_derivative()
        self.has_kinks = has_kinks(self._stated, self.u)
        self._safe = with_safe_powers(self._stated, self.u, symbols.size)
        self.has_powers = not bool(self._safe == self._stated)
        self.has_roots = symbols.size in extract_type(self._safe, ufl.Constant)

    def __call__(self, u: Expr) -> Expr:
        """The term at u."""
        return ufl.replace(self._safe, {self.u: u})

    def as_stated(self, u: Expr) -> Expr:
        """The term at u, which is NaN where a fractional power has a negative base."""
        return ufl.replace(self._stated, {self.u: u})

    def offset(self) -> float:
        """The change of a scalar u from zero that would change the term by its value there."""
        value, slope = reduced(self._symbols.spaces.comm, self._at_zero().sum((1, 2)))
        return math.sqrt(value / slope) if 0 < value < math.inf and slope > 0 else 0.0

    @cached_property
    def _at_zero(self) -> CellIntegrals:
        zero = ufl.variable(self._symbols.constant(0.0))
        parts = self(zero), ufl.diff(self(zero), zero)
        # The last summand keeps the form from vanishing, if the term does.
        return CellIntegrals(self._symbols.spaces, [ufl.inner(p, p) + zero for p in parts])

    def is_linear(self) -> bool:
        """Whether the structure shows that the term is linear in a scalar u."""
        u = ufl.variable(self.u)
        slope = expand_derivatives(ufl.diff(self.as_stated(u), u))
        return not self.has_kinks and self.u not in extract_type(slope, ufl.Coefficient)

    def quadratic_samples(self) -> Chosen:
        """The samples whose term is at most quadratic, which in u^p hangs on a parameter."""
        used = extract_type(self._stated, ufl.Constant)
        parameters = [each for each in self._symbols.parameters.values() if each in used]
        shape = self._symbols.spaces.sample_shape
        rows = np.column_stack([np.zeros(shape).ravel(), *(p.value.ravel() for p in parameters)])
        # Any other value makes a power or a product no simpler than its symbol does.
        rows[~np.isin(rows, (0, 1, 2))] = -1
        kinds, which = np.unique(rows[:, 1:], axis=0, return_inverse=True)
        verdicts = []
        for values in kinds.astype(int).tolist():
            known = {p: value for p, value in zip(parameters, values, strict=True) if value >= 0}
            verdicts.append(self._is_quadratic_with(known))
        return np.array(verdicts)[which].reshape(shape)

    def _require_no_derivative(self) -> None:
        """The facets' fluxes and the stable step know the term only as a function of values."""
        for node in extract_type(self._stated, Derivative):
            is_in_space = not isinstance(node, VariableDerivative)
            if is_in_space and self.u in extract_type(node, ufl.Coefficient):
                raise InputError(
                    f"{self.label} differentiates u, but it may depend only on the value of u, "
                    "x and t. State convection as a flux, and diffusion as the viscosity."
                )

    def _is_quadratic_with(self, values: dict[Expr, int]) -> bool:
        try:
            term = ufl.replace(self._stated, values)
        except (ValueError, ZeroDivisionError):  # Such a sample fails anyway.
            return False
        return is_quadratic(term, self.u)


class Reaction(Term):
    """A reaction, which is continued below zero if it is a sink that saturates or has a root.

    Attributes:
        may_be_continued: Whether it has a quotient or a root at all.
    """

    def __init__(self, data: Any, symbols: Symbols) -> None:
        spaces = symbols.spaces
        super().__init__("reaction", data, symbols, spaces.shape)
        self._is_positive = Parameter(
            spaces.domain, np.zeros(spaces.sample_shape), spaces.is_ensemble
        )
        self._has_infinite_slope = self.has_roots
        self._sink = None
        self.may_be_continued = False
        if not spaces.shape and not is_polynomial(self._stated, self.u):
            self._sink = Sink(self._stated, self._safe, self.u, symbols.size, self._is_positive)
            self._safe = self._sink.continued
            self.may_be_continued = self._sink.is_continued is not None
            self.has_roots |= self.may_be_continued

    def take_first(self, u: Batched) -> None:
        """Note the samples that start without negative values. The symbols must have u's size."""
        if self.may_be_continued:
            spaces = self._symbols.spaces
            weights = reference_mass(spaces).sum(0)
            deepest = spaces.sample_maximum(-(weights / weights.sum()) @ u)
            self._is_positive.value[...] = deepest <= _UNDERSHOOT * self._symbols.size.value

    def stiffness(self, u: Expr) -> Expr:
        """One over the step that is stable, and that takes a sink past neither zero nor a pole."""
        variable = ufl.variable(u)
        slope = ufl.diff(self(variable), variable)
        stiffness = ufl.sqrt(ufl.inner(slope, slope))
        if not self._sink:
            return stiffness
        # A NaN must reach the rate, and the kernels' maximum may drop one.
        rate = ufl.replace(self._sink.rate(), {self.u: u})
        stiffness = ufl.conditional(rate > stiffness, rate, stiffness)
        if not self._has_infinite_slope:
            return stiffness
        # From rest a root has no straight part yet, and its slope would allow no first step.
        return ufl.conditional(self._symbols.size > 0, stiffness, 0.0)

    def continued_at(self, u: Expr) -> Expr:
        """1 where the tangent at zero replaces the reaction, and 0 elsewhere."""
        assert self._sink is not None
        return ufl.replace(ufl.conditional(self._sink.is_continued, 1.0, 0.0), {self.u: u})
