"""Prepared calls that move values to where an explicit stage looks for them."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hdg_burgers.kernels import compiler


@cache
def _library() -> ctypes.PyDLL:
    return compiler.load_file("transfers.c", {"take": "p", "project": "p"})


def take(out: np.ndarray, values: np.ndarray, index: np.ndarray) -> Callable[[], object]:
    """Sets out = values[index]."""
    return compiler.prepared(_library().take, index.size, index, values, out)


def project(*arguments: Any) -> Callable[[], object]:
    """Projects data onto facets, and notes its range. transfers.c lists the arguments."""
    return compiler.prepared(_library().project, *arguments)
