"""Opens an array in a .npy, .npz or HDF5 file, so that one row can be read without the rest."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


@contextmanager
def opened(file: str | os.PathLike, name: str | None) -> Iterator[Any]:
    """The array. It has a shape and a dtype, and gives rows by their index."""
    path = Path(file)
    try:
        with ExitStack() as stack:
            array = _open(path, name, stack)
            if array.dtype.kind not in "biuf":
                raise InputError(f"it holds {array.dtype} values, not real numbers")
            yield array
    except InputError as error:
        raise InputError(f"initial.file {path} cannot be used: {error}") from None
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        reason = checks.summary(error) if path.exists() else "it does not exist"
        raise InputError(f"initial.file {path} cannot be read: {reason}") from None


def _open(path: Path, name: str | None, stack: ExitStack) -> Any:
    if path.suffix.lower() == ".npy":
        return _Stream(stack.enter_context(path.open("rb")))
    if path.suffix.lower() == ".npz":
        archive = stack.enter_context(zipfile.ZipFile(path))
        chosen = _chosen(name, [entry.removesuffix(".npy") for entry in archive.namelist()])
        return _Stream(stack.enter_context(archive.open(f"{chosen}.npy")))
    import h5py

    file = stack.enter_context(h5py.File(path, "r", locking=False))
    names = []
    file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
    return file[_chosen(name and name.lstrip("/"), names)]


def _chosen(name: str | None, names: list[str]) -> str:
    if name is None:
        name = "tensor" if "tensor" in names or len(names) != 1 else names[0]
    if name not in names:
        raise InputError(f"say which array with initial.name. {checks.alternatives(name, names)}")
    return name


class _Stream:
    """An array in NumPy's own format."""

    def __init__(self, file: IO[bytes]) -> None:
        major, _ = np.lib.format.read_magic(file)
        formats = np.lib.format
        read = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        self.shape, self._is_transposed, self.dtype = read(file)
        self._file = file
        self._start = file.tell()

    def __getitem__(self, index: tuple[int, ...]) -> np.ndarray:
        if self._is_transposed or not index:
            return self._read(0, self.shape, "F" if self._is_transposed else "C")[index]
        return self._read(index[0] * prod(self.shape[1:]), self.shape[1:], "C")[index[1:]]

    def _read(self, first: int, shape: tuple[int, ...], order: Any) -> np.ndarray:
        self._file.seek(self._start + first * self.dtype.itemsize)
        data = self._file.read(prod(shape) * self.dtype.itemsize)
        return np.frombuffer(data, self.dtype).reshape(shape, order=order)
