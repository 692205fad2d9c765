"""The interface of a stage's equations. semidiscrete/stage.py documents its members."""

from typing import Any, Protocol

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import CellMatrices
from hdg_burgers.terms.diffusion.hybridised import StageDiffusion


class Equations(Protocol):
    """The equations of a stage, or those of its adjoint."""

    problem: DiscreteProblem
    spaces: Spaces
    diffusion: StageDiffusion
    shift: Parameter
    is_linear: bool

    def pose(self, time: float, shift: float, z: np.ndarray) -> None: ...
    def impose(self, state: np.ndarray) -> None: ...
    def prepare_residual(self, state: np.ndarray) -> None: ...
    def residual_terms(self) -> dict[str, Any]: ...
    def jacobians(self, state: np.ndarray) -> CellMatrices: ...
