"""The nonlinear iteration for one stage: corrections from an old Jacobian and the true residual."""

import math

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.solvers.equations import Equations
from hdg_burgers.solvers.linearisation import Linearisation
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.support.parallel import SQUARES_UNDERFLOW, norms, reduced
from hdg_burgers.support.timings import Timings

# A correction that shrinks by less than this factor calls for a new Jacobian.
_SLOW = 0.3
# So many iterations cost about as much as a new Jacobian.
_JACOBIAN_COST = 10
# An unmeasured contraction is trusted less with every stage, so that it gets measured again.
_AGEING = 1.1
# Below this size, relative to the solution, a correction that stops shrinking is round-off.
_ROUND_OFF = 1e-10
# A u that has decayed to this fraction of its greatest size counts as zero, before it underflows.
_NEGLIGIBLE = 1e-200
# A Jacobian no longer serves once the shift has changed by this fraction.
_DRIFT = 0.1
# The least contraction that is believed: of a Jacobian from another stage, and of any.
_LEAST_OLD_CONTRACTION = 1e-4
_LEAST_CONTRACTION = 1e-6
# The fraction of a measured contraction that is always put down to the Jacobian.
_JACOBIANS_FRACTION = 0.2
# A linear solve reduces its residual by the first at least, and needs the second at most.
_LOOSEST = 0.3
_WORTHWHILE = 1e-4
# Errors add up over many short steps, so the target shrinks with a stage's change, by this at most.
_SHORT_STEP_GAIN = 100
_SMALLEST_DAMPING = 1 / 64
_PSEUDO_TIME_STEPS = 100


class _Divergence(NoConvergence):
    """The iteration failed in a way that a better starting value could cure."""

    def __init__(self, failure: str) -> None:
        super().__init__(
            f"the nonlinear iteration {failure}. Check the data, or try smaller steps, a finer "
            'mesh, or convection = "conservative" with shock_capturing'
        )


