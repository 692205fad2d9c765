"""Checks Python values against C types, and turns them into what C reads. See calls.h."""

import ctypes
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hdg_burgers.kernels.compiler import LANES

_LANE_BYTES = 8 * LANES


class ArrayPointer:
    """An array that can be exchanged for another, in all the calls that share the pointer.

    It always holds a contiguous array of doubles with at least the size that it was made for.
    """

    def __init__(self, array: np.ndarray) -> None:
        self._size = array.size
        self.pointer = ctypes.c_void_p()
        self.point_to(array)

    def point_to(self, array: np.ndarray) -> None:
        """Make the calls use another array."""
        address = address_of(array, np.float64)
        if array.size < self._size:
            raise TypeError(f"a pointer for {self._size} numbers cannot take {array.size}")
        self.pointer.value = address
        self.array = array

    def follow(self, other: "ArrayPointer") -> None:
        """Make the calls use the array of another pointer, which is checked already."""
        if other._size < self._size:
            raise TypeError(
                f"a pointer for {self._size} numbers cannot follow one for {other._size}"
            )
        self.pointer.value = other.pointer.value
        self.array = other.array


class StructArray(NamedTuple):
    """An array of structures, of one of the types of calls.h, and whatever its rows point to."""

    kind: str
    rows: np.ndarray
    owners: Any

    @classmethod
    def of(cls, kind: str, rows: Sequence[tuple[int, ...]], owners: Any) -> "StructArray":
        """An array whose structures have only addresses and longs."""
        return cls(kind, np.array(rows, np.int64), owners)


class _StridedView(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in ("data", "batch", "row", "column")]


def address_of(array: Any, dtype: DTypeLike, width: int = 1) -> int:
    """Where a contiguous array starts. Its size must be a multiple of the width."""
    _require_array(array, dtype)
    if not array.flags.c_contiguous:
        raise TypeError("the array is not contiguous")
    if array.size % width:
        raise TypeError(f"an array of shape {array.shape} does not hold whole lanes")
    if array.size and array.flags.writeable:
        # This is several times quicker than array.ctypes.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data


def batch_stride(array: Any) -> int:
    """The lanes from one batch to the next, in an array that is contiguous within each batch."""
    address_of(array[:1], np.float64, LANES)
    return array.strides[0] // _LANE_BYTES


def _require_array(array: Any, dtype: DTypeLike) -> None:
    if not isinstance(array, np.ndarray):
        raise TypeError(f"an array is needed, not {type(array).__name__}")
    if array.dtype != dtype:
        raise TypeError(f"the array has {array.dtype}, not {np.dtype(dtype)}")


def _double(value: Any) -> float:
    if not isinstance(value, float | int):
        raise TypeError(f"a number is needed, not {type(value).__name__}")
    return value


def _view(array: Any) -> _StridedView:
    """Matrices with any strides, or vectors, which count as one column."""
    _require_array(array, np.float64)
    has_lanes = array.shape[-1:] == (LANES,) and (array.strides[-1] == 8 or not array.size)
    if array.ndim not in (3, 4) or not has_lanes:
        raise TypeError(f"an array of shape {array.shape} is no batch of matrices in lanes")
    batch, row, column = array.strides[:3]
    return _StridedView(
        array.ctypes.data, batch // _LANE_BYTES, row // _LANE_BYTES, column // _LANE_BYTES
    )


def _arrays(arrays: Any, width: int) -> Any:
    if not isinstance(arrays, list):
        raise TypeError(f"a list of arrays is needed, not {type(arrays).__name__}")
    addresses = [address_of(array, np.float64, width) for array in arrays]
    return (ctypes.c_void_p * len(addresses))(*addresses)


def _array_pointer(pointer: Any) -> int:
    if not isinstance(pointer, ArrayPointer):
        raise TypeError(f"an ArrayPointer is needed, not {type(pointer).__name__}")
    return ctypes.addressof(pointer.pointer)


def _table(table: Any, kind: str) -> int:
    if not isinstance(table, StructArray) or table.kind != kind:
        raise TypeError(f"a StructArray of the kind {kind} is needed")
    return address_of(table.rows, np.int64)


_POINTER = ctypes.c_void_p
_POINTERS = ctypes.POINTER(ctypes.c_void_p)

# For each C type: its counterpart in ctypes, and the function that checks and converts a value.
CONVERSIONS: dict[str, tuple[Any, Callable[[Any], Any]]] = {
    "long": (ctypes.c_long, operator.index),
    "double": (ctypes.c_double, _double),
    "double *": (_POINTER, partial(address_of, dtype=np.float64)),
    "float *": (_POINTER, partial(address_of, dtype=np.float32)),
    "long *": (_POINTER, partial(address_of, dtype=np.int64)),
    "int32_t *": (_POINTER, partial(address_of, dtype=np.int32)),
    "int8_t *": (_POINTER, partial(address_of, dtype=np.int8)),
    "lanes *": (_POINTER, partial(address_of, dtype=np.float64, width=LANES)),
    "single_lanes *": (_POINTER, partial(address_of, dtype=np.float32, width=LANES)),
    "double * *": (_POINTERS, partial(_arrays, width=1)),
    "lanes * *": (_POINTERS, partial(_arrays, width=LANES)),
    "view": (_StridedView, _view),
    "array_pointer *": (_POINTER, _array_pointer),
    "field *": (_POINTER, partial(_table, kind="field")),
    "parameter *": (_POINTER, partial(_table, kind="parameter")),
    "call *": (_POINTER, partial(_table, kind="call")),
}
