"""Turns a seed into a problem, its settings and an entry point.

A problem lies on the unit interval, square or cube, and its formulas count x and t from the corner
and the start. In 3D nothing depends on y or z, so that the reference stays cheap.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from judge.formulas import Tabulated
from judge.laws import LAWS, Law

# An answer is judged at the ends of so many equal parts of the run.
FRAMES = 3
NOISE_INTERVAL = 0.125
DEGREES = {"triangle": 1, "quadrilateral": 2, "curved": 2, "hexahedron": 1}
ENTRY_POINTS = {"solve": 0.58, "restart": 0.12, "dataset": 0.1, "accuracy": 0.07, "gradient": 0.13}

WAVE = "mean + amplitude*(1 + sin(2*pi*waves*x + phase){across})/2"
BLOCK = "mean + amplitude*(abs(x - centre) < half_width){across}"
TENT = "mean + amplitude*max(0, 1 - abs(x - centre)/half_width){across}"
SOURCE_SHAPES = ("strength*(1 + ripple*cos(2*pi*x))", "strength*(abs(x - spot) < half_width)")
SOURCE_SIGNALS = ("sin(frequency*t)^2", "3*max(0, t - when)", "(abs(t - when) < span)", "record")
INLET_SIGNALS = ("1", "(t > when)", "record")
# The parameters by which a gradient is taken, or over which a data set varies.
INPUTS = ("amplitude", "centre", "strength", "inflow", "when", "mu", "rate", "speed", "level")


@dataclass
class Draw:
    """A problem, with the way in which it is solved.

    Attributes:
        cell: "interval", or a key of DEGREES.
        cells: The number of cells along x.
        origin, start: Where the box's lower corner lies, and when the run begins.
        source: The source's factors in x and in t, if there is one.
        sides: For each side that is not periodic, the condition's class and its formulas.
        noise: The noise's variance and seed, if there is any.
        sample: The number of the noise's sample.
        steps: The keywords that choose the steps, or the accuracy.
        varied: The parameter of the gradient or of the data set.
    """

    seed: int
    law: Law
    entry_point: str
    cell: str
    cells: int
    duration: float
    origin: float = 0.0
    start: float = 0.0
    initial: str = "0"
    source: tuple[str, str] | None = None
    sides: dict = field(default_factory=dict)
    noise: tuple[float, int] | None = None
    sample: int = 0
    parameters: dict = field(default_factory=dict)
    shock_capturing: bool = False
    steps: dict = field(default_factory=dict)
    varied: str = "amplitude"

    @property
    def dim(self):
        """The number of directions in which u varies."""
        return 1 if self.cell in ("interval", "hexahedron") else 2

    @property
    def degree(self):
        return DEGREES.get(self.cell, self.law.degree)

    @property
    def names(self):
        """The words in the problem's formulas."""
        law = self.law
        formulas = [law.flux, law.velocity, law.reaction, self.initial, *(self.source or ())]
        formulas += [law.viscosity, law.viscosity_in_u, law.viscosity_in_t]
        formulas += [formula for _, *data in self.sides.values() for formula in data]
        return set(re.findall(r"\w+", " ".join(formulas)))

    def moved(self, change):
        """The draw with its varied parameter changed."""
        value = self.parameters[self.varied] + change
        return replace(self, parameters=self.parameters | {self.varied: value})

    def samples(self):
        """The problems that the entry point solves at once."""
        if self.entry_point != "dataset":
            return [self]
        return [self, replace(self.moved(-0.2 * self.parameters[self.varied]), sample=1)]

    def refined(self):
        """The draw with its cells and its steps halved."""
        steps = dict(self.steps)
        if "dt" in steps:
            steps["dt"] /= 2
        if "tolerance" in steps:
            steps["tolerance"] /= 8
        return replace(self, cells=2 * self.cells, steps=steps)

    def __str__(self):
        parts = [
            self.law.name,
            self.entry_point,
            f"{self.cell}, n={self.cells}",
            f"k={self.degree}",
        ]
        parts += [f"{key}={value!s:.6}" for key, value in self.steps.items()]
        optional = {
            "shock capturing": self.shock_capturing,
            f"mu={self.parameters.get('mu')}": "mu" in self.parameters,
            "from rest": self.parameters.get("amplitude") == 0,
            f"source {self.source}": self.source,
            f"xmin {self.sides.get('xmin')}": self.sides,
            "noise": self.noise,
            "far origin": self.origin,
            "late start": self.start,
            f"by {self.varied}": self.entry_point == "gradient",
        }
        return ", ".join(parts + [text for text, applies in optional.items() if applies])


class Dice:
    """Seeded random choices, as plain Python values that print briefly."""

    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self.generator.random() < probability)

    def pick(self, options, shares=None):
        return options[self.generator.choice(len(options), p=shares)]

    def uniform(self, low, high):
        return rounded(self.generator.uniform(low, high))

    def log_uniform(self, low, high):
        return rounded(low * (high / low) ** self.generator.random())

    def several(self, count, low, high):
        return tuple(self.uniform(low, high) for _ in range(count))


