"""Goes between a derivative by u's coefficients, and the function whose moments it holds."""

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.spaces.neighbours import Lookup, dofs_on_facets
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched, PerSample


class Masses:
    """Prepares the calls of mass_pullback.c, with the mass matrices of an explicit scheme."""

    def __init__(self, spaces: Spaces, shapes: Shapes, dt: PerSample) -> None:
        """`dt` is where the scheme keeps the length of its step."""
        self._masses = shapes.masses
        self._inverses = dense.invert(shapes.masses.copy())
        self._kinds = shapes.kinds
        dofs = dofs_on_facets(spaces)
        self._library = spaces.library(
            __file__,
            OUTER=len(dofs),
            FACET_DOFS=dofs,
            SMALL=int(spaces.cell_nodes <= 16),
        )
        self._shared = {"groups": spaces.groups, "period": spaces.period, "dt": dt}

    def multiplier(self, out: Batched, terms: list[Batched], inverts: bool = False) -> Action:
        """The action that applies the mass, or its inverse, to a sum."""
        matrices = self._inverses if inverts else self._masses
        return self._library.bind(
            "multiply",
            **self._shared,
            matrices=matrices,
            kinds=self._kinds,
            count=len(terms),
            terms=terms,
            out=out,
        )

    def divided(self, moments: Batched) -> Batched:
        """The function with some moments, in a new array."""
        out = lanes.zeros(*moments.shape[:2])
        self.multiplier(out, [np.ascontiguousarray(moments)], inverts=True)()
        return out

    def absorber(self, out: Batched, by_u: Batched, by_outer: Batched, partners: Lookup) -> Action:
        """The action that adds up a cell's own derivative and its neighbours', and divides."""
        return self._library.bind(
            "absorb",
            **self._shared,
            **partners._asdict(),
            inverses=self._inverses,
            kinds=self._kinds,
            by_u=by_u,
            by_outer=by_outer,
            out=out,
        )

    def combiner(self, out: Batched, terms: list[Batched], weights: list[float]) -> Action:
        """The action that sets out = dt Σ weights * terms."""
        return self._library.bind(
            "combine",
            **self._shared,
            count=len(terms),
            terms=terms,
            weights=np.array(weights, float),
            out=out,
        )

    def adder(self, out: Batched, values: Batched) -> Action:
        """The action that adds values, in the samples that take a step."""
        return self._library.bind("add", **self._shared, values=values, out=out)
