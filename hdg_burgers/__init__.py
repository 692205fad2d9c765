"""A hybridizable discontinuous Galerkin solver for Burgers' equation."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that `hdg-burgers doctor` can explain a broken installation.
_HOMES = {
    "InputError": "errors",
    "SolveError": "errors",
    "UnderResolvedWarning": "errors",
    "Dirichlet": "problem",
    "Neumann": "problem",
    "Problem": "problem",
    "HDG": "method",
    "read_mesh": "meshes.files",
    "Solver": "solvers.settings",
    "Tableau": "stepping.tableaux",
    "Solution": "solution",
    "Simulation": "simulation",
    "Output": "output.settings",
    "plot": "output.picture",
    "solve": "simulation",
    "converge": "convergence",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] != "errors":
        import_module(f"{__name__}.environment").require_dolfinx()
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
