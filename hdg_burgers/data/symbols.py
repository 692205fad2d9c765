"""Turns the user's data, of whatever kind, into UFL that a kernel can read."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from hdg_burgers.data.tables import Interpolant
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model import formula
from hdg_burgers.model.fields import Fields
from hdg_burgers.model.problem import AXES, Data, viscosity_of, viscosity_varies
from hdg_burgers.model.rewriting import nested_abs_allowed, rewritten
from hdg_burgers.model.table import numbers_among
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together

Components = list[Any]
"""Scalar UFL or a Numerical, for each component."""

_UNKNOWNS = ("u", "v", "w")


@dataclass(frozen=True)
class Numerical:
    """Data that only NumPy can evaluate.

    Attributes:
        function: Takes points of shape (3, n), the time, and the place in an ensemble.
        part: Which of how many components to take from its result.
        symbolic_failure: Why the function did not work with UFL symbols.
        reads_time: Whether the user's function takes the time at all.
    """

    name: str
    function: Callable[[np.ndarray, float, int], Any]
    part: tuple[int, int] = (0, 1)
    symbolic_failure: str = ""
    reads_time: bool = False

    def __call__(self, points: np.ndarray, time: float, lane: int = 0) -> np.ndarray:
        """The values at points of shape (n, dim)."""
        x = np.zeros((3, len(points)))
        component, components = self.part
        x[: points.shape[1]] = points.T
        try:
            result = self.function(x, time, lane)
            if isinstance(result, list | tuple) and len(result) == components:
                result = [np.broadcast_to(each, len(points)) for each in result]
            values = np.asarray(result).astype(float, casting="same_kind")
            return np.broadcast_to(values, (components, len(points)))[component]
        except InputError:
            raise
        except Exception as error:
            causes = dict.fromkeys(filter(None, (self.symbolic_failure, checks.summary(error))))
            wanted = "one real number" if components == 1 else f"{components} real numbers"
            raise InputError(
                f"{self.name} gives neither UFL nor {wanted} for each point "
                f"({'; with arrays, '.join(causes)})"
            ) from error


class Symbols:
    """The x, t, ν and parameters that data may use, and the reading of data in terms of them.

    None of them is a literal in a form, so that new values compile nothing.

    Attributes:
        samples: The number of each sample that is being solved.
        nu: ν if it is constant, and otherwise 1.
        viscosity: ν if it is not constant, and otherwise None.
        size: The greatest |u| so far. It is kept up to date only if some term reads it.
        parameters, tables: The numbers, and those tables that any data so far has named.
        inputs: The names of the parameters that get new values from run to run, or "nu".
        read_inputs: The inputs that any formula so far has named.
        formula_of_nu: The formula of a constant ν, if it reads any input.
    """

    def __init__(
        self,
        spaces: Spaces,
        viscosity: Data,
        parameters: Mapping[str, Any],
        inputs: Collection[str] = (),
    ) -> None:
        self.spaces = spaces
        self.inputs = inputs
        self.read_inputs: set[str] = set()
        self.time = self._for_each_sample(0.0)
        is_constant = not viscosity_varies(viscosity, parameters)
        self.nu = self._for_each_sample(viscosity_of(viscosity, parameters) if is_constant else 1.0)
        self.size = self._for_each_sample(0.0)
        self._numbers = numbers_among(parameters)
        self.parameters = {name: self._for_each_sample(p) for name, p in self._numbers.items()}
        self.samples = np.zeros(spaces.sample_shape, np.int64)
        self.x = ufl.SpatialCoordinate(spaces.domain)
        self.t = ufl.variable(self.time)
        self._variables = dict(zip(AXES, self.x, strict=False)) | {"t": self.t}
        self._tables = {name: p for name, p in parameters.items() if name not in self._numbers}
        self.tables: dict[str, Interpolant] = {}
        self.formula_of_nu: Any = None
        self.viscosity = None if is_constant else self._read_viscosity(viscosity)
        if self.viscosity is None:
            self._variables["nu"] = self.nu
            if "nu" not in inputs and any(formula.mentions(viscosity, name) for name in inputs):
                self.formula_of_nu = self._scalar("viscosity", viscosity)
        elif not self.viscosity.depends_on_u:
            self._variables["nu"] = self.viscosity.stated

    def stand_ins(self) -> dict[str, Parameter]:
        """For each input, the parameter by which UFL differentiates."""
        offsets = {
            name: each.offset for name, each in self.tables.items() if each.offset is not None
        }
        known = self.parameters | offsets | {"nu": self.nu}
        names = [*self.inputs, *([] if self.formula_of_nu is None else ["nu"])]
        return {name: known[name] for name in names if name in known}

    def has_inputs(self, data: Components) -> bool:
        """Whether data reads any input."""
        formulas = [part for part in data if not isinstance(part, Numerical)]
        stand_ins = set(self.stand_ins().values())
        return any(stand_ins & extract_type(part, ufl.Constant) for part in formulas)

    def constant(self, value: float) -> Parameter:
        """A number that stays as it is during the run."""
        return Parameter(self.spaces.domain, value)

    def read(self, name: str, data: Data, count: int | None = None) -> Components:
        """Data for u's components, or for so many others."""
        count = count or self.spaces.components
        if _is_function(data):
            data = self._call(name, data, count)
        return [self._scalar(label, part) for label, part in self._parts(name, data, count)]

    def read_fields(self, fields: Fields) -> Components:
        """Initial data that differs from sample to sample."""
        count = self.spaces.components

        def values(x: np.ndarray, time: float, lane: int) -> np.ndarray:
            return fields.values(int(self.samples.flat[lane]), x)

        return [Numerical("initial", values, (i, count)) for i in range(count)]

    def read_direction(self, data: Data) -> Components:
        """A constant vector."""
        parts = self._parts("direction", data, self.spaces.geometry.dim, may_repeat=False)
        b = [self._scalar(label, part) or self.constant(0.0) for label, part in parts]
        if self.varies(b) or any(extract_type(part, ufl.SpatialCoordinate) for part in b):
            raise InputError("direction must be constant. For one that varies, give a flux.")
        return b

    def read_exact(self, data: Data) -> Any:
        """The exact solution, as UFL of u's shape."""
        parts = self.read("exact", data)
        for part in parts:
            if isinstance(part, Numerical):
                # A function that is simply broken deserves its own message.
                with together(self.spaces.comm):
                    part(self.spaces.geometry.vertices[:1, 0], 0.0)
                raise InputError(
                    "exact is differentiated, so it must be a formula or give UFL, not NumPy values"
                )
        # UFL cannot take the gradient of what does not mention x, and would simplify 0 * x away.
        nothing = ufl.conditional(self.x[0] < self.x[0], 1, 0)
        return self.spaces.shaped(
            [p if extract_type(p, ufl.SpatialCoordinate) else p + nothing for p in parts]
        )

    def read_term(self, name: str, data: Data, u: Any, count: int) -> Components:
        """A flux or a reaction, as UFL in the given u."""
        if _is_function(data):
            try:
                with nested_abs_allowed():
                    data = data(u, self.x, self.t)
            except Exception as error:
                raise InputError(
                    f"{name} must be a function of u, x and t that returns UFL "
                    f"({checks.summary(error)})"
                ) from error
        unknowns = dict(zip(_UNKNOWNS, u if u.ufl_shape else [u], strict=False))
        return [
            self.read_term(label, part, u, 1)[0]
            if _is_function(part)
            else self._scalar(label, part, unknowns)
            for label, part in self._parts(name, data, count, may_repeat=name != "flux")
        ]

    def read_integrand(self, name: str, text: str, u: Any, q: Any) -> Any:
        """A formula that may use all that a viscosity may, and nu too."""
        nu = {"nu": self.viscosity(u, q)} if self.viscosity else {}
        return self._scalar(name, text, self._names_for(u, ufl.sqrt(ufl.inner(q, q))) | nu)

    def varies(self, data: Components) -> bool:
        """Whether data can change during a run, with time or through a callback."""
        return self.is_mutable(data) or any(map(self.depends_on_time, data))

    def depends_on_time(self, part: Any) -> bool:
        """Whether one component reads t."""
        if isinstance(part, Numerical):
            return part.reads_time
        return self.time in extract_type(part, ufl.Constant)

    def is_mutable(self, data: Components) -> bool:
        """Whether data reads a Python function, or a DOLFINx function or constant."""
        mutable = (fem.Function, fem.Constant)
        return any(isinstance(part, Numerical) or extract_type(part, mutable) for part in data)

    def _for_each_sample(self, value: float) -> Parameter:
        values = np.full(self.spaces.sample_shape, float(value))
        return Parameter(self.spaces.domain, values, by_sample=self.spaces.is_ensemble)

    def _parts(self, name: str, data: Data, count: int, may_repeat: bool = True) -> list[tuple]:
        is_list = isinstance(data, list | tuple) or isinstance(data, np.ndarray) and data.ndim == 1
        if is_list or len(getattr(data, "ufl_shape", ())) == 1:
            if len(data) == count and (count > 1 or self.spaces.geometry.dim == 1):
                return [(f"{name}[{i}]" if count > 1 else name, data[i]) for i in range(count)]
        elif may_repeat or count == 1:
            return [(name, data)] * count
        if count > 1:
            raise InputError(f"{name} must be a list of {count} entries, not {checks.shown(data)}")
        raise InputError(
            f"{name} must be a number or a formula: one value, not {checks.shown(data)}"
        )

    def _scalar(self, name: str, data: Data, unknowns: Mapping[str, Any] = {}) -> Any:
        if isinstance(data, str):
            data = self._parsed(name, data, unknowns)
        elif _is_function(data) and not isinstance(data, Numerical):
            (data,) = self.read(name, data, 1)
        if isinstance(data, Numerical):
            return data
        if isinstance(data, Real):
            number = checks.number(name, data)
            return self.constant(number) if number else ufl.zero()
        if not isinstance(data, ufl.core.expr.Expr) or data.ufl_shape != ():
            raise InputError(
                f"{name} must be a number, a formula, scalar UFL, a DOLFINx function or a "
                f"callable, not {checks.shown(data)}"
            )
        if any(domain != self.spaces.domain for domain in ufl.domain.extract_domains(data)):
            raise InputError(f"{name} lives on another mesh. Interpolate it onto the problem's.")
        return rewritten(name, data)

    def _parsed(self, name: str, text: str, unknowns: Mapping[str, Any]) -> Any:
        if formula.mentions(text, "nu") and "nu" not in {*self._variables, *unknowns}:
            raise InputError(
                f"{name} = {checks.shown(text)} cannot use nu, as the viscosity is not known "
                "without u. Give its constant part a parameter of its own."
            )
        self.read_inputs.update(key for key in self.inputs if formula.mentions(text, key))
        variables = self._variables | dict(unknowns)
        for key, table in self._tables.items():
            if formula.mentions(text, key):
                if key not in self.tables:
                    self.tables[key] = Interpolant(key, table, self.spaces, key in self.inputs)
                variables.setdefault(key, self.tables[key].expression(variables))
        if not self.spaces.is_ensemble:  # With numbers, 1/a is seen to divide by zero.
            formula.parse(name, text, self._numbers | variables)
        return formula.parse(name, text, self.parameters | variables)

    def _read_viscosity(self, data: Data) -> Viscosity:
        spaces = self.spaces
        u = ufl.Coefficient(spaces.V)
        slope = ufl.Coefficient(spaces.space(0))
        label = label_of("viscosity", data)
        if _is_function(data):
            data = _called_by_names(
                data, {"u": u, "x": self.x, "t": self.t, "slope": slope, "h": self._h}
            )
        stated = self._scalar("viscosity", data, self._names_for(u, slope))
        return Viscosity(label, stated, (u, slope), self.size, self.varies)

    def _names_for(self, u: Any, slope: Any) -> dict[str, Any]:
        """u's components, the slope and h, by those names that no parameter has taken."""
        names = dict(zip(_UNKNOWNS, components_of(u), strict=False))
        names |= {"slope": slope, "h": self._h}
        return {key: each for key, each in names.items() if key not in self._numbers | self._tables}

    @property
    def _h(self) -> Any:
        return abs(ufl.JacobianDeterminant(self.spaces.domain)) ** (1 / self.spaces.geometry.dim)

    def _call(self, name: str, given: Callable, count: int) -> Any:
        """A user's function as UFL if it accepts symbols, and otherwise as `Numerical` data."""
        failure = ""
        reads_time = _takes_time(name, given)
        function = given if reads_time else lambda x, t: given(x)
        try:
            with warnings.catch_warnings(action="error"), nested_abs_allowed():
                value = function(self.x, self.t)
            parts = value if isinstance(value, list | tuple) else [value]
            if all(isinstance(p, ufl.core.expr.Expr) or type(p) in (int, float) for p in parts):
                return value
        except Exception as error:
            failure = checks.summary(error)
        parts = [
            Numerical(name, lambda x, t, _: function(x, t), (i, count), failure, reads_time)
            for i in range(count)
        ]
        return parts if count > 1 else parts[0]


