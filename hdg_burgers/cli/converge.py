"""hdg-burgers converge."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace

from mpi4py import MPI

from hdg_burgers.case.case import Case
from hdg_burgers.cli.console import note, say
from hdg_burgers.meshes.box import Box
from hdg_burgers.model.problem import Problem
from hdg_burgers.studies.convergence import MAX_LEVELS, MEANING_OF_H, converge
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


def execute(options: Namespace) -> None:
    """Run the study, and print its table."""
    case = Case(options.case, options.set, MPI.COMM_WORLD)
    checks.integer("--levels", options.levels, least=2, most=MAX_LEVELS)
    study = converge(
        _problems(case, options),
        case.method,
        **case.schedule.arguments,
        refine=options.refine,
        levels=options.levels,
        step_factor=options.step_factor,
        solver=case.solver,
        progress=True,
        postprocessed=options.postprocessed,
        in_time=options.in_time,
    )
    note(MEANING_OF_H)
    if study.is_estimated:
        note("Without an exact solution, the errors are estimated from successive levels.")
    say(study.table(options.format))
    if options.plot:
        study.plot(options.plot)


def _problems(case: Case, options: Namespace) -> Problem | Iterable[Problem]:
    if options.meshes and options.refine == "time":
        raise InputError("--meshes refines in space, so it cannot go with --refine time")
    if options.meshes:
        return [case.problem(path) for path in options.meshes]
    box = case.mesh
    if options.refine == "time" or not isinstance(box, Box):
        return case.problem()
    boxes = [
        replace(box, divisions=[n << level for n in box.divisions])
        for level in range(options.levels)
    ]
    case.require_room(boxes[-1])
    return map(case.problem, boxes)
