"""The readers' common parts: the formats, a file's name in messages, and a note on the reading."""

import logging
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np

from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

KNOWN_FORMATS = "NumPy (.npy, .npz), MATLAB (5 to 7.3), HDF5, netCDF-4, .xlsx and CSV files"
_LOG = logging.getLogger("hdg_burgers.files")
_FAILURES = (
    OSError,
    ValueError,
    EOFError,
    KeyError,
    TypeError,
    zipfile.BadZipFile,
    zlib.error,
    OverflowError,
)
_MOST_NOTED = 8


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


def format_of(path: Path) -> str:
    """A file's format by its content: npy, npz, matlab, hdf5, xlsx or text."""
    with path.open("rb") as file:
        start = file.read(128)
        if start.startswith(b"\x93NUMPY"):
            return "npy"
        if start.startswith((b"PK\3\4", b"PK\5\6")):
            with zipfile.ZipFile(file) as archive:
                return "xlsx" if any(n.startswith("xl/") for n in archive.namelist()) else "npz"
        if start[124:] in (b"\0\1IM", b"\1\0MI"):
            return "matlab"
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("it is an old or a locked spreadsheet. Save it as .xlsx or as CSV.")
        if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
            raise InputError("it is a classic netCDF file. Convert it to netCDF-4.")
        # HDF5's signature is at the start, or after a user's block of 512 bytes times a power of 2.
        for offset in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return "hdf5"
    return "text"


def holds_columns(path: Path) -> bool:
    """Whether a file holds a table of columns, and not named arrays."""
    return format_of(path) in ("text", "xlsx")


def note_read(
    path: Path, extent: str, arrays: Mapping[str, np.ndarray], time_unit: str = ""
) -> None:
    """Log one line about a file, on the first rank: its extent, and the range of each array."""
    if MPI.COMM_WORLD.rank or not _LOG.isEnabledFor(logging.INFO):
        return
    ranges = []
    for name, array in arrays.items():
        known = array[~np.isnan(array)]
        span = f"from {known.min():.10g} to {known.max():.10g}" if known.size else "empty"
        ranges.append(f"{name} {span} {time_unit if name == 't' else ''}".strip())
    if len(ranges) > _MOST_NOTED:
        ranges[_MOST_NOTED - 1 :] = [f"and {len(ranges) - _MOST_NOTED + 1} more"]
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    _LOG.info("read %s: %s", shown, "; ".join([extent, *ranges]))
