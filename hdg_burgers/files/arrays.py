"""The named arrays in a NumPy, MATLAB or HDF5 file, of which a row can be read without the rest."""

import shutil
import struct
import tempfile
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
# MATLAB's rows run across all of HDF5's chunks, so an array up to this size is read at once.
_READ_AT_ONCE = 2**30
_FAILURES = (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile, zlib.error)


@contextmanager
def reading(key: str, path: Path) -> Iterator[None]:
    """Put the file's name, and the key that names it, into any complaint about it."""
    try:
        yield
    except InputError as error:
        kind = BadValue if isinstance(error, BadValue) else InputError
        raise kind(f"{key} {path} cannot be used: {error}") from None
    except _FAILURES as error:
        reason = checks.summary(error) if path.exists() else "it does not exist"
        raise InputError(f"{key} {path} cannot be read: {reason}") from None


class ArrayFile(ABC):
    """The arrays as the program that saved them shows them.

    Attributes:
        shapes: The arrays' shapes, by name.
        attributes: The attributes of an HDF5 file's root that our data sets have.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.attributes: dict[str, Any] = {}
        self._held: dict[str, np.ndarray] = {}

    def read(self, name: str, index: tuple = ()) -> np.ndarray:
        """A part of an array, as doubles."""
        part = np.asarray(self._part(name, index))
        if part.dtype.kind == "c" and not part.imag.any():
            part = part.real
        if part.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {part.dtype} values, not real numbers")
        return part.astype(float)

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
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        return _Npy(path)
    if start.startswith(b"PK"):
        return _Npz(path)
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return _Matlab5(path)
    import h5py

    if h5py.is_hdf5(path):
        return _Hdf5(path)
    raise InputError(
        "it is not a NumPy (.npy, .npz), MATLAB (5 to 7.3) or HDF5 file, and its name does not "
        f"end as that of a CSV file does ({', '.join(TEXT_SUFFIXES)})"
    )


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
            raise InputError("it is an archive with no NumPy array. Save a spreadsheet as CSV.")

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
        from scipy.io import whosmat

        super().__init__(path)
        others = ("char", "cell", "struct", "sparse", "object", "function", "opaque")
        self.shapes = {name: shape for name, shape, kind in whosmat(path) if kind not in others}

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
            if isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
                self.shapes[name] = item.shape
                if "MATLAB_class" in item.attrs:
                    self.shapes[name] = item.shape[::-1]
                    self._transposed.add(name)

        with self._open() as file:
            file.visititems(note)
            ours = ("format_version", "settings")
            self.attributes = {name: file.attrs[name] for name in ours if name in file.attrs}

    def _part(self, name: str, index: tuple) -> np.ndarray:
        shape = self.shapes[name]
        if name in self._transposed and 8 * np.prod(shape, dtype=float) <= _READ_AT_ONCE:
            return super()._part(name, index)
        with self._open() as file:
            if name not in self._transposed:
                return file[name][index]
            filled = (*index, *[slice(None)] * (len(shape) - len(index)))
            return file[name][filled[::-1]].T

    def _whole(self, name: str) -> np.ndarray:
        with self._open() as file:
            return file[name][()].T

    def _open(self) -> Any:
        import h5py

        try:
            return h5py.File(self._path, "r", locking=False)
        except OSError:
            # HDF5 refuses that if this process has the file open with its lock.
            return h5py.File(self._path, "r")
