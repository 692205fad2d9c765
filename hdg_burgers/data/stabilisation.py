"""The stabilisation parameter τ on each cell."""

import re

import numpy as np

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.model import formula
from hdg_burgers.model.method import Tau
from hdg_burgers.model.problem import AXES
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue
from hdg_burgers.support.parallel import together


def tau_on_cells(name: str, tau: Tau, symbols: Symbols) -> np.ndarray:
    """The value of τ on each of this rank's cells. It is collective.

    In a formula, h is always the cell's size and x is the mean of its vertices.
    """
    spaces = symbols.spaces
    if not isinstance(tau, str):
        return np.full(spaces.cells, tau)
    if tau == "diameter":
        return 1 / spaces.geometry.diameters()
    # The defaults have this form, and a run should not wait for a kernel to compile for them.
    if match := re.fullmatch(r"([1-9][0-9]{0,8})/h", tau):
        return float(match[1]) / spaces.sizes
    values = _evaluated(name, tau, symbols)
    with together(spaces.comm):
        is_valid = np.isfinite(values) & (values > 0)
        if not is_valid.all():
            cell = is_valid.argmin()
            centre = ", ".join(f"{x:.4g}" for x in spaces.geometry.vertices[cell].mean(0))
            raise BadValue(
                f"{name} = {checks.shown(tau)} must be above zero, but it is "
                f"{values[cell]:.3g} in the cell around ({centre})"
            )
    return values


def depends_on_position(tau: Tau) -> bool:
    """Whether τ can differ between congruent cells."""
    return any(formula.mentions(tau, axis) for axis in AXES)


def _evaluated(name: str, text: str, symbols: Symbols) -> np.ndarray:
    spaces = symbols.spaces
    centres = spaces.geometry.vertices.mean(1)
    by_cell = dict(zip(AXES, centres.T, strict=False)) | {"h": spaces.sizes}
    variables = {key: spaces.piecewise_constant(values) for key, values in by_cell.items()}
    tau = formula.parse(name, text, symbols.parameters | variables)
    integrals, volumes = CellIntegrals(spaces, [tau, 1])()
    return lanes.to_cells(integrals / volumes, spaces.cells)
