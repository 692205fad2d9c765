"""The named arrays in a NumPy, MATLAB or HDF5 file, of which a row can be read without the rest."""

import shutil
import struct
import tempfile
import zipfile
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from hdg_burgers.files import dates
from hdg_burgers.files.options import TIME_KEYS, ReadOptions
from hdg_burgers.files.reading import format_of
from hdg_burgers.support.errors import InputError

# MATLAB's rows run across all of HDF5's chunks, so an array up to this size is read at once.
_READ_AT_ONCE = 2**30
# An imaginary part below this fraction of the real part is rounding, in single precision too.
_ROUNDING = 1e-6
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def is_real(values: np.ndarray) -> bool:
    """Whether complex values are real but for rounding, as after an inverse Fourier transform."""
    known = values[np.isfinite(values)]
    return bool(np.abs(known.imag).max(initial=0) <= _ROUNDING * np.abs(known.real).max(initial=0))


class ArrayFile(ABC):
    """The arrays as the program that saved them shows them.

    Attributes:
        shapes: The arrays' shapes, by name.
        links: The names that are only links to arrays.
        attributes: The attributes of an HDF5 file's root that our data sets have.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.links: set[str] = set()
        self.attributes: dict[str, Any] = {}
        self._held: dict[str, np.ndarray] = {}

    def read(self, name: str, index: tuple = ()) -> np.ndarray:
        """A part of an array, as doubles."""
        part = np.asarray(self._part(name, index))
        # A part that is zero has nothing to compare its rounding with, but the whole has.
        if part.dtype.kind == "c" and (is_real(part) or is_real(self._part(name, ()))):
            part = part.real
        if part.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {part.dtype} values, not real numbers")
        return part.astype(float)

    def read_times(self, name: str, options: ReadOptions) -> tuple[np.ndarray, str]:
        """An array of times as doubles, and their unit and origin in words if they are dates."""
        stamps = np.asarray(self._part(name, ()))
        if stamps.dtype.kind != "M" and options.date_format != "serial":
            options.refuse(TIME_KEYS, f"{name} holds plain numbers, which are taken as they are")
            return self.read(name), ""
        distinct, firsts, which = np.unique(stamps, return_index=True, return_inverse=True)
        fields = (distinct.astype("M8[us]") if stamps.dtype.kind == "M" else distinct).astype(str)
        order = np.argsort(firsts)
        times = np.empty(len(order))
        # Each counts as a series by itself, since an array's order says nothing of summer time.
        times[order], unit = dates.counted(
            fields[order].tolist(), firsts[order] + 1, order, options
        )
        return times[which].reshape(stamps.shape), unit

    def own_names(self) -> list[str]:
        """The names of the arrays, without any links unless there is nothing else."""
        return [name for name in self.shapes if name not in self.links] or list(self.shapes)

    def _part(self, name: str, index: tuple) -> np.ndarray:
        if name not in self._held:
            self._held[name] = self._whole(name)
        return self._held[name][index]

    @abstractmethod
    def _whole(self, name: str) -> np.ndarray:
        """An array, in memory or mapped from the disk."""


def opened(path: Path) -> ArrayFile:
    """The file, whose format is known by its first bytes. It is read anew once it has changed."""
    status = path.stat()
    return _opened(path.absolute(), (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=1)
def _opened(path: Path, stamp: tuple) -> ArrayFile:
    kinds: dict[str, Any] = {"npy": _Npy, "npz": _Npz, "matlab": _Matlab5, "hdf5": _Hdf5}
    return kinds[format_of(path)](path)


def _numpy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    major, _ = formats.read_magic(file)
    return (formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0)(file)


def _mapped(file: IO[bytes]) -> np.ndarray:
    """The array in NumPy's format that starts at the file's position."""
    shape, is_fortran, dtype = _numpy_header(file)
    if dtype.hasobject:
        raise InputError("it holds Python objects, not real numbers")
    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_fortran else "C")


class _Npy(ArrayFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            self.shapes = {path.stem: _numpy_header(file)[0]}

    def _whole(self, name: str) -> np.ndarray:
        with self._path.open("rb") as file:
            return _mapped(file)


class _Npz(ArrayFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with zipfile.ZipFile(path) as archive:
            for entry in archive.namelist():
                if entry.endswith(".npy"):
                    with archive.open(entry) as file:
                        self.shapes[entry.removesuffix(".npy")] = _numpy_header(file)[0]
        if not self.shapes:
            raise InputError("it is an archive with no NumPy array. Save a sheet as .xlsx or CSV.")

    def _whole(self, name: str) -> np.ndarray:
        with zipfile.ZipFile(self._path) as archive:
            entry = archive.getinfo(f"{name}.npy")
            if entry.compress_type == zipfile.ZIP_STORED:
                return self._in_place(entry)
            with archive.open(entry) as packed, tempfile.TemporaryFile() as unpacked:
                shutil.copyfileobj(packed, unpacked)
                unpacked.seek(0)
                return _mapped(unpacked)

    def _in_place(self, entry: zipfile.ZipInfo) -> np.ndarray:
        with self._path.open("rb") as file:
            # An entry's header ends with the lengths of two fields, which come before its data.
            file.seek(entry.header_offset + 26)
            file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
            return _mapped(file)


class _Matlab5(ArrayFile):
    def __init__(self, path: Path) -> None:
        from scipy.io.matlab import varmats_from_mat, whosmat

        super().__init__(path)
        try:
            listed = whosmat(path)
        except TypeError:
            # SciPy cannot list an object such as a string, so each variable is tried by itself.
            listed = []
            with path.open("rb") as file:
                for _, variable in varmats_from_mat(file):
                    with suppress(TypeError):
                        listed += whosmat(variable)
        self.shapes = {
            name: shape
            for name, shape, kind in listed
            if kind.startswith(_MATLAB_NUMBERS) and name != "__function_workspace__"
        }

    def _whole(self, name: str) -> np.ndarray:
        from scipy.io import loadmat

        return loadmat(self._path, variable_names=[name])[name]


class _Hdf5(ArrayFile):
    """An HDF5 file, which is open only while it is read, so that others may then write to it."""

    def __init__(self, path: Path) -> None:
        import h5py

        super().__init__(path)
        self._transposed: set[str] = set()

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and name[0] != "#" and _holds_numbers(item):
                self.shapes[name] = item.shape
                if "MATLAB_class" in item.attrs:
                    self.shapes[name] = item.shape[::-1]
                    self._transposed.add(name)

        def note_link(name: str, link: Any) -> None:
            item = file.get(name)
            if isinstance(item, h5py.Group) and not isinstance(link, h5py.HardLink):
                item.visititems(lambda inner, each: note(f"{name}/{inner}", each))
            elif name not in self.shapes:
                note(name, item)

        with self._open() as file:
            file.visititems(note)
            own = set(self.shapes)
            file.visititems_links(note_link)
            self.links = self.shapes.keys() - own
            ours = ("format_version", "settings")
            self.attributes = {name: file.attrs[name] for name in ours if name in file.attrs}

    def _part(self, name: str, index: tuple) -> np.ndarray:
        shape = self.shapes[name]
        if name in self._transposed and 8 * np.prod(shape, dtype=float) <= _READ_AT_ONCE:
            return super()._part(name, index)
        with self._open() as file:
            if name not in self._transposed:
                return _unpacked(file[name], index)
            filled = (*index, *[slice(None)] * (len(shape) - len(index)))
            return _unpacked(file[name], filled[::-1]).T

    def _whole(self, name: str) -> np.ndarray:
        with self._open() as file:
            return _unpacked(file[name], ()).T

    def _open(self) -> Any:
        import h5py

        try:
            return h5py.File(self._path, "r", locking=False)
        except OSError:
            # HDF5 refuses that if this process has the file open with its lock.
            return h5py.File(self._path, "r")


def _holds_numbers(array: Any) -> bool:
    """Whether an HDF5 array is more than MATLAB's text or netCDF's placeholder for a dimension."""
    kind, title = (array.attrs.get(key, "") for key in ("MATLAB_class", "NAME"))
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind and (not kind.startswith(_MATLAB_NUMBERS) or "MATLAB_empty" in array.attrs):
        return False
    is_placeholder = "not a netCDF variable" in str(title)
    return not (array.shape is None or is_placeholder or "MATLAB_sparse" in array.parent.attrs)


def _unpacked(array: Any, index: tuple) -> np.ndarray:
    """A part of an HDF5 array, which MATLAB may have made complex or netCDF may have packed."""
    part = np.asarray(array[index])
    if part.dtype.names == ("real", "imag"):
        return part["real"] + 1j * part["imag"]
    attributes = array.attrs
    if part.dtype.kind not in "iuf":
        return part
    marks = [np.ravel(attributes[k]) for k in ("_FillValue", "missing_value") if k in attributes]
    is_missing = np.isin(part, np.concatenate(marks)) if marks else False
    if part.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        part = part.astype(f"u{part.dtype.itemsize}")
    part = np.where(is_missing, np.nan, part.astype(float))
    if "scale_factor" in attributes:
        part *= np.ravel(attributes["scale_factor"])[0]
    if "add_offset" in attributes:
        part += np.ravel(attributes["add_offset"])[0]
    return part
