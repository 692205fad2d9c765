"""The equations of the family. Each is one file, and is known by its name here."""

from hdg_burgers.model.equations.burgers import Burgers
from hdg_burgers.model.equations.equation import Equation
from hdg_burgers.model.equations.vector import Vector
from hdg_burgers.model.equations.vector_conservative import VectorConservative

EQUATIONS: dict[str, type[Equation]] = {
    "scalar": Burgers,
    "vector": Vector,
    "vector_conservative": VectorConservative,
}
