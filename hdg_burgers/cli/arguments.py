"""The commands and their flags."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from hdg_burgers import __version__
from hdg_burgers.cli import console
from hdg_burgers.support.tables import FORMATS


class _Parser(argparse.ArgumentParser):
    """A parser that prints on rank 0 only. Flags are never abbreviated, so more can be added."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        sys.exit(console.complain(f"{message}. See {self.prog} --help.", 2))

    def _print_message(self, message: str, file: Any = None) -> None:
        console.say(message.rstrip())


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The options, with the command's name in `command`."""
    parser = _Parser(prog="hdg-burgers", description="An HDG solver for Burgers' equation.")
    parser.add_argument("--version", action="version", version=f"hdg-burgers {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    add = command("new", "write a commented case file to start from")
    add("case", nargs="?", type=Path, default=Path("case.toml"), help="default: case.toml")

    add = command("run", "solve a case")
    _add_case(add)
    add("--restart", action="store_true", help="resume from the checkpoint, if there is one")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--timings", action="store_true", help="show where the time and the iterations went")
    add("--quiet", action="store_true", help="show no progress and no notes on files")

    add = command(
        "converge",
        "refine a case, and show its errors and their orders in dt or in h, which is (the mean of "
        "|det J|)^(1/d) over the cells",
    )
    _add_case(add)
    add(
        "--refine",
        type=str.lower,
        choices=("space", "time"),
        default="space",
        help="default: space",
    )
    add("--levels", type=int, default=4, metavar="N", help="default: 4")
    add("--meshes", type=Path, nargs="+", metavar="FILE", help="one mesh file for each level")
    add("--step-factor", type=float, metavar="F", help="how much the steps shrink at each level")
    add("--postprocessed", action="store_true", help="add the error of u*, of degree k + 1")
    add("--in-time", action="store_true", help="add the error of q in L2 over space and time")
    add("--format", type=str.lower, choices=FORMATS, default="text", help="default: text")
    add("--plot", type=Path, metavar="FILE", help="save a log-log plot")

    add = command("dataset", "solve many samples of a case, and write them to one HDF5 file")
    _add_case(add)
    add("--restart", action="store_true", help="finish or extend the file, if it exists")
    add("--overwrite", action="store_true", help="replace the file")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--quiet", action="store_true", help="show no progress and no notes on files")

    add = command("fit", "find the numbers and tables with which a case meets measurements")
    _add_case(add)
    add("--overwrite", action="store_true", help="replace an earlier fit")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--quiet", action="store_true", help="show no progress and no notes on files")

    add = command("mesh", "show a mesh file's cells and boundary names")
    add("file", type=Path, help="a .msh or .xdmf file")

    add = command("paper", "compute the paper's tables, and compare them with the printed ones")
    add(
        "--table",
        type=int,
        choices=range(1, 10),
        action="append",
        metavar="N",
        help="only table N; may be repeated",
    )
    add("--max-mesh", type=int, metavar="M", help="only meshes with at most M cells a side")
    add(
        "--directory",
        type=Path,
        default=Path("results/paper"),
        help="for the rows and plots; default: results/paper",
    )
    add("--overwrite", action="store_true", help="compute stored rows again")
    add(
        "--format",
        type=str.lower,
        choices=[style for style in FORMATS if style != "csv"],
        default="text",
    )
    add("--json", action="store_true", help="print the rows as a JSON list")

    command("doctor", "check the installation")
    return parser.parse_args(arguments)


def _add_case(add: Any) -> None:
    add("case", type=Path, help="a TOML case file")
    add(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="override one key; may be repeated",
    )
