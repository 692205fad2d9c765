"""A hybridizable discontinuous Galerkin solver for Burgers' equation."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that `hdg-burgers doctor` can explain a broken installation.
_HOMES = {
    "InputError": "support.errors",
    "SolveError": "support.errors",
    "UnderResolvedWarning": "support.errors",
    "FailedSampleWarning": "support.errors",
    "FitWarning": "support.errors",
    "LongStepWarning": "support.errors",
    "UnusedOptionWarning": "support.errors",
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
    "Simulation": "simulation",
    "Output": "output.settings",
    "plot": "output.picture",
    "solve": "simulation",
    "converge": "studies.convergence",
    "dataset": "studies.datasets.generation",
    "SolutionMap": "studies.gradients.solution_map",
    "fit": "studies.fitting.fit",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] != "support.errors":
        import_module(f"{__name__}.support.environment").require_dolfinx()
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
