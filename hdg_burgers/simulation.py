"""Runs a problem: all at once, or one step at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from typing import Any, Self

import numpy as np

from hdg_burgers.analysis.solution import Solution
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.output import record
from hdg_burgers.output.overwriting import files_read_by
from hdg_burgers.output.progress import progress_bar
from hdg_burgers.output.recorder import Recorder
from hdg_burgers.output.settings import Output
from hdg_burgers.output.signals import DeferredSignals
from hdg_burgers.run import require_feasible
from hdg_burgers.semidiscrete.time_scale import time_scale_of
from hdg_burgers.single_run import SingleRun
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError, Interrupted, SolveError
from hdg_burgers.support.parallel import one_blas_thread
from hdg_burgers.support.timings import Timings

Callback = Callable[[Solution], Any]


class Simulation:
    """A run. Iterating over it gives the solution after each step.

    It frees its solvers when it ends or fails. Use it in a `with` block if it may be left early.

    Args:
        problem: What to solve.
        method: The discretisation in space.
        end_time: When to stop.
        steps: The number of equal steps. Give steps or dt, or else tolerance, courant or both.
        scheme: A name or a Tableau. The default is "dirk23" for fixed steps, "esdirk4" with a
            tolerance and "imex3" with courant.
        dt: The length of a step.
        tolerance: The relative error allowed in each adaptive step.
        courant: The fraction of the stable step that an IMEX scheme takes. 0.8 is safe.
        max_dt: With tolerance or courant, the longest step allowed.
        start_time: When to begin.
        times: Times that a step must end on.
        steady: Whether to take one step to a steady state, as `steady` does. Then end_time is None.
        solver: How the equations are solved.
        output: What to write. Without it, nothing is.
        restart: Whether to resume from the checkpoint in the output directory.

    Raises:
        InputError: If an argument, the problem's data or a file cannot be used.
        SolveError: If the run cannot go on. The message gives the time, and what to try.

    Example:
        >>> problem = Problem(mesh, 0.1, initial="sin(pi*x)")
        >>> for solution in Simulation(problem, HDG(2), 0.2, steps=2):
        ...     print(f"{solution.time:g} {solution.energy:.3f}")
        0.1 0.205
        0.2 0.165
    """

    def __init__(
        self,
        problem: Problem,
        method: HDG,
        end_time: float | None,
        steps: int | None = None,
        scheme: str | Tableau | None = None,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        courant: float | None = None,
        max_dt: float | None = None,
        start_time: float = 0.0,
        times: Sequence[float] = (),
        steady: bool = False,
        solver: Solver | None = None,
        output: Output | None = None,
        restart: bool = False,
    ) -> None:
        self._timings = Timings()
        solver = Solver() if solver is None else solver
        if output is not None:
            checks.instance("output", output, Output)
        if steady:
            _require_no_use_of_time(output, restart)
        elif output is not None:
            times = [*checks.sequence("times", times), *output.frame_times(end_time, start_time)]
            if (spectrum_start := output.spectrum_start(start_time)) is not None:
                times = [*times, spectrum_start]
        elif restart:
            raise InputError("restart needs output, whose directory holds the checkpoint")
        schedule = Schedule(
            end_time,
            steps,
            scheme,
            dt=dt,
            tolerance=tolerance,
            courant=courant,
            max_dt=max_dt,
            start_time=start_time,
            times=times,
            steady=steady,
        )
        require_feasible(problem, method, schedule, solver)
        if steady:
            schedule.time_scale = time_scale_of(problem, method, schedule.start)

        self._recorder: Recorder | None = None
        with ExitStack() as resources:
            resources.enter_context(one_blas_thread())
            with self._timings.set_up:
                self._run = SingleRun(problem, method, schedule, solver, self._timings)
            self._stepper = self._run.stepper
            resources.callback(self._run.destroy)
            if output is not None:
                self._recorder = Recorder(self._run, output, self._timings.counts)
                resources.callback(self._recorder.close)
                settings = record.of_run(problem, self._run.problem.method, schedule, solver)
                settings["ranks"] = problem.mesh.comm.size
                with self._timings.output:
                    self._recorder.start(settings, files_read_by(problem), restart)
            self._resources: ExitStack | None = resources.pop_all()
        self._final: Solution | None = None

    @property
    def time(self) -> float:
        """The time reached."""
        return self._stepper.time

    @property
    def finished(self) -> bool:
        """Whether the end time is reached."""
        return self._stepper.finished

    @property
    def solution(self) -> Solution:
        """The solution now."""
        return self._final or self._run.solution()

    def statistics(self) -> dict[str, float]:
        """The problem's size, this rank's seconds by phase, and the iteration counts so far."""
        spaces = self._run.spaces
        cells = spaces.comm.allreduce(spaces.cells)
        sizes = {"cells": cells, "trace_dofs": spaces.trace.unknowns(), "h": spaces.mean_size()}
        return sizes | self._timings.summary()

    def step(self) -> Solution:
        """Take one step, and return the solution after it."""
        self._advance()
        return self.solution

    def run(self, callbacks: Iterable[Callback] = (), progress: bool = False) -> Solution:
        """Step to the end. With output, Ctrl-C, SIGTERM and SIGHUP save the run and stop it.

        Args:
            callbacks: Each is called with the solution after every step.
            progress: Whether to draw a progress bar on standard error.
        """
        callbacks = checks.sequence("callbacks", callbacks)
        comm = self._run.spaces.comm
        with (
            self,
            DeferredSignals(comm) if self._recorder else nullcontext() as signals,
            progress_bar(self._status, progress and comm.rank == 0) as show,
        ):
            while not self.finished:
                self._advance()
                show()
                solution = self.solution if callbacks else None
                for callback in callbacks:
                    callback(solution)
                if signals and not self.finished:
                    self._stop_if(signals.received())
        return self.solution

    def close(self) -> None:
        """Free the solvers and close the files. Every rank must call it."""
        if self._resources is not None:
            resources = self._resources
            self._resources = None
            with resources:
                self._final = self._run.solution()
                self._run.complete_solutions()

    def __iter__(self) -> Iterator[Solution]:
        while not self.finished:
            yield self.step()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _status(self) -> tuple[float, str]:
        schedule = self._stepper.schedule
        done = (self.time - schedule.start) / schedule.duration
        return done, f"t = {self.time:.4g} of {schedule.end:g}"

    def _stop_if(self, signal_number: int) -> None:
        if signal_number and self._recorder:
            self._recorder.write_checkpoint()
            message = f"stopped at t = {self.time:.9g}, with a checkpoint to restart from"
            raise Interrupted(message, signal_number)

    def _advance(self) -> None:
        if self._resources is None or self.finished:
            raise InputError(f"the simulation is over, at t = {self.time:.9g}")
        try:
            self._stepper.advance()
            if self._recorder:
                with self._timings.output:
                    self._recorder.record()
        except Exception as error:
            with self:
                # The last good step is worth keeping, to go on from with other settings.
                if self._recorder and isinstance(error, SolveError):
                    self._recorder.write_checkpoint()
            raise
        if self.finished:
            self.close()


def solve(
    problem: Problem,
    method: HDG,
    end_time: float | None,
    steps: int | None = None,
    scheme: str | Tableau | None = None,
    *,
    callbacks: Iterable[Callback] = (),
    progress: bool = False,
    **settings: Any,
) -> Solution:
    """Solve a problem, and return the solution at the end time.

    Args:
        problem: What to solve.
        method: The discretisation in space.
        end_time: When to stop.
        steps: The number of equal steps. In its place, give dt, or else tolerance, courant or both.
        scheme: A name or a Tableau. The default suits the way in which the steps are chosen.
        callbacks: Each is called with the solution after every step.
        progress: Whether to draw a progress bar.
        settings: The other keywords of `Simulation`: dt, tolerance, courant, max_dt, start_time,
            times, solver, output and restart.

    Raises:
        InputError: If an argument, the problem's data or a file cannot be used.
        SolveError: If the run cannot go on. The message gives the time, and what to try.

    Example:
        >>> shock = Problem(mesh, 0, initial="if(x < 0.25, 1, 0)", boundary={"xmin": Dirichlet(1)})
        >>> solution = solve(shock, HDG(1, shock_capturing=True), end_time=1, courant=0.8)
        >>> print(f"{solution.mass:.2f}")
        0.75
    """
    simulation = Simulation(problem, method, end_time, steps, scheme, **settings)
    solution = simulation.run(callbacks, progress)
    # Computed now, while every rank is here, so that one rank alone can read them.
    for name in ("u", "q", "trace", "mass", "energy", "min") if problem.mesh.comm.size > 1 else ():
        getattr(solution, name)
    return solution


def steady(
    problem: Problem, method: HDG, *, solver: Solver | None = None, output: Output | None = None
) -> Solution:
    """Find a steady state, stable or not. The problem's initial data is the first guess.

    Args:
        problem: What to solve. Its data must not depend on t.
        method: The discretisation in space, without shock capturing.
        solver: How the equations are solved. Its tolerance is that of the result.
        output: What to write. The guess has the time 0 there, and the result the time 1.

    Raises:
        InputError: If an argument, the problem's data or a file cannot be used.
        SolveError: If no steady state is found.

    Example:
        >>> layer = Problem(mesh, 0.1, initial=0, boundary={"xmin": Dirichlet(1)})
        >>> print(f"{steady(layer, HDG(3)).at([0.9])[0]:.3f}")
        0.462
    """
    return solve(problem, method, None, steady=True, solver=solver, output=output)


def _require_no_use_of_time(output: Output | None, restart: bool) -> None:
    if restart:
        raise InputError("a steady state has no restart. Give its checkpoint as the initial data.")
    for name in ("interval", "times", "spectrum", "movie") if output else ():
        if np.any(getattr(output, name)):
            raise InputError(f"output.{name} needs a run in time, so it cannot go with steady")
