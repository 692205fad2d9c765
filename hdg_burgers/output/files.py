"""Writing files so that a crash or a full disk leaves the old ones whole."""

import errno
import fcntl
import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f"{path.name}.partial")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Add the file's name to errors, such as a full disk, that come without one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def locked(descriptor: int) -> bool:
    """Take a lock, and say if that worked. The ranks of a killed run get two seconds to go."""
    for _ in range(20):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
            continue
        except OSError:
            pass  # Some network file systems have no locks.
        return True
    return False


def sync(file: BinaryIO | io.FileIO) -> None:
    """Push a file's contents to the disk."""
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    draft = draft_of(path)
    try:
        with naming(path), draft.open("wb") as file:
            yield file
            sync(file)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def insert(path: Path, text: bytes, closing: bytes) -> None:
    """Put text before a file's closing bytes, in one write, so that a kill leaves it whole."""
    with naming(path), path.open("r+b", buffering=0) as file:
        size = file.seek(-len(closing), os.SEEK_END) + len(closing)
        if file.write(text + closing) < len(text + closing):
            file.truncate(size)
            os.pwrite(file.fileno(), closing, size - len(closing))
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