def rounded(value):
    return float(f"{value:.4g}")


def draw_from(seed):
    """The draw of a seed."""
    dice = Dice(seed)
    entry_point = dice.pick(list(ENTRY_POINTS), list(ENTRY_POINTS.values()))
    law = dice.pick([law for law in LAWS if entry_point != "accuracy" or suits_accuracy(law)])
    is_interval = entry_point == "accuracy" or dice.chance(0.85)
    cell = "interval" if is_interval else law.other_cell
    draw = Draw(seed, law, entry_point, cell, cells=0, duration=dice.uniform(0.15, 0.3))
    draw.cells = dice.pick((20, 24, 32)) if draw.dim == 1 else 8
    draw.origin = 5e6 * dice.chance(0.08)
    draw.start = 1e9 * dice.chance(0.08)

    draw.parameters = law_parameters(dice, draw) | data_parameters(dice, draw)
    choose_data(dice, draw)
    choose_steps(dice, draw)
    names = draw.names
    draw.parameters = {name: value for name, value in draw.parameters.items() if name in names}
    draw.varied = dice.pick(inputs_of(draw))
    return draw


def suits_accuracy(law):
    """Whether fronts can be resolved, and the meshes are the solver's to choose.

    At a true jump, a stated accuracy takes more time than a draw may have.
    """
    return law.viscosity_in_u == "1" and "function" not in law.velocity + law.viscosity


def place(dice, draw, low, high):
    """A place for a jump or a kink: on a facet, or inside a cell."""
    x = dice.uniform(low, high)
    return round(x * draw.cells) / draw.cells if dice.chance(0.5) else x


def law_parameters(dice, draw):
    """Values for every name in LAWS."""
    is_inviscid = draw.law.may_be_inviscid and draw.entry_point != "accuracy" and dice.chance(0.4)
    mu = dice.pick((0.0, 0.0, 1e-4)) if is_inviscid else dice.log_uniform(4e-3, 0.05)
    viscosities = dice.several(5, 0.004, 0.03)
    return {
        "mu": mu,
        "speed": dice.uniform(0.5, 1.2),
        "other_speed": dice.uniform(0.3, 1.2),
        "either_way": dice.pick((-1, 1)) * dice.uniform(0.5, 1.2),
        "level": dice.uniform(0.2, 0.6),
        "rate": dice.log_uniform(1, 10),
        "saturation": dice.log_uniform(1e-3, 0.3),
        "contrast": dice.log_uniform(0.1, 1),
        "interface": place(dice, draw, 0.3, 0.7),
        "profile_table": Tabulated("x", dice.several(6, 0.3, 1)),
        "steps_function": Tabulated("x", dice.several(4, 0.4, 1.2), "constant", is_function=True),
        "viscosity_function": Tabulated("x", viscosities, is_function=True),
    }


def data_parameters(dice, draw):
    """Values for every name in the initial data, the source and the boundary data."""
    least = -0.5 if draw.law.states == "any" else 0
    sign = dice.pick((-1, 1)) if draw.law.states == "any" else 1
    # An event leaves its effect some time to grow before the next frame.
    when = (dice.pick((0, 1)) + dice.pick((0.5, dice.uniform(0.2, 0.6)))) * draw.duration / FRAMES
    return {
        "mean": dice.pick((0.0, dice.uniform(least, 0.3))),
        "amplitude": dice.uniform(0.2, 0.65),
        "waves": dice.pick((1, 1, 2)) if draw.dim == 1 else 1,
        "phase": dice.uniform(0, 6.28),
        "centre": place(dice, draw, 0.35, 0.65),
        "spot": place(dice, draw, 0.35, 0.65),
        "half_width": place(dice, draw, 0.12, 0.25),
        "initial_function": Tabulated("x", dice.several(5, least, 0.9), is_function=True),
        "strength": sign * dice.uniform(0.5, 2),
        "ripple": dice.pick((0.0, dice.uniform(0.3, 1))),
        "frequency": dice.uniform(5, 30),
        "when": when,
        "span": dice.uniform(0.01, 0.06) * draw.duration,
        "record": record(dice, draw.duration),
        "inflow": dice.uniform(0.3, 0.9),
        "outside": dice.pick((0.0, dice.uniform(least, 0.9))),
        "transfer": dice.uniform(1, 10),
    }


