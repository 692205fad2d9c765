"""Finds the jumps in a problem's formulas that move with an input, which the adjoint cannot see.

The scheme samples a formula at fixed points and times, where a jump that moves a little changes
nothing. A jump in x or in u is refused. A jump in time is a stop of adaptive steps, and the
derivative by its time can be had by moving that stop.
"""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Numerical, components_of
from hdg_burgers.kernels.derivatives import by_constant
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.sensitivity.level_sets import Crossings, LevelSets, Ranges, level_functions
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.support.errors import BadValue
from hdg_burgers.support.parallel import global_range
from hdg_burgers.support.types import State

# A difference moves a switching time by this fraction of the run, and its input by no more than
# that fraction of its value.
_SHIFT = 1e-5
_LARGEST_INCREMENT = 1e-4
# The time must move by so many stop margins all the same, or no step would end on its new place.
# Far from t = 0, many steps end within a margin of that place, and it moves by so many resolutions
# more. All that may take up to the last fraction of the run, and of the input's value.
_LEAST_MARGINS = 30
_LEAST_RESOLUTIONS = 6000
_TOLERABLE = 0.02
_SMOOTH_IT = "Smooth the jump, with (1 + tanh(z/w))/2 in the place of z > 0."


class _Switch(NamedTuple):
    """A condition of a formula that reads u or an input.

    Attributes:
        label: The name of the formula in a message.
        box: The ranges of x and t in which the formula is used, and those of its other data.
        sets: The formula, the level function, and that function's derivative by each input.
        inputs: The names of the inputs that the level function reads.
        reads_u: Whether the level function reads u or its slope.
    """

    label: str
    box: Ranges
    sets: LevelSets
    inputs: list[str]
    reads_u: bool


