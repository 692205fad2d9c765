"""A UFL form compiled for batches of cells, and the data that such a form can read."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any

import ffcx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from hdg_burgers.kernels import compiler, lanes, tensors
from hdg_burgers.support.errors import InputError


class Field(ufl.Coefficient):
    """A coefficient that carries its degrees of freedom, cell by cell.

    Attributes:
        values: Shape (batches, dofs, LANES). On the facet mesh, one facet's dofs after another's.
        is_window: Whether they are just those of the batches that a call of a kernel covers.
    """

    def __init__(
        self, space: ufl.FunctionSpace, values: np.ndarray, is_window: bool = False
    ) -> None:
        super().__init__(space)
        self.values, self.is_window = values, is_window


class Parameter(ufl.Constant):
    """A number that can change without a new compilation.

    Attributes:
        value: One number, or for the samples of an ensemble, shape (groups, LANES).
    """

    # UFL orders terms by their counts as text. Counts of one length keep a form's signature fixed.
    _counts = count(10**12)

    def __init__(self, mesh: ufl.Mesh, value: ArrayLike = 0.0) -> None:
        super().__init__(mesh, count=next(self._counts))
        self.value = np.array(value, dtype=np.float64)

    def evaluate(self, *arguments: Any) -> float:
        """Refuse to become a float: math.exp(t) would otherwise freeze the time."""
        raise TypeError("a symbolic value was used as a number")


def parameter_table(constants: Sequence[ufl.Constant]) -> np.ndarray:
    """The constants as C's `parameter`s."""
    rows = [(c.value.ctypes.data, c.value.ndim > len(c.ufl_shape)) for c in constants]
    return np.array(rows, dtype=np.int64)


class Kernel:
    """The element tensors of one form. It reads the current values of the form's coefficients."""

    def __init__(self, form: ufl.Form, coordinates: np.ndarray, hot: bool = False) -> None:
        """Compile the form, or find it in the cache.

        Args:
            form: Its coefficients are Fields, and its constants have a `value`.
            coordinates: The cells' nodes, of shape (batches, 3 * nodes, LANES).
            hot: Whether the kernel runs at every step.
        """

        def source() -> str:
            from hdg_burgers.kernels import codegen

            try:
                return codegen.source(form)
            except RecursionError:
                raise InputError("some data is nested too deeply to be compiled") from None

        identity = f"{form.signature()} {ffcx.__version__} {ufl.__version__}"
        self._run = compiler.load(identity, source, hot).run
        self._run.argtypes = [ctypes.c_long] + 5 * [ctypes.c_void_p] + 2 * [ctypes.c_long]
        # The kernel holds bare addresses, so the form must keep its arrays alive.
        self._form, self._coordinates = form, coordinates
        self._shape = [starts[-1] for starts in tensors.layout(form)]
        fields = [field.values for field in form.coefficients()]
        self._fields = np.array([values.ctypes.data for values in fields], dtype=np.int64)
        self._strides = np.array([values.strides[0] for values in fields], dtype=np.int64)
        self._constants = parameter_table(form.constants())
        groups = max(
            (len(c.value) for c in form.constants() if c.value.ndim == 2 and not c.ufl_shape),
            default=1,
        )
        self._period = len(coordinates) // groups
        self._lane_strides = self._strides // (8 * compiler.LANES)
        self._strides *= [not field.is_window for field in form.coefficients()] or 1
        self._addresses = self._addresses_from(0, self._fields)

    def add_to(self, out: np.ndarray, first_batch: int = 0) -> None:
        """Add the tensors of len(out) batches to a contiguous array."""
        if first_batch:
            fields = self._fields + first_batch * self._strides
            self._run(len(out), out.ctypes.data, *self._addresses_from(first_batch, fields))
        else:
            self._run(len(out), out.ctypes.data, *self._addresses)

    def for_c(self) -> tuple:
        """The kernel and its arguments, for C that calls it with one batch at a time."""
        address, strides = (
            ctypes.cast(self._run, ctypes.c_void_p).value,
            self._strides // (8 * compiler.LANES),
        )
        sizes = len(self._fields), self._coordinates.shape[1]
        return address, *sizes, self._fields, strides, self._coordinates, self._constants

    def adder(self, out: np.ndarray) -> Callable[[], object]:
        """`add_to` for all batches, as a call that is ready to be made."""
        return partial(self._run, len(out), out.ctypes.data, *self._addresses)

    def __call__(self, batches: slice = slice(None)) -> np.ndarray:
        """The tensors of some or all batches, in a new array."""
        start, stop, _ = batches.indices(len(self._coordinates))
        out = lanes.zeros(stop - start, *self._shape)
        self.add_to(out, start)
        return out

    def _addresses_from(self, batch: int, fields: np.ndarray) -> list[int]:
        arrays = (self._coordinates[batch:], fields, self._lane_strides, self._constants)
        return [*(array.ctypes.data for array in arrays), batch, self._period]