def record(dice, duration):
    """A table in time, with values from 0 to 1: smooth, noisy, or a small pulse before a flood."""
    kind = dice.pick(("smooth", "noisy", "pulse", "pulse"))
    if kind == "noisy":
        return Tabulated("t", dice.several(dice.pick((12, 40)), 0, 1))
    if kind == "smooth":
        t = np.linspace(0, 1, dice.pick((30, 200, 1500)))
        values = 0.5 - 0.4 * np.cos(dice.uniform(5, 30) * t)
        return Tabulated("t", tuple(values.round(9).tolist()), dice.pick(("linear", "cubic")))

    t = np.linspace(0, 1, dice.pick((600, 1000, 2500)))

    def hump(middle, half_width):
        return np.maximum(0, 1 - ((t / duration - middle) / half_width) ** 2) ** 2

    pulse = dice.pick((1e-3, 1e-3, 1)) * hump(
        dice.uniform(0.08, 0.22), dice.log_uniform(0.012, 0.06)
    )
    flood = hump(dice.pick((0.8, 1.5)), 0.08)
    return Tabulated("t", tuple((pulse + flood).round(9).tolist()))


def sides_of(arrangement, signal):
    """The conditions on xmin, and on the other sides."""
    return {
        "dirichlet": (("Dirichlet", f"inflow*{signal}"), ("Dirichlet", "outside")),
        "inlet": (("Dirichlet", f"inflow*{signal}"), ("Neumann", "0")),
        "fed": (("Flux", f"-inflow*{signal}/2"), ("Neumann", "0")),
        "robin": (("Robin", "mu*transfer", "mu*transfer*inflow"), ("Neumann", "mu*outside")),
        "walls": (("Flux", "0"), ("Flux", "0")),
    }[arrangement]


def choose_data(dice, draw):
    """Set the boundary conditions, the forcing and the initial data."""
    law = draw.law
    arrangement = dice.pick(law.boundaries)
    if arrangement == "robin" and draw.parameters["mu"] < 1e-3:
        arrangement = "periodic"
    if arrangement != "periodic":
        inlet, other = sides_of(arrangement, dice.pick(INLET_SIGNALS))
        draw.sides = {"xmin": inlet, "xmax": other}
        if draw.dim == 2:
            draw.sides |= {"ymin": other, "ymax": other}
    elif law.states == "any" and draw.cell == "interval" and dice.chance(0.4):
        draw.noise = dice.log_uniform(0.003, 0.03), draw.seed

    # A source would push a fraction beyond one.
    if law.states != "fraction" and dice.chance(0.45):
        draw.source = dice.pick(SOURCE_SHAPES, (0.7, 0.3)), dice.pick(SOURCE_SIGNALS)

    across = "*sin(pi*y)^2" if draw.dim == 2 else ""
    draw.initial = dice.pick((WAVE, WAVE, BLOCK, TENT)).format(across=across)
    is_forced = draw.source or draw.noise or "inflow" in draw.names
    has_fixed_mesh = draw.entry_point != "accuracy" and draw.cell != "curved"
    # At rest and unforced, only a gradient has something to measure.
    may_rest = is_forced or (draw.entry_point == "gradient" and law.states == "any")
    if may_rest and dice.chance(0.5):
        draw.parameters["amplitude"] = 0.0
    elif is_forced and has_fixed_mesh and dice.chance(0.15) and not draw.noise:
        # The source or the inflow then has a parameter to vary.
        draw.initial = "initial_function"


def choose_steps(dice, draw):
    """Set the steps and the shock capturing, mostly as the manual advises."""
    if draw.entry_point == "accuracy":
        draw.steps = {"accuracy": dice.pick((1e-2, 5e-3))}
        return
    # Waves cross up to half a cell in a fixed step.
    dt = draw.duration / (FRAMES * dice.pick((6, 8)))
    imex = [
        {"courant": 0.8},
        {"courant": 0.8},
        {"courant": 0.8, "scheme": "imex2"},
        {"courant": 0.8, "tolerance": 1e-3, "scheme": "imex4"},
    ]
    implicit = [{"dt": dt}, {"dt": dt}, {"dt": dt}, {"tolerance": 1e-3}]
    is_imex = dice.chance(0.7)
    draw.steps = dice.pick(imex if is_imex else implicit)
    if "dt" in draw.steps:
        # Fixed steps do not follow a formula, so a pulse must last for several of them.
        draw.parameters["span"] = 2 * dt
    has_shocks = draw.parameters["mu"] < 1e-3 or draw.law.viscosity_in_u != "1"
    # The manual says that an implicit scheme's shock capturing has no gradient.
    may_capture = is_imex or draw.entry_point != "gradient"
    draw.shock_capturing = may_capture and dice.chance(0.75 if has_shocks else 0.2)


def inputs_of(draw):
    """The parameters that act on u, and that may move either way."""
    parameters = draw.parameters
    inputs = [name for name in INPUTS if name in parameters]
    if parameters.get("mu", 1) < 1e-3:
        inputs.remove("mu")
    if parameters.get("amplitude") != 0:
        return inputs
    forcing = [name for name in inputs if name in ("strength", "inflow", "when")]
    return forcing + ["amplitude"] * (draw.law.states == "any")
