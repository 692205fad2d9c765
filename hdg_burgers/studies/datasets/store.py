"""A data set's HDF5 file, which a kill at any moment leaves whole.

The file is laid out in full before it takes its name. After that the ranks write bare bytes into
the room of its arrays, a sample's status last, and HDF5's own records are not touched.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.output import files
from hdg_burgers.studies.datasets.layouts import Paths
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

FORMAT_VERSION = 1
NOT_DONE = 0
DONE = 1
FAILED = 2
_ROUGHNESS_BYTES = 8
_ERROR_BYTES = 8


class Store(NamedTuple):
    """Where in a file the samples' values, roughness and status start, and any errors."""

    path: Path
    samples: int
    frames: int
    frame_size: int
    offsets: tuple[int, ...]

    @property
    def has_errors(self) -> bool:
        """Whether each sample has its own estimated error, as in a set with an accuracy."""
        return len(self.offsets) > 3

    def read(self, sample: int, first: int, count: int) -> np.ndarray:
        """Some of a sample's frames."""
        size = count * self.frame_size
        offset = self.offset(sample, first)
        return np.fromfile(self.path, "<f4", size, offset=offset).reshape(count, -1)

    def status(self) -> np.ndarray:
        """Each sample's status."""
        return np.fromfile(self.path, np.int8, self.samples, offset=self.offsets[2])

    def roughness(self) -> np.ndarray:
        """Each sample's roughness, in space and in time."""
        values = np.fromfile(self.path, "<f4", 2 * self.samples, offset=self.offsets[1])
        return values.reshape(-1, 2)

    def errors(self) -> np.ndarray:
        """Each sample's estimated error, in a set with an accuracy."""
        return np.fromfile(self.path, "<f8", self.samples, offset=self.offsets[3])

    def offset(self, sample: int, frame: int) -> int:
        """Where a frame starts."""
        return self.offsets[0] + 4 * self.frame_size * (sample * self.frames + frame)


class Writer:
    """One rank's writes into a store.

    NFS sends whole pages, so a node could undo another's write to the neighbouring bytes. Under a
    lock, a node first drops what it has cached, and sends its changes before it lets go.
    """

    def __init__(self, store: Store, descriptor: int, has_company: bool) -> None:
        self._store = store
        self._descriptor = descriptor
        self._has_company = has_company

    def write(self, sample: int, first: int, frames: np.ndarray) -> None:
        """Write some of a sample's frames."""
        with self._locked():
            self._put(frames, self._store.offset(sample, first))

    def finish(self, samples: np.ndarray, roughness: np.ndarray, errors: np.ndarray | None) -> None:
        """Mark samples as done. Those whose roughness is NaN have failed, and become NaN."""
        store = self._store
        has_failed = np.isnan(roughness[:, 0])
        for sample in samples[has_failed].tolist():
            for frame in range(store.frames):
                self.write(sample, frame, np.full(store.frame_size, np.nan, "<f4"))
        statuses = np.where(has_failed, FAILED, DONE).astype(np.int8)[:, None]
        with self._locked():
            for place, sample in enumerate(samples.tolist()):
                rough = roughness[place].astype("<f4")
                self._put(rough, store.offsets[1] + _ROUGHNESS_BYTES * sample)
                if errors is not None:
                    error = errors[[place]].astype("<f8")
                    self._put(error, store.offsets[3] + _ERROR_BYTES * sample)
                self._put(statuses[place], store.offsets[2] + sample)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if self._has_company:
            try:
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX)
            except OSError:
                # Some cluster file systems have no locks, and keep the nodes coherent themselves.
                self._has_company = False
        try:
            yield
        finally:
            if self._has_company:
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN)

    def _put(self, array: np.ndarray, offset: int) -> None:
        data = array.reshape(-1).view(np.uint8).data
        while len(data):
            written = os.pwrite(self._descriptor, data, offset)
            data = data[written:]
            offset += written


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other runs away from a file. HDF5's own lock is left to those who read it."""
    lock = path.with_name(f"{path.name}.lock")
    descriptor = _holding(lock, path)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
        os.close(descriptor)


def _holding(lock: Path, path: Path) -> int:
    """A descriptor that has the lock on the file which now has the lock's name."""
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None
        if not files.locked(descriptor):
            os.close(descriptor)
            raise InputError(f"another run is writing to {path}")
        # The run that we waited for has removed its file, and a third may have made a new one.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def sample_bytes(frames: int, frame_size: int) -> tuple[int, ...]:
    """The room that a sample's values, its roughness, its status and its error take."""
    return 4 * frames * frame_size, _ROUGHNESS_BYTES, 1, _ERROR_BYTES


def require_room(path: Path, needed: int) -> None:
    """Refuse a file that the disk cannot take."""
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path} needs {needed / 1e9:,.2f} GB, and the disk has {free / 1e9:,.2f} GB free. "
            "Ask for fewer samples, frames or points."
        )


def existing(path: Path, paths: Paths, check: Callable[[dict[str, str], int], None]) -> Store:
    """A file to go on with. `check` gets its attributes that are text, and its size."""
    import h5py

    _require_closed(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and needs a newer hdg-burgers"
                )
            texts = {
                name: file.attrs[name] for name in ("settings", "inputs") if name in file.attrs
            }
            check(texts, len(file["status"]))
            return store_in(path, file, paths)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is no data set that can be resumed ({checks.summary(error)})"
        ) from None


def _require_closed(path: Path) -> None:
    """HDF5 would go on showing its old contents, and might write them back."""
    from h5py import h5f

    for identifier in h5f.get_obj_ids(types=h5f.OBJ_FILE):
        with suppress(OSError):
            if path.samefile(os.fsdecode(identifier.name)):
                raise InputError(f"{path} is open in this process. Close it in h5py first.")


def note_error(path: Path, error: float | None = None) -> float:
    """The file's estimated error, after it is set if one is given."""
    import h5py

    with h5py.File(path, "r" if error is None else "r+", locking=False) as file:
        if error is not None:
            file.attrs.modify("estimated_error", error)
        return float(file.attrs["estimated_error"])


def store_in(path: Path, file: Any, paths: Paths) -> Store:
    """The store that an open HDF5 file holds."""
    has_accuracy = "accuracy" in json.loads(file.attrs["settings"])["dataset"]
    names = [paths.values, "roughness", "status", *(["error"] if has_accuracy else [])]
    offsets = tuple(file[name].id.get_offset() for name in names)
    if None in offsets:
        raise InputError(f"{path} has been repacked, so it cannot be resumed")
    samples, frames, *shape = file[paths.values].shape
    return Store(path, samples, frames, prod(shape), offsets)
