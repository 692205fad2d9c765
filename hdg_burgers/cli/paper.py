"""hdg-burgers paper."""

import json
from argparse import Namespace

from mpi4py import MPI

from hdg_burgers.cli.console import note, say
from hdg_burgers.studies.paper import report
from hdg_burgers.studies.paper.experiments import printed_rows
from hdg_burgers.studies.paper.reproduction import reproduce
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root


def execute(options: Namespace) -> None:
    """Compute the selected rows, print them and plot them."""
    rows = [row for row in printed_rows() if not options.table or row["table"] in options.table]
    coarsest = min(row["M"] for row in rows)
    if options.max_mesh is not None:
        rows = [row for row in rows if row["M"] <= options.max_mesh]
    if not rows:
        raise InputError(
            f"--max-mesh {options.max_mesh} leaves no row: the coarsest has M = {coarsest}"
        )
    rows = reproduce(rows, options.directory, MPI.COMM_WORLD, options.overwrite, note)
    report.add_comparisons(rows)
    say(json.dumps(rows) if options.json else report.as_text(rows, options.format))
    on_root(MPI.COMM_WORLD, lambda: report.draw(rows, options.directory))
    note(f"The rows and the plots are in {options.directory}.")
