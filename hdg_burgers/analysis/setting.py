"""The names by which the pickled solutions of earlier releases call their classes."""

from hdg_burgers.analysis.context import ProblemSummary as Known
from hdg_burgers.analysis.context import SolutionContext as Setting

__all__ = ["Known", "Setting"]
