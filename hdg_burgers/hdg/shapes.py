"""The geometry and the mass matrices that explicit stages look up, once for congruent batches."""

from functools import cached_property

import basix
import numpy as np

from hdg_burgers.hdg.mass import lumping, mass_kernel, reference_mass
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces


class Shapes:
    """Tables with one entry for each kind of batch. The cells of one kind differ only by a shift.

    Attributes:
        kinds: For each batch, its kind.
    """

    def __init__(self, spaces: Spaces, is_lumped: bool) -> None:
        self._spaces = spaces
        self._is_lumped = is_lumped
        self._examples, self.kinds = spaces.kinds
        self._geometry = spaces.geometry.subset(lanes.cells_of(self._examples, spaces.cells))

    @cached_property
    def masses(self) -> np.ndarray:
        """The mass matrices of one component."""
        spaces = self._spaces
        masses = mass_kernel(spaces, self._examples)()
        if self._is_lumped:
            determinants = masses.sum((1, 2), keepdims=True) / reference_mass(spaces).sum()
            masses += determinants * lumping(spaces)[:, :, None]
        return masses

    def inverse_reference_mass(self) -> np.ndarray | None:
        """The inverse of the reference cell's mass matrix. None if the cells are not affine."""
        if not self._geometry.is_affine:
            return None
        mass = reference_mass(self._spaces)
        return np.linalg.inv(mass + lumping(self._spaces) if self._is_lumped else mass)

    def mean_weights(self) -> np.ndarray:
        """For each cell of each kind, the weights of the nodes in its mean."""
        integrals = lanes.to_cells(self.masses, self._geometry.cells).sum(1)
        return integrals / integrals.sum(1, keepdims=True)

    def sizes(self) -> np.ndarray:
        """h, for each cell of each kind."""
        return self._geometry.sizes()

    def metrics(self, points: np.ndarray) -> np.ndarray:
        """The geometry at some reference points, as explicit.c lays it out."""
        geometry = self._geometry
        points = points[:1] if geometry.is_affine else points
        sizes = np.abs(geometry.determinants(points))
        scaled = np.linalg.inv(geometry.jacobians(points)) * sizes[:, :, None, None]
        metric = np.dstack([scaled.reshape(*sizes.shape, geometry.dim**2), sizes])
        # A distorted cell is as fast as its narrowest part.
        smallest = sizes.min(1) * basix.cell.volume(geometry.cell_type)
        if geometry.is_affine:
            inverse_mass = 1 / sizes
        else:
            inverse_mass = np.linalg.inv(lanes.to_cells(self.masses, geometry.cells))
        parts = [metric, 1 / smallest, inverse_mass]
        rows = [part.reshape(len(part), np.prod(part.shape[1:], dtype=int)) for part in parts]
        return lanes.from_cells(np.hstack(rows))
