"""Lays a data set's file out in full, and carries an earlier one over into it."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.output import files
from hdg_burgers.studies.datasets.layouts import Contents, Paths, describe
from hdg_burgers.studies.datasets.store import (
    FORMAT_VERSION,
    NOT_DONE,
    Store,
    sample_bytes,
    store_in,
)
from hdg_burgers.studies.datasets.variation import Variation

_AT_ONCE = 2**20
# In an extension these attributes are renewed. Any other may be the user's, and is kept.
_RENEWED = {"case", "settings", "inputs", "versions", "estimated_error", "n_trajectories"}
_RENEWED |= {"time_varying", "DIMENSION_LIST", "REFERENCE_LIST"}


def create(
    path: Path,
    paths: Paths,
    header: Contents,
    variation: Variation,
    texts: Mapping[str, str],
    earlier: Store | None,
) -> Store:
    """Make the file under another name, and give it its own once it is whole."""
    draft = files.draft_of(path)
    try:
        with files.naming(path):
            with _new_file(draft) as file:
                _lay_out(file, paths, header, variation)
                file.attrs.update(texts, format_version=FORMAT_VERSION, estimated_error=np.nan)
                if earlier:
                    _carry_over(earlier.path, file, keeps_name=header.name is None)
                store = store_in(draft, file, paths)
            if earlier:
                _copy_samples(earlier, store)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return store._replace(path=path)


class _PatientFile(io.FileIO):
    """Keeps its first error for later. h5py would print it again for every object it closes."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while len(left) and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def _new_file(path: Path) -> Iterator[Any]:
    import h5py

    with _PatientFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure
        files.sync(raw)


def _lay_out(file: Any, paths: Paths, header: Contents, variation: Variation) -> None:
    count = header.samples
    _reserve(file, paths.values, (count, len(header.times), *header.shape), "<f4")
    _reserve(file, "roughness", (count, 2), "<f4")
    _reserve(file, "status", (count,), "i1")
    if header.has_errors:
        _reserve(file, "error", (count,), "<f8")
    group = file.require_group(paths.parameters)
    for first in range(0, count, _AT_ONCE):
        part = slice(first, min(first + _AT_ONCE, count))
        file["status"][part] = NOT_DONE
        file["roughness"][part] = 0.0
        if header.has_errors:
            file["error"][part] = np.nan
        for name, values in variation.values(np.arange(part.start, part.stop)).items():
            array = group.require_dataset(paths.name_of(name), (count,), paths.parameter_type)
            array[part] = values
    describe(file, paths, header)


def _reserve(file: Any, path: str, shape: tuple[int, ...], kind: str) -> None:
    from h5py import h5d, h5p

    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5d.FILL_TIME_NEVER)
    file.create_dataset(path, shape, kind, dcpl=properties)


def _carry_over(path: Path, new: Any, keeps_name: bool) -> None:
    """Copy whatever a user has added to the earlier file."""
    import h5py

    renewed = _RENEWED if keeps_name else _RENEWED | {"dataset_name"}

    def merge(old: Any, target: Any) -> None:
        for name in old.attrs.keys() - renewed:
            target.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)
        for name in old if isinstance(old, h5py.Group) else ():
            link = old.get(name, getlink=True)
            if name in target:
                merge(old[name], target[name])
            elif isinstance(link, h5py.HardLink):
                old.copy(name, target)
            else:
                target[name] = link

    def note_scales(name: str, old: Any) -> None:
        """HDF5 joins an array to its axes by addresses, which do not survive a copy."""
        for attribute in {"DIMENSION_LIST", "REFERENCE_LIST"} & new[name].attrs.keys():
            del new[name].attrs[attribute]
        for axis, scales in enumerate(old.dims if isinstance(old, h5py.Dataset) else ()):
            attachments.extend((name, axis, scale.name) for scale in scales.values())

    attachments: list[tuple[str, int, str]] = []
    with h5py.File(path, "r", locking=False) as earlier:
        merge(earlier, new)
        earlier.visititems(note_scales)
    for name, axis, scale in attachments:
        new[name].dims[axis].attach_scale(new[scale])


def _copy_samples(old: Store, new: Store) -> None:
    sizes = sample_bytes(old.frames, old.frame_size)
    with old.path.open("rb") as source, new.path.open("r+b") as target:
        for start, place, each in zip(old.offsets, new.offsets, sizes, strict=False):
            source.seek(start)
            target.seek(place)
            for left in range(each * old.samples, 0, -16 * _AT_ONCE):
                target.write(source.read(min(left, 16 * _AT_ONCE)))
        files.sync(target)