class Switches:
    """The conditions in a problem's formulas that may spoil a gradient. Most problems have none.

    Attributes:
        read_inputs: Whether any condition reads an input.
        read_u: Whether their formulas read u. `note` must then be given every state of a run.
    """

    def __init__(self, problem: DiscreteProblem, schedule: Schedule) -> None:
        self._problem = problem
        self._schedule = schedule
        self._spaces = spaces = problem.spaces
        self._x = [Parameter(spaces.domain) for _ in range(spaces.geometry.dim)]
        self._u = [Parameter(spaces.domain) for _ in range(spaces.components)]
        self._slope = Parameter(spaces.domain)
        self.read_u = False
        self._switches = [
            switch for each in self._formulas() for switch in self._switches_of(*each)
        ]
        self.read_inputs = any(switch.inputs for switch in self._switches)
        self._ranges = np.zeros((spaces.groups, 2, spaces.components, spaces.sample_shape[1]))

    def start(self, state: State) -> None:
        """Forget the range of u in any earlier run."""
        self._ranges[...] = -np.inf
        self.note(state)

    def note(self, state: State) -> None:
        """Widen the range that u has taken."""
        if self.read_u:
            ranges = self._problem.measures.ranges(self._spaces.u_of(state))
            np.fmax(self._ranges, ranges, out=self._ranges)

    def increments(self, stop_times: StopTimes, samples: int) -> dict[str, np.ndarray]:
        """For each input that moves a switching time, the change to take a difference over.

        There is one for each of so many samples, which is zero where nothing switches.

        Raises:
            BadValue: If the run has met a jump that leaves it without a right gradient.
        """
        symbols = self._problem.symbols
        schedule = self._schedule
        stand_ins = symbols.stand_ins()
        speeds: dict[str, np.ndarray] = {}
        room = np.full(samples, np.inf)
        for switch in self._switches:
            jumps = switch.sets.jumps(0, 1, {**switch.box, **self._box_of_u(samples)}, samples)
            times = jumps.values[symbols.time]
            by_time = jumps.slopes[symbols.time]
            # How fast each input moves the time of each jump, and how far it could move it
            rates = {
                name: np.abs(switch.sets.evaluate(number, jumps.values) / by_time)
                for number, name in enumerate(switch.inputs, 2)
            }
            shifts = [rate * _sizes(stand_ins[name], samples) for name, rate in rates.items()]
            stays = np.all([each < stop_margin(schedule) for each in shifts], axis=0)
            is_at_start = times < schedule.start + stop_margin(schedule)
            is_idle = (by_time != 0) & ((times >= schedule.end) | stays & is_at_start)
            jumps.is_jump[is_idle & (not switch.reads_u)] = False
            if jumps.is_jump.any():
                self._require_stops(switch, jumps, stop_times)
                room = np.minimum(room, self._room(switch, jumps))
                for name, rate in rates.items():
                    fastest = np.where(jumps.is_jump, rate, 0.0).max(0)
                    speeds[name] = np.maximum(speeds.get(name, 0.0), fastest)

        increments = {}
        shift = np.minimum(_SHIFT * schedule.duration, room)
        least_shift = _least_shift(schedule)
        for name, speed in speeds.items():
            slowness = 1 / np.where(speed, speed, np.inf)
            sizes = _sizes(stand_ins[name], samples)
            least = least_shift * slowness
            if least_shift > _TOLERABLE * schedule.duration or (least > _TOLERABLE * sizes).any():
                raise BadValue(
                    f"{name} cannot be differentiated, as the switching time that it moves is "
                    "rounded too coarsely. Count the time from the start of the run, and make the "
                    "switching time itself the input."
                )
            wanted = np.minimum(shift * slowness, _LARGEST_INCREMENT * sizes)
            increments[name] = np.maximum(wanted, least)
        return increments

    def _room(self, switch: _Switch, jumps: Crossings) -> np.ndarray:
        """For each sample, how far its jumps can move before one passes the start or a stop."""
        schedule = self._schedule
        times = jumps.values[self._problem.symbols.time]
        marks = np.union1d([schedule.start], schedule.stops)
        following = marks.searchsorted(times).clip(1, len(marks) - 1)
        distances = np.minimum(times - marks[following - 1], marks[following] - times)
        is_apart = jumps.is_jump & (distances > stop_margin(schedule))
        room = np.where(is_apart, distances, np.inf).min(0) / 2
        if room.min() < (least := _least_shift(schedule)):
            raise BadValue(
                f"{switch.inputs[0]} cannot be differentiated, as it moves a jump in "
                f"{switch.label} that lies within {2 * least:.2g} of the start, or of a time at "
                "which u is wanted. Move the jump or that time."
            )
        return room

    def _require_stops(self, switch: _Switch, jumps: Crossings, stop_times: StopTimes) -> None:
        """Refuse every jump but one at a time, which a number moves, and which steps end on."""
        symbols = self._problem.symbols
        schedule = self._schedule
        if switch.reads_u:
            raise BadValue(
                f"{switch.label} jumps at a value that u takes, so the solution cannot be "
                f"differentiated. {_SMOOTH_IT}"
            )
        name = switch.inputs[0]
        in_space = [slope for each, slope in jumps.slopes.items() if each is not symbols.time]
        if any(slope[jumps.is_jump].any() for slope in in_space):
            reason = "whose effect the points of the quadrature do not feel"
        elif others := set(switch.inputs) - (set(symbols.inputs) - symbols.tables.keys()):
            name = min(others)
            reason = "whose time must be a formula of numbers"
        elif schedule.dt:
            reason = "which fixed steps do not follow, as courant or tolerance would"
        else:
            margin = stop_margin(schedule)
            times = jumps.values[symbols.time]
            owners, stops = stop_times.jumps
            is_stop = [
                (np.abs(stops[owners == sample, None] - own) < margin).any(0)
                for sample, own in enumerate(times.T)
            ]
            if np.transpose(is_stop)[jumps.is_jump].all():
                return
            reason = "which the steps do not end on"
        raise BadValue(
            f"{name} cannot be differentiated, as it moves a jump in {switch.label}, {reason}. "
            f"{_SMOOTH_IT}"
        )

    def _formulas(self) -> Iterator[tuple[str, Any, np.ndarray | None, float]]:
        """Each scalar of the data, with its label, its facets, and the last time of its use."""
        problem = self._problem
        symbols = problem.symbols
        end = self._schedule.end
        u = self._spaces.shaped(self._u)
        initial = problem.stated.initial
        # Only text can name an input.
        if any(isinstance(part, str) for part in np.array(initial, object, ndmin=1).flat):
            for part in symbols.read("initial", initial):
                yield problem.initial.label, part, None, problem.start
        for part in [] if problem.exact is None else components_of(problem.exact):
            yield "exact", part, None, end
        for part in problem.source.data if problem.source else ():
            yield problem.source_label, part, None, end
        for term in problem.terms:
            for part in components_of(term.as_stated(u)):
                yield term.label, part, None, end
        if (nu := problem.diffusion.viscosity) and level_functions(nu.stated):
            yield nu.label, nu.signed(u, self._slope), None, end
        for side in (*problem.boundary.sides, *problem.boundary.walls):
            for part in (*side.data, side.a):
                yield side.label, part, side.facets, end

    def _switches_of(
        self, label: str, formula: Any, facets: np.ndarray | None, end: float
    ) -> Iterator[_Switch]:
        if isinstance(formula, Numerical) or extract_type(formula, ufl.FacetNormal):
            return  # NumPy's data reads no input, and data with a normal follows from `exact`.
        stand_ins = self._problem.symbols.stand_ins()
        of_u = {*self._u, self._slope}
        read = extract_type(formula, Parameter)
        if not read & (of_u | set(stand_ins.values())):
            return
        if not level_functions(formula) and not extract_type(formula, ufl.classes.Derivative):
            return
        formula, box = self._in_variables(formula, facets, end)
        for level in level_functions(formula):
            read = extract_type(level, Parameter)
            slopes = {name: by_constant(level, each) for name, each in stand_ins.items()}
            moving = {name: slope for name, slope in slopes.items() if slope is not None}
            if moving or read & of_u:
                self.read_u |= bool(of_u & extract_type(formula, Parameter))
                variables = [*box, *self._u, self._slope]
                sets = LevelSets(
                    [formula, level, *moving.values()], variables, self._spaces.samples
                )
                yield _Switch(label, box, sets, list(moving), bool(read & of_u))

    def _in_variables(
        self, formula: Expr, facets: np.ndarray | None, end: float
    ) -> tuple[Expr, Ranges]:
        """The formula with a parameter for all that varies in space, and their ranges."""
        spaces = self._spaces
        symbols = self._problem.symbols
        geometry = spaces.geometry
        points = geometry.vertices
        if facets is not None:
            cells, local_facets = np.nonzero(facets)
            points = geometry.vertices[cells[:, None], geometry.facet_vertices[local_facets]]
        box = {x: global_range(spaces.comm, points[..., i]) for i, x in enumerate(self._x)}
        box[symbols.time] = self._problem.start, end
        replacements: dict[Expr, Expr] = {symbols.x: ufl.as_vector(self._x)}
        formula = expand_derivatives(apply_algebra_lowering(formula))
        # Every rank must go through these in the same order.
        for node in ufl.corealg.traversal.traverse_unique_terminals(formula):
            if isinstance(node, fem.Function):
                values = node.x.array
            elif isinstance(node, ufl.classes.GeometricQuantity) and node != symbols.x:
                power = geometry.dim if isinstance(node, ufl.JacobianDeterminant) else 1
                values = spaces.sizes**power
            else:
                continue
            parts = np.array([Parameter(spaces.domain) for _ in range(prod(node.ufl_shape))])
            box |= dict.fromkeys(parts.flat, global_range(spaces.comm, values))
            replacements[node] = ufl.as_tensor(parts.reshape(node.ufl_shape).tolist())
        return ufl.replace(formula, replacements), box

    def _box_of_u(self, samples: int) -> Ranges:
        """Each sample's range of u, and a slope that no polynomial in that range exceeds."""
        spaces = self._spaces
        ranges = np.moveaxis(self._ranges, 0, 2).reshape(2, spaces.components, -1)[..., :samples]
        below, above = ranges if self.read_u else np.zeros_like(ranges)
        smallest, _ = global_range(spaces.comm, spaces.sizes)
        steepest = (below + above).sum(0) * spaces.degree**2 / smallest
        box = {each: (-below[i], above[i]) for i, each in enumerate(self._u)}
        return box | {self._slope: (np.zeros(samples), steepest)}


def _sizes(parameter: Parameter, samples: int) -> np.ndarray:
    """Each sample's magnitude of a parameter. A zero sets no scale, and counts as infinite."""
    values = np.abs(parameter.value.ravel()[:samples])
    return np.where(values, values, np.inf)


def _least_shift(schedule: Schedule) -> float:
    """The least distance by which a difference may move a switching time."""
    rounding = _LEAST_RESOLUTIONS * schedule.resolution(schedule.end)
    return _LEAST_MARGINS * stop_margin(schedule) + rounding


def stop_margin(schedule: Schedule) -> float:
    """A jump that is nearer than this to the end of a step lies on that end."""
    return 1e-9 * schedule.duration + 20 * schedule.resolution(schedule.end)
