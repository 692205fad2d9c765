"""The cost that a fit lowers, its gradient, and an estimate of its curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.fitting.measurements import Measurements
from hdg_burgers.studies.fitting.unknowns import Unknowns
from hdg_burgers.studies.gradients.propagator import Outcome, Propagator
from hdg_burgers.support.errors import BadValue, SolveError

# To see its effect, an unknown is moved until the values change by about this fraction of the data.
_CHANGE = 1e-5
# A change below this fraction of the wanted one is round-off.
_ROUND_OFF = 1e-9
_MOST_TRIES = 5
# Values that would need more steps count as a failed solve, and the search backs off. The limit is
# a multiple of the steps that the best values so far have taken, between these bounds.
_GROWTH_OF_STEPS = 20
_FEW_STEPS = 10**4
_MOST_STEPS = 10**6


class Trial(NamedTuple):
    """Some values of the unknowns, their solve, their weighted residuals and their cost."""

    vector: np.ndarray
    outcome: Outcome
    residuals: np.ndarray
    cost: float


class Misfit:
    """The cost is half the sum of the mean squared residual and the penalty on roughness.

    Attributes:
        weights: The residuals' weights: one over sigma, scaled so that their squares sum to one.
        size: The norm of the weighted data.
        evaluations: How many solves there have been.
        listener: A function that is called after each solve.
    """

    def __init__(self, propagator: Propagator, unknowns: Unknowns, data: Measurements) -> None:
        self._propagator = propagator
        self.unknowns = unknowns
        self._data = data.values
        sigmas = np.ones(len(data.values)) if data.sigmas is None else data.sigmas
        weights = sigmas.min() / sigmas
        self.weights = weights / np.linalg.norm(weights)
        self.size = float(np.linalg.norm(self.weights * data.values))
        self.evaluations = 0
        self._most_steps = _MOST_STEPS
        self.listener: Callable[[], object] = lambda: None
        scales = unknowns.sizes(unknowns.start)
        self._increments = _CHANGE * np.where(scales > 0, scales, 1.0)

    def at(self, vector: np.ndarray, like: Trial | None = None, for_gradient: bool = True) -> Trial:
        """Solve, with the steps of another trial if one is given."""
        self.evaluations += 1
        inputs = self.unknowns.named(vector)
        steps_of = like.outcome if like else None
        outcome = self._propagator.solve(inputs, for_gradient, steps_of, self._most_steps)
        residuals = self.weights * (outcome.values[0] - self._data)
        rough = self.unknowns.roughness @ vector
        self.listener()
        cost = float(residuals @ residuals + rough @ rough) / 2
        return Trial(vector.copy(), outcome, residuals, cost)

    def tried(
        self, vector: np.ndarray, like: Trial | None = None, for_gradient: bool = True
    ) -> Trial | None:
        """Solve as `at` does. Return None if the values have no meaning, or the solve fails."""
        if self.unknowns.named(vector).get("nu", 1) <= 0:
            return None
        try:
            return self.at(vector, like, for_gradient)
        except (BadValue, SolveError):
            return None

    def limit_steps(self, best: Trial) -> None:
        """Let no later solve take far more steps than a trial did."""
        self._most_steps = min(max(_GROWTH_OF_STEPS * best.outcome.steps, _FEW_STEPS), _MOST_STEPS)

    def settled(self, trial: Trial) -> Trial:
        """The trial itself, or else its repeat on steps that are short enough for derivatives."""
        if not any(part.solver.may_halve_steps for part in trial.outcome.parts):
            return trial
        weights = self.weights * np.random.default_rng(0).standard_normal(len(self.weights))
        outcome, _ = self._propagator.settled(trial.outcome, weights[None])
        if outcome is trial.outcome:
            return trial
        return self.at(trial.vector, trial._replace(outcome=outcome))

    def gradient(self, trial: Trial) -> np.ndarray:
        """The gradient of the cost."""
        gradient = self._propagator.gradient(trial.outcome, (self.weights * trial.residuals)[None])
        roughness = self.unknowns.roughness
        return self.unknowns.flat(gradient) + roughness.T @ (roughness @ trial.vector)

    def sensitivities(self, trial: Trial) -> np.ndarray:
        """The derivatives of the residuals, with a column for each unknown.

        They shape the search and give the standard errors, for which a difference is exact enough.
        The adjoint would need a sweep for each measurement.
        """
        return np.column_stack([self._column(trial, entry) for entry in range(len(trial.vector))])

    def _column(self, trial: Trial, entry: int) -> np.ndarray:
        unknowns = self.unknowns
        value = trial.vector[entry]
        room = np.array([unknowns.lower[entry], unknowns.upper[entry]]) - value
        wanted = _CHANGE * max(self.size, float(np.linalg.norm(trial.residuals)))
        column = np.zeros(len(trial.residuals))
        increment = self._increments[entry]
        for _ in range(_MOST_TRIES):
            moved = trial.vector.copy()
            has_room_above = room[1] > min(increment, -room[0])
            moved[entry] += np.clip(increment if has_room_above else -increment, *room)
            found = self.tried(moved, like=trial, for_gradient=False)
            if found is None or moved[entry] == value:
                increment = increment / 100 if found is None else increment * 100
                continue
            change = found.residuals - trial.residuals
            fraction = float(np.linalg.norm(change)) / wanted if wanted else 1.0
            column = (fraction > _ROUND_OFF) * change / (moved[entry] - value)
            if fraction > 0:
                self._increments[entry] = increment
            if 1e-3 < fraction < 30 or (fraction < 1 and abs(increment) > abs(value) / 100 > 0):
                break
            increment /= max(fraction, 1e-4)
            if fraction <= _ROUND_OFF and value:
                # A long move could leave a flat stretch, and find a response that is not there.
                increment = min(increment, abs(value) / 50)
        return column
