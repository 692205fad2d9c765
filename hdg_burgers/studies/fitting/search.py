"""Lowers a fit's cost: by damped Gauss-Newton steps, and by L-BFGS-B where those fall short."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from hdg_burgers.studies.fitting.misfit import Misfit

_MOST_ROUNDS = 200
# It gives up if neither the cost nor the next step has halved in so many rounds.
_PATIENCE = 20
# The search ends when a step would move the unknowns by this fraction of their standard errors,
_CLOSE = 0.01
# or the values by this fraction of the data. Before that, the solves' own noise may stop it.
_EXACT = 1e-9
_NOISE = 1e-5
# A step that moves the values by less than this fraction of the data keeps the lengths of the time
# steps, whose jumps would hide its gain, and it keeps the sensitivities.
_SHORT = 1e-3
# In one round, an unknown changes by at most this multiple of its size.
_LARGEST_CHANGE = 3
# The data does not feel an unknown whose whole size moves the values by less than this fraction.
_UNFELT = 1e-7
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1e6
# With more unknowns than this, new sensitivities cost as much as many gradients.
_MANY = 100


class Model(NamedTuple):
    """The cost's curvature near some values, in unknowns that are scaled to make it about one."""

    sensitivities: np.ndarray
    scales: np.ndarray
    curvature: np.ndarray


