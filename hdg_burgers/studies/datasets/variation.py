"""The parameters that differ from sample to sample."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hdg_burgers.model import formula
from hdg_burgers.model.formula import mentions
from hdg_burgers.model.problem import Problem
from hdg_burgers.model.table import Table, numbers_among
from hdg_burgers.support import checks, random
from hdg_burgers.support.errors import BadValue, InputError

_LAWS = ("uniform", "loguniform", "normal", "integers", "values")
_VISCOSITY = ("nu", "viscosity")


class Variation:
    """Sample i depends on the seed and on i alone.

    Attributes:
        names: The varied parameters. "nu" and "viscosity" stand for the viscosity itself.
    """

    def __init__(self, vary: Any, seed: Any) -> None:
        self._seed = checks.integer("seed", seed, least=0, most=2**63 - 1)
        checks.instance("vary", vary, Mapping)
        self._laws = {name: _checked(f"vary.{name}", law) for name, law in vary.items()}
        self.names = list(self._laws)
        for name in self.names:
            if name != "nu":
                formula.require_parameter_name(f"vary.{name}", name)

    def values(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """Each varied parameter, for some samples."""
        return {name: self._drawn(name, samples) for name in self.names}

    def parameters(self, sample: int) -> dict[str, float]:
        """One sample's values, as a problem takes them."""
        values = self.values(np.array([sample]))
        return {name: float(each[0]) for name, each in values.items() if name != "nu"}

    def require_applicable(self, problem: Problem) -> None:
        """Refuse a law that would silently replace a table or a viscosity's formula."""
        for name in self.names:
            is_table = isinstance(problem.parameters.get(name), Table)
            is_formula = problem.has_varying_viscosity and not mentions(problem.viscosity, name)
            if is_table or name in _VISCOSITY and is_formula:
                what = "a table" if is_table else "a viscosity that varies"
                raise InputError(f"vary.{name} cannot replace {what}. Vary a factor of it instead.")

    def varies_viscosity(self, problem: Problem) -> bool:
        """Whether ν differs from sample to sample."""
        return any(name in _VISCOSITY or mentions(problem.viscosity, name) for name in self.names)

    def viscosities(self, problem: Problem, samples: np.ndarray) -> np.ndarray:
        """ν for some samples. It is NaN where its formula has no value, and 1 if it varies."""
        if problem.has_varying_viscosity:
            return np.ones(len(samples))
        numbers = numbers_among(problem.parameters)
        text = problem.viscosity
        values = self.values(samples)
        used = [name for name in values if mentions(text, name)]
        if not used and (named := [name for name in _VISCOSITY if name in values]):
            return values[named[0]]
        if not used:
            return np.full(len(samples), formula.number("viscosity", text, numbers))
        found = np.full(len(samples), np.nan)
        for i in range(len(samples)):
            own = {**numbers, **{name: values[name][i] for name in used}}
            with suppress(BadValue):
                found[i] = formula.number("viscosity", text, own)
        return found

    def problem_of(self, problem: Problem, sample: int) -> Problem:
        """One sample's problem."""
        initial = problem.initial
        (viscosity,) = self.viscosities(problem, np.array([sample]))
        if np.isnan(viscosity):
            raise BadValue(f"viscosity = {checks.shown(problem.viscosity)} has no value")
        return replace(
            problem,
            viscosity=problem.viscosity if problem.has_varying_viscosity else float(viscosity),
            parameters={**problem.parameters, **self.parameters(sample)},
            initial={**initial, "sample": sample} if isinstance(initial, Mapping) else initial,
            noise=problem.noise and {**problem.noise, "sample": sample},
        )

    def _drawn(self, name: str, samples: np.ndarray) -> np.ndarray:
        law, numbers = self._laws[name]
        if law == "values":
            return np.array(numbers)[samples % len(numbers)]
        first, second = numbers
        if law == "normal":
            return first + second * random.normal(self._seed, name, samples)
        fraction = random.uniform(self._seed, name, samples)
        if law == "integers":
            return np.floor(first + fraction * (second - first + 1))
        if law == "uniform":
            return first + fraction * (second - first)
        return first * (second / first) ** fraction


def _checked(name: str, entry: Any) -> tuple[str, list[float]]:
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            f"{name} must be one law, like {{ uniform = [0, 1] }}, not {checks.shown(entry)}"
        )
    ((law, given),) = entry.items()
    law = checks.choice(name, law, _LAWS)
    name = f"{name}.{law}"
    given = checks.sequence(name, given)
    if law == "integers":
        given = [checks.integer(name, each, least=-(2**53)) for each in given]
    numbers = [formula.number(name, each, {}) for each in given]
    if not numbers or (law != "values" and len(numbers) != 2):
        wanted = {"values": "some numbers", "normal": "[mean, deviation]"}.get(law, "[low, high]")
        raise InputError(f"{name} must be {wanted}, not {checks.shown(given)}")
    if law == "normal" and numbers[1] < 0:
        raise InputError(f"{name} must not have a negative deviation")
    if law not in ("values", "normal") and numbers[0] > numbers[1]:
        raise InputError(f"{name} must give its low end first, unlike {given}")
    if law == "loguniform":
        checks.positive(name, numbers[0])
    return law, numbers
