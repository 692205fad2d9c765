"""A UFL form compiled for batches of cells, and the data that such a form can read."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import ffcx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes, tensors
from hdg_burgers.kernels.arguments import StructArray, address_of, batch_stride
from hdg_burgers.kernels.calls import Call, Library
from hdg_burgers.model.special import special_names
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
        self.values = values
        self.is_window = is_window


class Parameter(ufl.Constant):
    """A number that can change without a new compilation.

    Attributes:
        value: One number, or one for each sample: shape (groups, LANES). It is changed in place.
        by_sample: Whether the samples' numbers may differ. If not, kernels read the first.
    """

    # UFL orders terms by their counts as text. Counts of one length keep a form's signature fixed.
    _counts = count(10**12)

    def __init__(self, mesh: ufl.Mesh, value: ArrayLike = 0.0, by_sample: bool = False) -> None:
        super().__init__(mesh, count=next(self._counts))
        self.value = np.array(value, dtype=np.float64)
        self.by_sample = by_sample

    def evaluate(self, *arguments: Any) -> float:
        """Refuse to become a float: math.exp(t) would otherwise freeze the time."""
        raise TypeError("a symbolic value was used as a number")


def parameter_table(constants: Sequence[ufl.Constant]) -> StructArray:
    """Our Parameters and DOLFINx's constants, as C's `parameter`s."""
    rows = [(address_of(each.value, np.float64), _is_by_sample(each)) for each in constants]
    return StructArray.of("parameter", rows, constants)


def field_table(fields: Sequence[Field]) -> StructArray:
    """Fields, as C's `field`s."""
    rows = [(each.values.ctypes.data, batch_stride(each.values), each.is_window) for each in fields]
    return StructArray.of("field", rows, [each.values for each in fields])


def _is_by_sample(constant: ufl.Constant) -> bool:
    return isinstance(constant, Parameter) and constant.by_sample


class Kernel:
    """The element tensors of one form. It reads the current values of the form's coefficients.

    Attributes:
        form: The UFL form that was compiled.
    """

    def __init__(
        self, form: ufl.Form, coordinates: np.ndarray, hot: bool = False, groups: int = 1
    ) -> None:
        """Compile the form, or find it in the cache.

        Args:
            form: A form whose coefficients are Fields, and whose constants have a `value`.
            coordinates: The cells' nodes, of shape (batches, 3 * nodes, LANES).
            hot: Whether the kernel runs at every step.
            groups: Into how many equal groups the batches fall.
        """

        def preamble() -> str:
            from hdg_burgers.kernels import codegen

            try:
                return codegen.source(form)
            except RecursionError:
                raise InputError("some data is nested too deeply to be compiled") from None

        identity = f"{form.signature()} {special_names(form)} {ffcx.__version__} {ufl.__version__}"
        self._library = Library(Path(__file__).with_name("form.c"), preamble, identity, hot=hot)
        self.form = form
        self._batches = len(coordinates)
        self._shape = [starts[-1] for starts in tensors.layout(form)]
        self._arguments = {
            "period": self._batches // groups,
            "coordinates": coordinates,
            "fields": field_table(form.coefficients()),
            "constants": parameter_table(form.constants()),
        }

    def adder(self, out: np.ndarray, first_batch: int = 0) -> Call:
        """A call that adds the tensors of len(out) batches. C can make it for any one batch."""
        return self._bind("add", out, first_batch)

    def evaluator(self, out: np.ndarray) -> Call:
        """A call that puts all the tensors into an array. C can make it for any one group."""
        return self._bind("evaluate", out, 0)

    def __call__(self, batches: slice = slice(None)) -> np.ndarray:
        """The tensors of some or all batches, in a new array."""
        start, stop, _ = batches.indices(self._batches)
        out = lanes.zeros(stop - start, *self._shape)
        self.adder(out, start)()
        return out

    def _bind(self, function: str, out: np.ndarray, first: int) -> Call:
        return self._library.bind(function, first=first, count=len(out), out=out, **self._arguments)
