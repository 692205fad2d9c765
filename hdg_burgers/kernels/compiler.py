"""Compiles C at run time, into a cache that jobs and machines can share."""

import ctypes
import fcntl
import hashlib
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from hdg_burgers.kernels.folders import usual_folder, writable_folder
from hdg_burgers.support import environment
from hdg_burgers.support.errors import InputError

_SOURCES = Path(__file__).parent


@cache
def processor() -> str:
    """The CPU's model and instruction sets, which code built for it may rely on."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as info:
        first_core = info.read(16384).partition("\n\n")[0].splitlines()
        telling = ("model name", "flags", "Features", "CPU part")
        return " ".join(line for line in first_core if line.startswith(telling))
    with suppress(OSError):  # macOS
        brand = subprocess.run(["sysctl", "-n", "machdep.cpu.brand_string"], capture_output=True)
        if brand.stdout:
            return f"{platform.machine()} {brand.stdout.decode(errors='replace').strip()}"
    return f"{platform.machine()} {platform.node()}"


LANES = 8 if "avx512f" in processor() else 4
_FLAGS = [
    "-std=gnu11",
    "-shared",
    "-fPIC",
    # Whatever CC says, NaNs must exist and sums must keep their order.
    "-fno-fast-math",
    "-fno-finite-math-only",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-ffp-contract=fast",
    "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native",
    f"-DLANES={LANES}",
]


# These would also link code that makes the whole process flush tiny numbers to zero.
_UNSAFE_FLAGS = ("-Ofast", "-ffast-math", "-funsafe-math-optimizations")


@cache
def _toolchain() -> str:
    """Everything that shapes a library, apart from its own source and the CPU."""
    digest = hashlib.sha256(repr((_FLAGS, platform.libc_ver())).encode())
    headers = ("lanes.h", "calls.h", "declarations.py")
    generators = ("printer.py", "tensors.py", "codegen.py", "../model/special.py")
    for name in (*headers, *generators):
        digest.update((_SOURCES / name).read_bytes())
    return digest.hexdigest()


@cache
def _compiler_key(*environment_variables: str | None) -> str:
    path, *options = environment.compiler()
    binary = Path(path).resolve()
    return hashlib.sha256(repr((binary, binary.stat().st_size, options)).encode()).hexdigest()[:8]


def _library_for(key: str, folder: Path) -> Path:
    """Each compiler has its own libraries. A node that has none takes those of any."""
    chosen = os.environ.get("CC")
    try:
        return folder / f"{key}-{_compiler_key(chosen, os.environ.get('PATH'))}.so"
    except InputError:
        for library in () if chosen else folder.glob(f"{key}-*.so"):
            return library
        raise


def load(identity: str, source: Callable[[], str], hot: bool) -> ctypes.PyDLL:
    """Load a library, compiling it first if the cache lacks it.

    Args:
        identity: Text that changes whenever the source would.
        source: Generates the C source. It is called only on a cache miss.
        hot: Whether the code runs at every step, and so repays a slower compilation.
    """
    key = hashlib.sha256(repr((identity, hot, processor(), _toolchain())).encode()).hexdigest()
    # PyDLL keeps the GIL, which guards the kernels' static work arrays.
    with suppress(OSError, InputError):
        return ctypes.PyDLL(str(_library_for(key[:32], usual_folder()).absolute()))
    library = usual_folder() / key
    try:
        library = _library_for(key[:32], writable_folder())
        with library.with_suffix(".lock").open("w") as lock:
            # The lock dies with its process, and only saves work: the rename is what is safe.
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(OSError):
                return ctypes.PyDLL(str(library))
            _compile(source(), library, "-O3" if hot else "-O1")
        return ctypes.PyDLL(str(library))
    except OSError as error:
        raise InputError(
            f"the kernel cache {library.parent} cannot be used ({error}). "
            "Set HDG_BURGERS_CACHE to a writable folder."
        ) from None


def _compile(source: str, library: Path, optimisation: str) -> None:
    compiler = environment.compiler()
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        text = Path(scratch, "kernel.c")
        built = Path(scratch, "kernel.so")
        text.write_text(source, encoding="utf-8")
        options = [*_FLAGS, optimisation, f"-I{_SOURCES}", f"-o{built}"]
        safe = [word for word in compiler if word not in _UNSAFE_FLAGS]
        command = [*safe, *options, str(text), "-lm"]
        # Its own session keeps a Ctrl-C meant for the run from reaching the compiler.
        outcome = subprocess.run(
            command, capture_output=True, text=True, errors="replace", start_new_session=True
        )
        if outcome.returncode:
            raise InputError(f"the C compiler {compiler[0]} failed: {outcome.stderr[:1000]}")
        with built.open("rb") as file:
            os.fsync(file.fileno())
        built.replace(library)
