"""The equations that are drawn: u_t + ∇·(V(x) f(u) b) = ∇·(ν∇u) + r(u) + source.

The direction b is (1, ½) in 2D, and lies along x in 1D and 3D. Each law has its own two elements,
which bounds the number of kernels that a campaign compiles.
"""

from dataclasses import dataclass

BURGERS = "u^2/2"

# The arrangements of boundary conditions under which a law is well posed.
THROUGH = ("periodic", "dirichlet", "inlet")
VISCOUS = (*THROUGH, "robin")
CLOSED = (*THROUGH, "walls", "walls")
FED = (*THROUGH, "fed", "fed")


@dataclass(frozen=True)
class Law:
    """A flux, a viscosity and a reaction, as formulas of the parameters in `draws`.

    Attributes:
        name: What reports call the law.
        degree: The degree on intervals.
        other_cell: The cell that is drawn besides intervals, as a key of `draws.DEGREES`.
        flux: f(u).
        velocity: V(x).
        viscosity: The factor of ν that depends on x. It is positive, or zero everywhere.
        viscosity_in_u, viscosity_in_t: The other factors of ν.
        reaction: r(u).
        states: The values of u for which the law is meant: "any", "positive" or "fraction".
        boundaries: The arrangements of boundary conditions, as keys of `draws.sides_of`.
        may_be_inviscid: Whether `mu` may be tiny or zero.
    """

    name: str
    degree: int
    other_cell: str
    flux: str = BURGERS
    velocity: str = "1"
    viscosity: str = "mu"
    viscosity_in_u: str = "1"
    viscosity_in_t: str = "1"
    reaction: str = "0"
    states: str = "any"
    boundaries: tuple[str, ...] = THROUGH
    may_be_inviscid: bool = True


LAWS = [
    Law("Burgers", 2, "triangle", boundaries=VISCOUS),
    Law("Burgers", 3, "curved", boundaries=VISCOUS, may_be_inviscid=False),
    Law("Burgers", 1, "hexahedron", boundaries=VISCOUS),
    Law("bistable reaction", 1, "triangle", reaction="rate*u*(1 - u^2)", boundaries=VISCOUS),
    Law("cubic flux", 2, "quadrilateral", flux="u^3/3", velocity="either_way"),
    Law("kinked flux", 1, "triangle", flux="abs(u - level)", velocity="either_way"),
    Law("fractional power", 2, "triangle", flux="max(u, 0)^1.5", states="positive", boundaries=FED),
    Law(
        "triangular flux",
        2,
        "triangle",
        flux="min(u, level*(1 - u))",
        states="fraction",
        boundaries=CLOSED,
    ),
    Law(
        "jumping capacity",
        1,
        "quadrilateral",
        flux="u*(1 - u)",
        velocity="(speed + (other_speed - speed)*(x > interface))",
        states="fraction",
        boundaries=CLOSED,
    ),
    Law("velocity function", 2, "triangle", flux="u", velocity="steps_function", boundaries=FED),
    Law(
        "converging flow",
        2,
        "quadrilateral",
        flux="u",
        velocity="either_way*sin(2*pi*x)/3",
        boundaries=("periodic", "walls"),
    ),
    Law(
        "two materials",
        2,
        "triangle",
        viscosity="mu*(contrast + (1 - contrast)*(x < interface))",
        may_be_inviscid=False,
    ),
    Law(
        "viscosity table",
        3,
        "triangle",
        viscosity="mu*profile_table",
        viscosity_in_t="(1 + sin(frequency*t)/2)",
        may_be_inviscid=False,
    ),
    Law("viscosity function", 1, "quadrilateral", viscosity="viscosity_function"),
    Law(
        "porous medium",
        2,
        "triangle",
        flux="0",
        viscosity_in_u="u",
        states="positive",
        boundaries=CLOSED,
        may_be_inviscid=False,
    ),
    Law(
        "threshold viscosity",
        2,
        "triangle",
        flux="0",
        viscosity_in_u="(u > level)",
        boundaries=CLOSED,
        may_be_inviscid=False,
    ),
    Law(
        "compressed sediment",
        1,
        "triangle",
        flux="u*(1 - u)^2",
        viscosity_in_u="(u > level)",
        states="fraction",
        boundaries=CLOSED,
        may_be_inviscid=False,
    ),
    Law(
        "saturating sink",
        2,
        "triangle",
        flux="u",
        velocity="speed",
        reaction="-rate*u/(u + saturation)",
        states="positive",
        boundaries=FED,
    ),
    Law(
        "root sink",
        1,
        "quadrilateral",
        flux="0",
        reaction="-rate*u^0.5",
        states="positive",
        boundaries=CLOSED,
        may_be_inviscid=False,
    ),
    Law("logistic growth", 2, "quadrilateral", reaction="2*rate*u*(1 - u)", states="positive"),
]
