"""The folders in which compiled kernels are kept."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def usual_folder() -> Path:
    """The folder that the user chose, or else ours in the user's cache."""
    if chosen := os.environ.get("HDG_BURGERS_CACHE"):
        return Path(chosen).absolute()
    # Unlike Path's, this expansion does not fail for a user who has no home.
    home = os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache")  # noqa: PTH111
    return Path(home, "hdg_burgers")


def writable_folder() -> Path:
    """Where new kernels go: the usual folder, or a private one if that cannot be written to."""
    folder = usual_folder()
    with suppress(OSError):
        if folder.is_absolute():
            folder.mkdir(parents=True, exist_ok=True)
    is_writable = folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)
    # A folder that the user named and that does not exist is a mistake, and is reported.
    is_mistake = bool(os.environ.get("HDG_BURGERS_CACHE")) and not folder.is_dir()
    return folder if is_writable or is_mistake else _private_folder(tempfile.gettempdir())


@cache
def _private_folder(parent: str) -> Path:
    """A folder that nobody else can write to, since the libraries in it get loaded."""
    folder = Path(parent, f"hdg_burgers-{os.geteuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
        if is_own and stat.S_IMODE(status.st_mode) == 0o700:
            return folder
    for_this_process = tempfile.mkdtemp(prefix="hdg_burgers-", dir=parent)
    atexit.register(shutil.rmtree, for_this_process, ignore_errors=True)
    return Path(for_this_process)
