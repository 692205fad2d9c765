import os
import shutil
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Open MPI refuses to run as root, or with more ranks than cores, unless it is told to.
for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")

SMALL_CASE = """
[problem]
viscosity = 0.5
exact = "exp(-t) * sin(2*x + 1)"
[mesh]
box = [[0], [1]]
cells = 4
[time]
end = 0.1
steps = 4
"""


def pytest_addoption(parser):
    parser.addoption(
        "--first-cases",
        nargs="?",
        const="",
        metavar="WORDS",
        help="run only each test's first case, and the first whose id has each set of these words",
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if (words := config.getoption("--first-cases")) is None:
        return
    firsts = {}
    for item in items:
        case_id = item.name.partition("[")[2]
        kind = tuple(word in case_id for word in words.split())
        firsts.setdefault((item.function, kind), item)
    items[:] = firsts.values()


def pytest_runtest_logreport(report):
    """A rank that fails takes the others down, since they may be waiting for it."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(report.nodeid, report.longreprtext, sep="\n", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def folder():
    """A temporary folder that all the ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp(prefix="hdg é ") if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def case(tmp_path):
    """A case file that is solved in a moment."""
    path = tmp_path / "case.toml"
    path.write_text(SMALL_CASE, encoding="utf-8")
    return path
