"""Runs a draw's program, and collects its answer."""

import tempfile
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from hdg_burgers import InputError, SolveError
from judge.draws import NOISE_INTERVAL
from judge.formulas import evaluate
from judge.scripts import noise_script, script_of


@dataclass
class Refusal:
    """The package raised one of its own errors, or warned that a sample had failed."""

    message: str


@dataclass
class Answer:
    """What the package returned.

    Attributes:
        u: The values, in the shape (samples, frames, points).
        gradient: The functional's derivative by the varied parameter, if one was asked for.
        warnings: The messages of the package's own warnings.
    """

    u: np.ndarray
    gradient: float | None
    warnings: list[str]


def answer_to(draw, comm, folder):
    """The package's answer or refusal, on every rank. The ranks must share the folder."""
    own_folder = comm.bcast(tempfile.mkdtemp(dir=folder) if comm.rank == 0 else None)
    names = {"comm": comm, "folder": Path(own_folder)}
    try:
        with warnings.catch_warnings(record=True, action="always") as seen:
            exec(compile(script_of(draw), f"draw {draw.seed}", "exec"), names)
    except (InputError, SolveError) as error:
        return Refusal(str(error))
    ours = [each for each in seen if each.category.__module__.startswith("hdg_burgers")]
    messages = comm.bcast([str(each.message) for each in ours])
    if messages and np.any(names.get("status", 1) != 1):
        return Refusal(messages[-1])
    return Answer(np.asarray(names["u"], float), names.get("gradient"), messages)


def noise_terms(draw):
    """A draw's noise, as a list of source terms: pairs of formulas in x and in t.

    The random numbers are the package's own, so they are read from a run with nothing but noise.
    """
    if draw.noise is None:
        return []
    intervals = int(draw.duration / NOISE_INTERVAL) + 1
    return _noise_terms(noise_script(draw.origin, draw.start, intervals, draw.noise, draw.sample))


@cache
def _noise_terms(script):
    names = {}
    with warnings.catch_warnings(action="ignore"):
        exec(script, names)
    x = names["points"] - np.floor(names["points"][0])
    modes = ["1", "sin(2*pi*x)", "cos(2*pi*x)", "sin(4*pi*x)", "cos(4*pi*x)"]
    basis = np.transpose([evaluate(mode, {}, x=x) for mode in modes])
    terms = []
    for number, increment in enumerate(np.diff(names["integrals"], axis=0)):
        sizes = np.linalg.lstsq(basis, increment / NOISE_INTERVAL)[0]
        shape = " + ".join(f"{size:.8f}*{mode}" for size, mode in zip(sizes, modes, strict=True))
        middle = (number + 0.5) * NOISE_INTERVAL
        terms.append((shape, f"(abs(t - {middle}) < {NOISE_INTERVAL / 2})"))
    return terms