class Search:
    """Every rank makes the same choices, since each has the same numbers.

    Attributes:
        best: The best trial so far.
        remaining: How far the next step would move the weighted values.
    """

    def __init__(self, misfit: Misfit) -> None:
        self._misfit = misfit
        self._unknowns = misfit.unknowns
        self.best = misfit.settled(misfit.at(misfit.unknowns.start))
        self.remaining = np.inf
        self._damping = 1e-3
        self._model: Model | None = None
        self._scales = np.zeros(0)  # Those of the last model

    @property
    def model(self) -> Model:
        """The model at the best trial, or so near to it that it serves."""
        if self._model is None:
            sensitivities = self._misfit.sensitivities(self.best)
            roughness = self._unknowns.roughness
            curvature = sensitivities.T @ sensitivities + (roughness.T @ roughness).toarray()
            # A table's values share one scale, or those that the data hardly sees would run off.
            names = self._unknowns.names
            diagonal = np.array([curvature.diagonal()[names == name].max() for name in names])
            scales = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
            self._model = Model(sensitivities, scales, curvature * np.outer(scales, scales))
        return self._model

    @property
    def goal(self) -> float:
        """The `remaining` at which the search ends."""
        noise = np.sqrt(2 * self.best.cost / len(self.best.residuals))
        return max(_CLOSE * noise, _EXACT * self._misfit.size)

    @property
    def is_unfelt(self) -> np.ndarray:
        """For each entry, whether the data does not respond to its number or table at all.

        The cost is then flat, which makes no minimum. That happens where u has decayed to nothing.
        """
        responses = self._unknowns.sizes(np.linalg.norm(self.model.sensitivities, axis=0))
        least = max(self.goal, _UNFELT * self._misfit.size)
        return responses <= least / self._sizes()

    def run(self) -> bool:
        """Search, and return whether a minimum was reached that the data defines."""
        converged = self._iterate()
        settled = self._misfit.settled(self.best)
        if settled is not self.best:
            self.best = settled
            self._model = None
            converged = self._iterate()
        return converged and not self.is_unfelt.any()

    def _iterate(self) -> bool:
        bounds = self._unknowns.lower, self._unknowns.upper
        history = []
        for _ in range(_MOST_ROUNDS):
            self._misfit.limit_steps(self.best)
            gradient = self._misfit.gradient(self.best)
            _, gain = self._step(gradient, _LEAST_DAMPING, *bounds)
            self.remaining = np.sqrt(2 * max(gain, 0.0))
            if self.remaining <= self.goal and not self.is_unfelt.any():
                return True
            before = self.best.cost
            history.append(np.array([before, self.remaining]))
            if len(history) > _PATIENCE and (2 * history[-1] > history[-1 - _PATIENCE]).all():
                break
            fell_short = not self._newton(gradient)
            prefers_gradients = self._model is None and (fell_short or len(gradient) > _MANY)
            if prefers_gradients or self.best.cost == before:
                self._quasi_newton()
            if self.best.cost == before:
                break
        return bool(self.remaining <= max(self.goal / _CLOSE / 3, _NOISE * self._misfit.size))

    def _step(
        self, gradient: np.ndarray, damping: float, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The values that the damped model prefers within some limits, and its expected gain."""
        _, scales, curvature = self.model
        vector = self.best.vector
        unit = np.sqrt(2 * self.best.cost) or 1.0
        factor = linalg.cholesky(curvature + damping * np.eye(len(scales)))
        slope = scales * gradient / unit
        target = -linalg.solve_triangular(factor, slope, trans="T")
        limits = (lower - vector) / (unit * scales), (upper - vector) / (unit * scales)
        step = optimize.lsq_linear(factor, target, limits, method="bvls").x
        gain = -(slope @ step + step @ curvature @ step / 2) * unit**2
        # A value that reaches a bound gets it exactly.
        inside = np.clip(vector + unit * scales * step, lower, upper)
        preferred = np.select([step <= limits[0], step >= limits[1]], [lower, upper], inside)
        return preferred, float(gain)

    def _newton(self, gradient: np.ndarray) -> bool:
        """Damp the step until it lowers the cost. Return whether it did about as expected."""
        self._scales = self.model.scales
        is_first = True
        while self._damping < _MOST_DAMPING:
            vector, gain = self._step(gradient, self._damping, *self._limits())
            is_short = self._is_short(vector)
            trial = self._misfit.tried(vector, self.best if is_short else None)
            if trial and trial.cost < self.best.cost:
                is_good = self.best.cost - trial.cost > gain / 4
                if is_good:
                    self._damping = max(self._damping / 10, _LEAST_DAMPING)
                self._model = self._model if is_short and is_good and is_first else None
                self.best = trial
                return is_good
            self._damping *= 10
            is_first = False
        self._damping = 1.0
        return False

    def _quasi_newton(self) -> None:
        """Spend about as much on gradients as new sensitivities would cost."""
        origin = self.best
        unit = np.sqrt(2 * origin.cost)
        scales = unit * self._scales

        def scaled_cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            vector = np.clip(origin.vector + scales * step, *limits)
            trial = self._misfit.tried(vector, self.best if self._is_short(vector) else None)
            if trial is None:  # A steep rise makes the line search back off.
                return 1 + step @ step, 2 * step
            if trial.cost < self.best.cost:
                self.best = trial
            return trial.cost / unit**2, scales * self._misfit.gradient(trial) / unit**2

        limits = self._limits()
        bounds = optimize.Bounds(*((each - origin.vector) / scales for each in limits))
        options = {"maxfun": max(8, len(scales) // 3), "maxcor": 30}
        optimize.minimize(
            scaled_cost, 0 * scales, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        if self.best is not origin:
            self._model = None

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of one round. In it, ν falls to a tenth at most, and so never reaches zero."""
        unknowns = self._unknowns
        vector = self.best.vector
        change = _LARGEST_CHANGE * self._sizes()
        floors = np.where(unknowns.names == "nu", vector / 10, vector - change)
        return np.maximum(unknowns.lower, floors), np.minimum(unknowns.upper, vector + change)

    def _sizes(self) -> np.ndarray:
        """Each unknown's size. A guess of zero says nothing of it, and counts as infinite."""
        guessed = self._unknowns.sizes(self._unknowns.start)
        reached = self._unknowns.sizes(self.best.vector)
        return np.where(guessed, np.maximum(guessed, reached), np.inf)

    def _is_short(self, vector: np.ndarray) -> bool:
        length = np.linalg.norm((vector - self.best.vector) / self._scales)
        return bool(length < _SHORT * self._misfit.size)