def label_of(name: str, data: Data) -> str:
    """The name of some data in a message, with its formula if it has one."""
    parts = data if isinstance(data, list | tuple) else [data]
    is_text = any(isinstance(part, str) for part in parts)
    return f"{name} = {checks.shown(data)}" if is_text else name


def is_zero(data: Components) -> bool:
    """Whether data is known to vanish."""
    return all(isinstance(part, ufl.classes.Zero) for part in data)


def components_of(expression: Any) -> Components:
    """The scalar components of UFL that has u's shape."""
    return list(expression) if expression.ufl_shape else [expression]


def _is_function(data: Data) -> bool:
    return callable(data) and not isinstance(data, ufl.core.expr.Expr | Numerical)


def _called_by_names(function: Callable, symbols: Mapping[str, Any]) -> Any:
    """Call a viscosity's function with the symbols that its arguments name."""
    try:
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters if p.name in symbols or p.default is p.empty]
        with nested_abs_allowed():
            return function(**{name: symbols[name] for name in names})
    except Exception as error:
        raise InputError(
            f"viscosity, as a function, must take some of {', '.join(symbols)} by those names, and "
            f"return UFL ({checks.summary(error)})"
        ) from error


def _takes_time(name: str, function: Callable) -> bool:
    """Whether a function takes (x, t), and not x alone."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of x, or of x and t") from None
    required = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    names_time = any(p.name in ("t", "time") or p.kind is p.VAR_POSITIONAL for p in parameters)
    return len(required) > 1 or names_time
