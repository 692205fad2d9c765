"""Initial data that is the result of an earlier run, on any mesh."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from hdg_burgers.data.transfer import Transfer
from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.piecewise import Piecewise, basis_at, element_of
from hdg_burgers.spaces.spaces import Spaces, spaces_for
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Batched

# A data set may set each sample up anew, and all of them start from the same projection.
_PROJECTIONS: WeakKeyDictionary[Piecewise, WeakKeyDictionary[Geometry, dict[int, np.ndarray]]]
_PROJECTIONS = WeakKeyDictionary()


class EarlierResult:
    """Polynomials on the cells of some mesh, as the initial data on a run's spaces."""

    def __init__(
        self, spaces: Spaces, u: Piecewise, of_samples: Callable[[], np.ndarray] | None = None
    ) -> None:
        """`of_samples` stands for u's values if the samples differ.

        It gives those of the present samples, in the shape (cells, nodes, samples, components).
        """
        self._spaces = spaces
        self._u = u
        self._of_samples = of_samples
        single = spaces_for(spaces.mesh, spaces.layout) if spaces.is_ensemble else spaces
        self._transfer = Transfer(u.geometry, u.degree, single, u.name)
        by_geometry = _PROJECTIONS.setdefault(u, WeakKeyDictionary())
        self._known = by_geometry.setdefault(single.geometry, {})
        if u.components != spaces.components:
            raise InputError(
                f"{u.name} has {u.components} components, and this equation's u has "
                f"{spaces.components}"
            )
        if not of_samples and spaces.degree not in self._known:
            self._known[spaces.degree] = self._projected()

    def projection(self) -> Batched:
        """The L² projection."""
        spaces = self._spaces
        geometry = spaces.geometry
        u = self._projected() if self._of_samples else self._known[spaces.degree]
        rows = u[geometry.mesh_cells, :, geometry.samples % u.shape[2]]
        return lanes.from_cells(rows.reshape(spaces.cells, spaces.cell_size))

    def range(self, points_along_edge: int) -> np.ndarray:
        """Minus the least value, and the greatest: shape (groups, 2, components, LANES).

        They are sought on the earlier cells, as the projection overshoots at a shock.
        """
        geometry = self._u.geometry
        element = element_of(geometry.cell_type, self._u.degree)
        values = self._values()
        extremes = np.full((2, *values.shape[2:]), -np.inf)
        for basis in basis_at(element, geometry.lattice(points_along_edge - 1)):
            found = np.tensordot(basis, values, (0, 1))
            extremes = np.maximum(extremes, np.max([-found, found], axis=1, initial=-np.inf))
        by_lane = lanes.from_samples(extremes.swapaxes(0, 1), self._spaces.groups)
        return self._spaces.greatest(np.moveaxis(by_lane, 1, -1))

    def _values(self) -> np.ndarray:
        if self._of_samples:
            return self._of_samples()
        return self._u.values.reshape(*self._u.values.shape[:2], 1, self._u.components)

    def _projected(self) -> np.ndarray:
        values = self._values()
        cells, nodes, samples, components = values.shape
        columns = values.reshape(cells, nodes, samples * components)
        projected = self._transfer(columns, is_repeated=self._of_samples is not None)
        return projected.reshape(*projected.shape[:2], samples, components)
