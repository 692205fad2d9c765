"""A data set's HDF5 file, which a kill at any moment leaves whole.

The file is laid out in full before it takes its name. After that the ranks write bare bytes into
the room of its arrays, a sample's status last, and HDF5's own records are not touched.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.output import files
from hdg_burgers.studies.datasets.layouts import Header, Paths, describe
from hdg_burgers.studies.datasets.variation import Variation
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

FORMAT_VERSION = 1
NOT_DONE = 0
DONE = 1
FAILED = 2
_AT_ONCE = 2**20
_ROUGHNESS_BYTES = 8


class Store(NamedTuple):
    """Where in a file the values, the roughness and the status of the samples start."""

    path: Path
    samples: int
    frames: int
    frame_size: int
    offsets: tuple[int, int, int]

    def write(self, descriptor: int, sample: int, first: int, frames: np.ndarray) -> None:
        """Write some of a sample's frames."""
        _write(descriptor, frames, self._offset(sample, first))

    def finish(self, descriptor: int, samples: np.ndarray, roughness: np.ndarray) -> None:
        """Mark samples as done. Those whose roughness is NaN have failed, and become NaN."""
        for sample, value in zip(samples.tolist(), roughness.astype("<f4"), strict=True):
            has_failed = np.isnan(value[0])
            for frame in range(self.frames if has_failed else 0):
                self.write(descriptor, sample, frame, np.full(self.frame_size, np.nan, "<f4"))
            os.pwrite(descriptor, value.tobytes(), self.offsets[1] + _ROUGHNESS_BYTES * sample)
            os.pwrite(descriptor, bytes([FAILED if has_failed else DONE]), self.offsets[2] + sample)

    def read(self, sample: int, first: int, count: int) -> np.ndarray:
        """Some of a sample's frames."""
        size = count * self.frame_size
        offset = self._offset(sample, first)
        return np.fromfile(self.path, "<f4", size, offset=offset).reshape(count, -1)

    def status(self) -> np.ndarray:
        """That of each sample."""
        return np.fromfile(self.path, np.int8, self.samples, offset=self.offsets[2])

    def roughness(self) -> np.ndarray:
        """That of each sample, in space and in time."""
        values = np.fromfile(self.path, "<f4", 2 * self.samples, offset=self.offsets[1])
        return values.reshape(-1, 2)

    def _offset(self, sample: int, frame: int) -> int:
        return self.offsets[0] + 4 * self.frame_size * (sample * self.frames + frame)


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other runs away from a file. HDF5's own lock is left to those who read it."""
    lock = path.with_name(f"{path.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        if not files.locked(descriptor):
            raise InputError(f"another run is writing to {path}")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)
    finally:
        os.close(descriptor)


def sample_bytes(frames: int, frame_size: int) -> tuple[int, int, int]:
    """The room that a sample's values, its roughness and its status take."""
    return 4 * frames * frame_size, _ROUGHNESS_BYTES, 1


def require_room(path: Path, needed: int) -> None:
    """Refuse a file that the disk cannot take."""
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path} needs {needed / 1e9:,.2f} GB, and the disk has {free / 1e9:,.2f} GB free. "
            "Ask for fewer samples, frames or points."
        )


def existing(path: Path, paths: Paths, settings: Mapping[str, Any]) -> Store:
    """A file to go on with, which must have been made with the same settings."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and needs a newer hdg-burgers"
                )
            _require_same(path, json.loads(file.attrs["settings"]), settings)
            return _store(path, file, paths)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is no data set that can be resumed ({checks.summary(error)})"
        ) from None


def create(
    path: Path,
    layout: tuple[str, Paths],
    header: Header,
    variation: Variation,
    texts: Mapping[str, str],
    earlier: Store | None,
) -> Store:
    """Lay out a file, with the samples of an earlier one if there is one, and give it its name."""
    import h5py

    name, paths = layout
    count = header.samples
    draft = files.draft_of(path)
    try:
        with files.naming(path), h5py.File(draft, "w", locking=False) as file:
            _reserve(file, paths.values, (count, len(header.times), *header.shape), "<f4")
            _reserve(file, "roughness", (count, 2), "<f4")
            _reserve(file, "status", (count,), "i1")
            group = file.require_group(paths.parameters)
            for first in range(0, count, _AT_ONCE):
                part = slice(first, min(first + _AT_ONCE, count))
                file["status"][part] = file["roughness"][part] = NOT_DONE
                for key, values in variation.values(np.arange(part.start, part.stop)).items():
                    group.require_dataset(key, (count,), float if name == "pdebench" else "f4")[
                        part
                    ] = values
            describe(file, name, paths, header)
            file.attrs.update(texts, format_version=FORMAT_VERSION, estimated_error=np.nan)
            store = _store(draft, file, paths)
        if earlier:
            _copy(earlier, store)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return store._replace(path=path)


def note_error(path: Path, error: float | None = None) -> float:
    """The file's estimated error, after it is set if one is given."""
    import h5py

    with h5py.File(path, "r" if error is None else "r+", locking=False) as file:
        if error is not None:
            file.attrs.modify("estimated_error", error)
        return float(file.attrs["estimated_error"])


def _reserve(file: Any, path: str, shape: tuple[int, ...], kind: str) -> None:
    from h5py import h5d, h5p

    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5d.FILL_TIME_NEVER)
    file.create_dataset(path, shape, kind, dcpl=properties)


def _store(path: Path, file: Any, paths: Paths) -> Store:
    values, roughness, status = (
        file[name].id.get_offset() for name in (paths.values, "roughness", "status")
    )
    if None in (values, roughness, status):
        raise InputError(f"{path} has been repacked, so it cannot be resumed")
    samples, frames, *shape = file[paths.values].shape
    return Store(path, samples, frames, prod(shape), (values, roughness, status))


def _copy(old: Store, new: Store) -> None:
    sizes = sample_bytes(old.frames, old.frame_size)
    with files.naming(old.path), old.path.open("rb") as source, new.path.open("r+b") as target:
        for start, place, each in zip(old.offsets, new.offsets, sizes, strict=True):
            source.seek(start)
            target.seek(place)
            for left in range(each * old.samples, 0, -16 * _AT_ONCE):
                target.write(source.read(min(left, 16 * _AT_ONCE)))
        files.sync(target)


def _write(descriptor: int, array: np.ndarray, offset: int) -> None:
    data = array.reshape(-1).view(np.uint8).data
    while len(data):
        written = os.pwrite(descriptor, data, offset)
        data = data[written:]
        offset = offset + written


def _require_same(path: Path, stored: Any, wanted: Any, name: str = "") -> None:
    """Keys that a later release adds are not in an older file, and have their defaults there."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored.keys() | (
            wanted.keys() if "." in name or name in _OPEN_TABLES else set()
        ):
            _require_same(path, stored.get(key), wanted.get(key), f"{name}.{key}".lstrip("."))
    elif stored != wanted:
        raise InputError(
            f"{path} was made with {name} = {checks.shown(stored)}, and this case has "
            f"{checks.shown(wanted)}. Choose another file, or replace it with --overwrite."
        )


_OPEN_TABLES = ("parameters", "boundary", "time")
