"""A solution as a function of its inputs, with the gradient of any weighted sum of its values."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.run import require_feasible
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.studies.gradients import sampling
from hdg_burgers.studies.gradients.differentiable_solver import Task
from hdg_burgers.studies.gradients.inputs import real_array
from hdg_burgers.studies.gradients.propagator import Outcome, Propagator
from hdg_burgers.studies.gradients.taylor import order_of_remainder
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.notices import FirstNotices

MEMORY = 5e8
Pullback = Callable[[ArrayLike], dict[str, Any]]


class SolutionMap:
    """Takes inputs by name, and gives u at some times and points.

    An input is `nu`, `initial` for u's coefficients at the start, or the name of a parameter. What
    is left out keeps the problem's value. An input with one more leading axis makes many samples.
    Every rank passes and gets the same whole arrays.

    The gradient is the exact one of the discrete scheme, with the lengths of its steps held fixed.

    Args:
        problem, method, end_time, solver: As for `Simulation`.
        steps, scheme, dt, tolerance, courant, max_dt, start_time: As for `Simulation`.
        times: When u is wanted. The default is the end time alone.
        points: Where it is wanted, in the shape (n, d). The default gives u's coefficients.
        memory: The bytes that each rank may keep for one gradient. Steps that do not fit are
            computed again.

    Attributes:
        times: The times, as an array.
        coordinates: Where u's coefficients lie, in the shape (n, d).

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> problem = Problem(mesh, 0.1, initial="a*sin(pi*x)", parameters={"a": 1})
        >>> f = SolutionMap(problem, HDG(3), 0.5, courant=0.8, points=[0.25, 0.5])
        >>> u, pullback = f.vjp(nu=0.1, a=1.0)
        >>> u.shape
        (1, 2)
        >>> print(f"{pullback([[0, 1]])['a']:.3f}")
        0.340
        >>> round(f.check(nu=0.1, a=1.0), 1)
        2.0
    """

    def __init__(
        self,
        problem: Problem,
        method: HDG,
        end_time: float,
        steps: int | None = None,
        scheme: str | Tableau | None = None,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        courant: float | None = None,
        max_dt: float | None = None,
        start_time: float = 0.0,
        times: Sequence[float] | None = None,
        points: ArrayLike | None = None,
        solver: Solver | None = None,
        memory: float = MEMORY,
    ) -> None:
        limits: dict[str, Any] = {"tolerance": tolerance, "courant": courant, "max_dt": max_dt}
        schedule = Schedule(end_time, steps, scheme, dt=dt, **limits, start_time=start_time)
        self.times = checked_times("times", [schedule.end] if times is None else times, schedule)
        schedule = schedule.changed(times=self.times.tolist())
        solver = Solver() if solver is None else solver
        require_feasible(problem, method, schedule, solver)
        spaces = spaces_for(problem.mesh, Layout.of(problem, method))
        coefficients = sampling.coefficient_matrix(spaces)
        self.coordinates = sampling.coordinates_of(spaces, coefficients)
        matrix = coefficients
        if points is not None:
            matrix = sampling.point_matrix(spaces, points, "the point")
        size = matrix.shape[0]
        observations = [
            sampling.Observation(self.times[number], matrix, number * size + np.arange(size))
            for number in np.argsort(self.times, kind="stable")
        ]
        self._shape = len(self.times), size // spaces.components, *spaces.shape
        self._comm = spaces.comm
        self._memory = checks.positive("memory", memory)
        notices = FirstNotices(spaces.comm)
        task = Task(
            problem, method, schedule, solver, observations, coefficients, self._memory, notices
        )
        self._propagator = Propagator(task, spaces)

    def __call__(self, /, **inputs: ArrayLike) -> np.ndarray:
        """u, in the shape ([samples,] times, points[, components]).

        Raises:
            InputError: If an input is unknown, or has the wrong shape or a value without meaning.
            SolveError: If a solve fails.
        """
        return self._shaped(self._propagator.solve(inputs))

    def vjp(self, /, **inputs: ArrayLike) -> tuple[np.ndarray, Pullback]:
        """u, and a function that gives the gradient of sum(weights * u) for any weights.

        The gradient is a dict with the names and the shapes of the inputs. For an input that
        the samples share, it is summed over them.

        Raises:
            InputError: Also if something cannot be differentiated. The message names it.
            SolveError: If a solve fails.
        """
        outcome = self._propagator.solve(inputs, for_gradient=True)
        u = self._shaped(outcome)
        shape = u.shape

        def pullback(weights: ArrayLike) -> dict[str, Any]:
            array = real_array("weights", weights)
            try:
                array = np.broadcast_to(array, shape)
            except ValueError:
                raise InputError(
                    f"weights has the shape {array.shape}, and u has {shape}"
                ) from None
            _, gradient = self._propagator.settled(outcome, array.reshape(len(outcome.values), -1))
            return {name: gradient[name] for name in inputs}

        return u, pullback

    def check(self, /, **inputs: ArrayLike) -> float:
        """The order of Taylor's remainder at some inputs: 2 if the gradient is right, else 1.

        It is NaN, with a warning, if u does not respond to the inputs at all.
        """
        return order_of_remainder(self._propagator, inputs, self._comm)

    def jax(self, /, **inputs: Any) -> Any:
        """u as a JAX array, for `jax.grad`, `jax.jit` and `jax.vmap`. It needs JAX."""
        return self._jax_layer(inputs)

    def torch(self, /, **inputs: Any) -> Any:
        """u as a PyTorch tensor, for autograd. It needs PyTorch."""
        with checks.needing("torch"):
            from hdg_burgers.studies.gradients.torch_layer import through_torch
        return through_torch(self.vjp, self, inputs)

    def close(self) -> None:
        """Free the solvers. Every rank must call it, as a `with` block does."""
        self._propagator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @cached_property
    def _jax_layer(self) -> Callable[[dict[str, Any]], Any]:
        with checks.needing("jax"):
            from hdg_burgers.studies.gradients.jax_layer import JaxLayer
        return JaxLayer(self._propagator, self._shape, self._memory, self._comm)

    def _shaped(self, outcome: Outcome) -> np.ndarray:
        u = outcome.values.reshape(len(outcome.values), *self._shape)
        return u if outcome.samples.varied else u[0]


def checked_times(name: str, times: ArrayLike, schedule: Schedule) -> np.ndarray:
    """A flat array of times within a run."""
    array = np.atleast_1d(real_array(name, times))
    if array.ndim > 1 or not array.size:
        raise InputError(f"{name} must be a list of one or more times, not {checks.shown(times)}")
    for time in (array.min(), array.max()):
        slack = schedule.resolution(time)
        if abs(time) < np.finfo(np.float32).max and time == np.float32(time):
            # It may have been rounded to single precision.
            slack += min(2 * float(np.spacing(np.float32(abs(time)))), 1e-4 * schedule.duration)
        if not schedule.start - slack <= time <= schedule.end + slack:
            raise InputError(
                f"{name} holds t = {time:.12g}, which lies outside the run, from "
                f"{schedule.start:.12g} to {schedule.end:.12g}"
            )
    return array.clip(schedule.start, schedule.end)
