"""The flux and the reaction: formulas in u, under the names that the user gave them."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_type
from ufl.classes import Derivative, VariableDerivative
from ufl.core.expr import Expr

from hdg_burgers.data.symbols import Symbols, is_zero, label_of
from hdg_burgers.model.equations.law import has_kinks, is_quadratic
from hdg_burgers.model.powers import with_safe_powers
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Chosen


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
