"""hdg-burgers run."""

import json
import time
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from hdg_burgers.analysis.solution import Solution
from hdg_burgers.case.case import Case
from hdg_burgers.cli.console import listing, note, say
from hdg_burgers.output.settings import Output
from hdg_burgers.simulation import Simulation
from hdg_burgers.support.errors import InputError


def execute(options: Namespace) -> None:
    """Solve the case, and print a summary."""
    started = time.perf_counter()
    case = Case(options.case, options.set, MPI.COMM_WORLD)
    output = case.output and replace(case.output, overwrite=options.overwrite)
    if options.restart and not output:
        raise InputError("--restart needs an [output] table, whose directory holds the checkpoint")
    problem = case.problem()
    simulation = Simulation(
        problem,
        case.method,
        **case.schedule.arguments,
        solver=case.solver,
        output=output,
        restart=options.restart,
    )
    if options.restart:
        note(
            f"resuming at t = {simulation.time:g}"
            if simulation.time > case.schedule.start
            else f"no step is saved yet: starting at t = {simulation.time:g}"
        )
    solution = simulation.run(progress=not (options.quiet or options.json))
    statistics = simulation.statistics()

    summary: dict[str, Any] = {"time": solution.time, "steps": solution.steps}
    summary |= {name: statistics.pop(name) for name in ("cells", "trace_dofs", "h")}
    summary |= {
        name: getattr(solution, name) for name in ("mass", "initial_mass", "energy", "min", "max")
    }
    if problem.exact is not None:
        summary["error_u"], summary["error_q"] = solution.errors()
    if output and output.probes:
        summary["probes"] = solution.at(output.probes).tolist()
    summary["seconds"] = time.perf_counter() - started
    if options.json:
        summary |= {"timings": statistics} if options.timings else {}
        say(json.dumps(summary | _budget(solution, output)))
        return
    say(listing(summary | ({"results": str(output.directory)} if output else {})))
    if options.timings:
        say("\n" + listing(statistics))


def _budget(solution: Solution, output: Output | None) -> dict[str, Any]:
    """The mass budget, with None for what the run cannot know, and any integrals."""
    found: dict[str, Any] = dict.fromkeys(("outflow", "fluxes", "produced"))
    for name in found:
        with suppress(InputError):
            found[name] = getattr(solution, name)
    if output and output.integrals:
        found["integrals"] = {name: solution.integral(f) for name, f in output.integrals.items()}
    return found