class StageSolver:
    """Solves stage after stage, and remembers how well its Jacobian has been serving."""

    def __init__(self, equations: Equations, settings: Solver, timings: Timings) -> None:
        self.equations = equations
        self._spaces = equations.spaces
        self._settings = settings
        self._timings = timings
        self._jacobian = Linearisation(equations, settings, timings)
        self._correction = self._spaces.new_state()
        self._next_correction = self._spaces.new_state()
        self.forget()

    def forget(self) -> None:
        """Go on as if no stage had been solved."""
        self._jacobian.shift = math.nan
        self._contraction = 1.0
        self._wasted_iterations = 0.0
        self._gain = math.inf  # The size of a correction, for a condensed residual of size 1.
        self._target = self._size = self._peak = 0.0
        self._time = self._jacobian_time = 0.0

    def solve(
        self, time: float, shift: float, z: np.ndarray, state: np.ndarray, persist: bool
    ) -> None:
        """Solve a stage in place.

        Args:
            time: When the data is taken.
            shift: 1/(a Δt), with a the stage's diagonal coefficient.
            z: The state that the stage starts from.
            state: A starting value, and then the solution.
            persist: Whether to fall back on a slower, sturdier iteration.
        """
        self._timings.counts["stages"] += 1
        try:
            self._iterate(time, shift, z, state)
        except _Divergence:
            self._wasted_iterations = math.inf
            self._jacobian.may_be_single = False
            is_newton = self._settings.iteration == "newton" and not self.equations.is_linear
            if not (persist and is_newton and self._continue_in_pseudo_time(time, shift, z, state)):
                raise
        self._peak = max(self._peak, self._size)

    def rate_of_change(self, time: float, state: np.ndarray, rate: np.ndarray) -> None:
        """Find u_t, for a state whose trace satisfies the trace equations."""
        self.equations.pose(time, 0.0, state)
        self.equations.problem.local_problems.divide_by_mass(rate, -self.residual(state)[0])

    def residual(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual of the stage last posed: in the cells, and on this rank's own facets."""
        return self._jacobian.residual(state)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._jacobian.destroy()

    def _continue_in_pseudo_time(
        self, time: float, shift: float, z: np.ndarray, state: np.ndarray
    ) -> bool:
        """Pseudo-transient continuation. Return whether it reached the stage's solution.

        A pseudo-time shift ties each solve to the one before. It falls while they succeed, to zero.
        """
        known = z.copy()
        pseudo_shift = 3 * shift
        for _ in range(_PSEUDO_TIME_STEPS):
            state[:] = known
            anchor = (shift * z + pseudo_shift * known) / (shift + pseudo_shift)
            try:
                self._iterate(time, shift + pseudo_shift, anchor, state)
            except _Divergence:
                self._wasted_iterations = math.inf
                pseudo_shift = max(5 * pseudo_shift, shift / 2)
                if pseudo_shift > 1e12 * shift:
                    break
                continue
            if not pseudo_shift:
                return True
            known[:] = state
            pseudo_shift = pseudo_shift / 2 if pseudo_shift > shift / 2 else 0.0
        return False

    def _iterate(self, time: float, shift: float, z: np.ndarray, state: np.ndarray) -> None:
        with self._timings.kernels:
            self.equations.pose(time, shift, z)
            # Extrapolation would amplify any round-off between a ghost and its owner.
            self._spaces.trace.facets.to_ghosts(self._spaces.trace_of(state))
            self.equations.impose(state)
        is_oseen = self._settings.iteration == "oseen"
        is_fresh = self._age_jacobian(time, shift) or is_oseen
        if is_fresh:
            self._update_jacobian(state)
        size, inexact = self._find_correction(self._correction, state, z)
        if not math.isfinite(size):
            raise _Divergence("met a NaN or an infinity")

        damping = 1.0
        for _ in range(self._settings.max_iterations):
            state -= self._correction if damping == 1 else damping * self._correction
            if damping == 1 and self._is_converged(size, inexact):
                return
            if is_oseen:
                self._update_jacobian(state)
            next_size, next_inexact = self._find_correction(self._next_correction, state, z)
            ratio = next_size / size if size else 0.0
            is_noise = next_size < (_ROUND_OFF * self._size if is_fresh else self._target)
            if ratio > _SLOW and is_noise:
                return
            if (ratio < _SLOW and damping == 1) or (is_oseen and math.isfinite(ratio)):
                self._update_contraction(ratio, inexact)
                self._correction, self._next_correction = self._next_correction, self._correction
                size = next_size
                inexact = next_inexact
                is_fresh = is_oseen
                continue
            if not ratio < 1 - damping / 4:  # No progress: take the correction back.
                state += damping * self._correction
                if is_fresh and damping == 1 and self._jacobian.is_round_off(state):
                    return
                if is_fresh:
                    damping /= 2
                    if damping < _SMALLEST_DAMPING:
                        raise _Divergence("diverged")
                    continue
            self._update_jacobian(state)
            size, inexact = self._find_correction(self._correction, state, z)
            damping = min(1.0, 4 * damping)
            is_fresh = True
        raise _Divergence(f"did not converge in max_iterations = {self._settings.max_iterations}")

    def _age_jacobian(self, time: float, shift: float) -> bool:
        """Guess how the Jacobian will serve in a new stage. Return whether a new one is due."""
        drift = abs(shift / self._jacobian.shift - 1)
        # Its error grows with the time since it was made.
        age = abs(self._time - self._jacobian_time)
        self._time = time
        growth = _AGEING * abs(time - self._jacobian_time) / age if age else math.inf
        self._contraction = min(1.0, max(self._contraction * growth, drift, _LEAST_OLD_CONTRACTION))
        return not drift < _DRIFT or self._wasted_iterations > _JACOBIAN_COST

    def _is_converged(self, size: float, inexact: float) -> bool:
        """Whether the error left after a correction is within the target."""
        return size * min(1.0, self._contraction + inexact) <= self._target

    def _update_contraction(self, ratio: float, inexact: float) -> None:
        """Attribute to the Jacobian what the inexact linear solve does not explain."""
        self._contraction = max(ratio - inexact, _JACOBIANS_FRACTION * ratio, _LEAST_CONTRACTION)
        self._wasted_iterations += ratio > 3 * inexact

    def _update_jacobian(self, state: np.ndarray) -> None:
        self._jacobian.update(state)
        self._contraction = _LEAST_CONTRACTION if self.equations.is_linear else 1.0
        self._wasted_iterations = 0
        self._jacobian_time = self._time

    def _find_correction(
        self, correction: np.ndarray, state: np.ndarray, z: np.ndarray
    ) -> tuple[float, float]:
        """Compute the correction at a state. Return its size, and how inexact it is."""
        residual = self._jacobian.load(state, correction)
        if not math.isfinite(residual):
            return math.inf, 0.0
        # Solve no better than the target needs, or than the Jacobian is worth.
        expected = self._gain * residual
        needed = 0.5 * self._target / expected if expected > 0 else 0.0
        worthwhile = min(0.1 * self._contraction, _WORTHWHILE)
        inexact = self._jacobian.solve(state, correction, min(_LOOSEST, max(needed, worthwhile)))

        step, x, start = (array[self._spaces.owned_part] for array in (correction, state, z))
        squares = reduced(self._spaces.comm, dense.squares(step, x, start))
        size, x_size, change = np.sqrt(squares).tolist()
        if min(size, x_size) < SQUARES_UNDERFLOW:
            size, x_size, change = norms(self._spaces.comm, step, x, x - start)
        self._gain = size / residual if residual else self._gain
        self._size = math.hypot(x_size, size)
        scale = min(self._size, _SHORT_STEP_GAIN * (change + size) + self._size / _SHORT_STEP_GAIN)
        self._target = max(self._settings.tolerance * scale, _NEGLIGIBLE * self._peak)
        return (size, inexact) if math.isfinite(self._size) else (math.inf, 0.0)
