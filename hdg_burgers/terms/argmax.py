"""Pulls back through maxima. The derivative goes to the values that attain one, in equal parts."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched, Chosen, PerSample
from hdg_burgers.terms.boundary.open_sides import NearbyMeans

# Values that differ by less than this fraction are equal but for round-off.
_TIE = 1e-11


class Argmax(NamedTuple):
    """The places and the samples of the values that attain a maximum, and the subgradient."""

    places: np.ndarray
    samples: np.ndarray
    weights: np.ndarray


def argmax_among(
    spaces: Spaces, values: np.ndarray, samples: np.ndarray, maxima: PerSample
) -> Argmax:
    """The argmax of a flat array, each of whose values has a sample. It is collective."""
    maxima = maxima.ravel()
    with np.errstate(invalid="ignore"):
        places = np.flatnonzero(values >= (maxima - _TIE * np.abs(maxima))[samples])
    counts = reduced(spaces.comm, np.bincount(samples[places], minlength=len(maxima)))
    return Argmax(places, samples[places], 1 / counts[samples[places]])


def argmax_on_cells(spaces: Spaces, values: Batched, maxima: PerSample) -> Argmax:
    """The argmax of an array of the shape (batches, any, LANES)."""
    values = values.copy()
    values[-1:, :, spaces.cells % lanes.LANES or lanes.LANES :] = np.nan  # The spare lanes
    samples = np.broadcast_to(lanes.from_cells(spaces.geometry.samples[:, None]), values.shape)
    return argmax_among(spaces, values.ravel(), samples.ravel(), maxima)


class MaximumPullback:
    """Pulls back through a parameter that is a fraction of the greatest of some magnitudes."""

    def __init__(self, sensitivities: Sensitivities, parameter: Parameter, fraction: float) -> None:
        self._sensitivities = sensitivities
        self._spaces = sensitivities.spaces
        self.parameter = parameter
        self._fraction = fraction
        self._pending = np.zeros(sensitivities.samples)
        sensitivities.numbers.append(parameter)

    def locate(self, values: Batched, is_new: Chosen | bool = True) -> Argmax:
        """The values that have just set the parameter, in the samples where it is new."""
        shape = self._spaces.sample_shape
        greatest = np.broadcast_to(self.parameter.value / self._fraction, shape)
        found = argmax_on_cells(self._spaces, np.abs(values), np.where(is_new, greatest, np.inf))
        slopes = self._fraction * np.sign(values.ravel()[found.places])
        return found._replace(weights=found.weights * slopes)

    def pull_back(self, argmax: Argmax, by_values: np.ndarray) -> None:
        """Pass the derivative by the parameter, in all its later uses, on to those values."""
        self._pending += self._sensitivities.take(self.parameter)
        by_values.reshape(-1)[argmax.places] += argmax.weights * self._pending[argmax.samples]
        counts = np.bincount(argmax.samples, minlength=len(self._pending))
        self._pending[reduced(self._spaces.comm, counts) > 0] = 0.0

    def forget(self) -> None:
        """Discard the derivative by the parameter."""
        self._sensitivities.take(self.parameter)
        self._pending[...] = 0.0


def pull_back_means(
    spaces: Spaces, means: NearbyMeans, by_low: Batched, by_high: Batched, by_u: Batched
) -> None:
    """Add to `by_u`, for the u whose means were last taken. It is collective."""
    vertices = spaces.trace.vertices
    batch, lane = np.divmod(means.places, lanes.LANES)
    by_ranges = np.stack([-by_low[batch, :, lane], by_high[batch, :, lane]], axis=1)
    at_corners = means.ranges[means.corners]
    is_best = at_corners == at_corners.max(1, keepdims=True)
    by_vertices = np.zeros_like(means.ranges)
    np.add.at(by_vertices, means.corners, is_best * (by_ranges / is_best.sum(1))[:, None])
    vertices.to_all(by_vertices)

    attains = means.signed_means == means.ranges[means.slots]
    counts = np.zeros_like(means.ranges)
    np.add.at(counts, means.slots, attains)
    vertices.to_all(counts)
    by_signed = attains * by_vertices[means.slots] / counts[means.slots]
    by_means = by_signed[:, 1] - by_signed[:, 0]
    by_nodes = means.weights[:, None] * by_means[:, None]
    add_to_cells(spaces, by_u, means.batch, means.lane, by_nodes)


def add_to_cells(
    spaces: Spaces, u: Batched, batch: np.ndarray, lane: np.ndarray, values: np.ndarray
) -> None:
    """Add values of the shape (cells, nodes, components). A cell may come several times."""
    np.add.at(np.moveaxis(spaces.as_columns(u), 3, 1), (batch, lane), values)
