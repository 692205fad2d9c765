"""A hybridizable discontinuous Galerkin solver for Burgers' equation.

State a `Problem` and choose an `HDG` method. Then `solve` it, make a `dataset` of it, differentiate
it with a `SolutionMap`, or `fit` it to measurements.

The examples in each name's help assume what this one sets up:

    >>> from pathlib import Path
    >>> from mpi4py import MPI
    >>> from dolfinx.mesh import create_unit_interval
    >>> from hdg_burgers import *
    >>> mesh = create_unit_interval(MPI.COMM_SELF, 16)
    >>> solution = solve(Problem(mesh, 0.1, initial="sin(pi*x)"), HDG(3), end_time=0.4, steps=40)
    >>> print(f"{solution.at([0.5])[0]:.4f}")
    0.5696
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hdg_burgers.support.errors import (
    ConservationWarning,
    FailedSampleWarning,
    FitWarning,
    InputError,
    LongStepWarning,
    ShortRecordWarning,
    SolveError,
    SteadyStateWarning,
    UnderResolvedWarning,
    UnusedOptionWarning,
)

if TYPE_CHECKING:
    from hdg_burgers.analysis.solution import Solution
    from hdg_burgers.meshes.files import read_mesh
    from hdg_burgers.model.method import HDG
    from hdg_burgers.model.problem import Dirichlet, Flux, Neumann, Problem, Robin
    from hdg_burgers.model.table import Table
    from hdg_burgers.output.picture import plot
    from hdg_burgers.output.settings import Output
    from hdg_burgers.semidiscrete.system import SemiDiscrete
    from hdg_burgers.simulation import Simulation, solve, steady
    from hdg_burgers.solvers.settings import Solver
    from hdg_burgers.stepping.tableaux import Tableau
    from hdg_burgers.studies.convergence import converge
    from hdg_burgers.studies.datasets.generation import dataset
    from hdg_burgers.studies.fitting.fit import fit
    from hdg_burgers.studies.gradients.solution_map import SolutionMap

__version__ = "1.1.0"

# Imported on first use, so that `hdg-burgers doctor` can explain a broken installation.
_HOMES = {
    "Dirichlet": "model.problem",
    "Neumann": "model.problem",
    "Robin": "model.problem",
    "Flux": "model.problem",
    "Table": "model.table",
    "Problem": "model.problem",
    "HDG": "model.method",
    "read_mesh": "meshes.files",
    "Solver": "solvers.settings",
    "Tableau": "stepping.tableaux",
    "Solution": "analysis.solution",
    "SemiDiscrete": "semidiscrete.system",
    "Simulation": "simulation",
    "Output": "output.settings",
    "plot": "output.picture",
    "solve": "simulation",
    "steady": "simulation",
    "converge": "studies.convergence",
    "dataset": "studies.datasets.generation",
    "SolutionMap": "studies.gradients.solution_map",
    "fit": "studies.fitting.fit",
}
# Type checkers read only a list that is written out.
__all__ = [
    "InputError",
    "SolveError",
    "UnderResolvedWarning",
    "ConservationWarning",
    "FailedSampleWarning",
    "FitWarning",
    "LongStepWarning",
    "ShortRecordWarning",
    "SteadyStateWarning",
    "UnusedOptionWarning",
    "Dirichlet",
    "Neumann",
    "Robin",
    "Flux",
    "Table",
    "Problem",
    "HDG",
    "read_mesh",
    "Solver",
    "Tableau",
    "Solution",
    "SemiDiscrete",
    "Simulation",
    "Output",
    "plot",
    "solve",
    "steady",
    "converge",
    "dataset",
    "SolutionMap",
    "fit",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(f"{__name__}.support.environment").require_dolfinx()
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
