"""Keeping the ranks in step when only some of them fail."""

import inspect
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from hdg_burgers.support.errors import InputError, SolveError

SQUARES_UNDERFLOW = 1e-125
Result = TypeVar("Result")
_SHARED = (InputError, SolveError, OSError, MemoryError, Warning)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if not comm.allreduce(failure is not None, MPI.LOR):
        return
    portable = failure
    if failure is not None and not isinstance(failure, _SHARED):
        portable = RuntimeError(f"rank {comm.rank} failed: {failure!r}")
    first = next(error for error in comm.allgather(portable) if error is not None)
    raise failure or first


def on_root(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Do something on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def one_blas_thread() -> AbstractContextManager:
    """Keep BLAS's threads from fighting the ranks for cores, unless the user set their number."""
    if "OMP_NUM_THREADS" in os.environ:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def reduced(comm: MPI.Comm, values: ArrayLike, operation: MPI.Op = MPI.SUM) -> np.ndarray:
    """Combine a few numbers across the ranks."""
    combined = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, combined, operation)
    return combined


def global_range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value on any rank."""
    local = [-values.min(initial=np.inf), values.max(initial=-np.inf)]
    negated_least, greatest = reduced(comm, local, MPI.MAX).tolist()
    return -negated_least, greatest


def routed(comm: MPI.Comm, ranks: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Send each row of the arrays to its rank, and return the rows received, by sender."""
    if comm.size == 1:
        return list(arrays)
    order = np.argsort(ranks, kind="stable")
    parts = np.split(order, np.searchsorted(ranks[order], np.arange(1, comm.size)))
    return [np.concatenate(comm.alltoall([array[part] for part in parts])) for array in arrays]


def warn(comm: MPI.Comm, message: str, category: type[Warning]) -> None:
    """Warn on rank 0, at the user's line. If warnings are errors, every rank raises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("hdg_burgers.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    on_root(comm, partial(warnings.warn, message, category, level + 1))


def norms(comm: MPI.Comm, *vectors: np.ndarray) -> list[float]:
    """The Euclidean norms of distributed vectors, however small their entries are."""
    squares = reduced(comm, [vector @ vector for vector in vectors]).tolist()
    if not any(square < SQUARES_UNDERFLOW**2 for square in squares):
        return [math.sqrt(square) for square in squares]
    maxima = reduced(comm, [np.abs(vector).max(initial=0.0) for vector in vectors], MPI.MAX)
    scaled = [vector / (maximum or 1.0) for vector, maximum in zip(vectors, maxima, strict=True)]
    return (maxima * np.sqrt(reduced(comm, [vector @ vector for vector in scaled]))).tolist()
