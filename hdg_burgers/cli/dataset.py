"""hdg-burgers dataset."""

import json
from argparse import Namespace
from dataclasses import asdict

from mpi4py import MPI

from hdg_burgers.case.case import Case, within
from hdg_burgers.cli.console import listing, say
from hdg_burgers.output.overwriting import require_distinct
from hdg_burgers.studies.datasets.generation import dataset
from hdg_burgers.support.parallel import together


def execute(options: Namespace) -> None:
    """Make the case's data set, and print a summary."""
    world = MPI.COMM_WORLD
    with together(world):
        case = Case(options.case, options.set, MPI.COMM_SELF, is_dataset=True)
        require_distinct([case.dataset["file"]], [("the case file", options.case)])
        problem = case.problem()
    with within("dataset", keys_only=True):
        summary = dataset(
            problem,
            case.method,
            **case.schedule.arguments,
            **case.dataset,
            solver=case.solver,
            restart=options.restart,
            overwrite=options.overwrite,
            progress=not (options.quiet or options.json),
            case=case.text,
        )
    values = asdict(summary) | {"file": str(summary.file)}
    say(json.dumps(values) if options.json else listing(values))
