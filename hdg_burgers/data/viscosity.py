"""The term ∇·(ν∇u). Whatever needs ν, or needs to know if there is any, asks this object."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from hdg_burgers.data.moments import CellIntegrals, Moments
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.kirchhoff import Kirchhoff, NoPotential, has_switch
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched, Chosen, PerSample

# Where ν vanishes, this much of it still determines û. It spreads u over 1e-6 of the domain.
_LEAST = 1e-12
# A ν that depends on u may be negative by this fraction of its size, as u undershoots.
_UNDERSHOOT = 0.05


class DiffusionSplit(NamedTuple):
    """How the two halves of an IMEX pair divide the diffusion.

    Attributes:
        has_implicit, has_explicit: Whether each half takes any of it.
        implicit, explicit: Each half's part of a ν that varies. None if ν is constant.
    """

    has_implicit: bool
    has_explicit: bool
    implicit: Viscosity | None
    explicit: Viscosity | None

    @property
    def switches(self) -> bool:
        """Whether ν is a constant, which each step gives to one half or the other."""
        return self.has_implicit and self.has_explicit and self.explicit is None


class Diffusion:
    """No diffusion, one with a constant ν for each sample, or one whose ν varies.

    The samples of an ensemble are either all viscous or all inviscid, since the two have other
    boundary conditions and other kernels. A ν that varies counts as viscous.

    Attributes:
        is_present: Whether ν may be above zero.
        nu: ν if it is constant, as formulas and kernels read it. Otherwise it is 1.
        viscosity: ν if it varies, and otherwise None.
        least: What is added to a ν that varies.
    """

    def __init__(self, symbols: Symbols, local: LocalProblems, duration: float) -> None:
        self._symbols = symbols
        self._spaces = spaces = symbols.spaces
        self.nu = symbols.nu
        self.viscosity = symbols.viscosity
        self.is_present = bool(self.nu.value.any())
        self.least = symbols.constant(_LEAST * spaces.geometry.extent**2 / duration)
        self._means = CellMeans(self.viscosity, symbols, local) if self.viscosity else None
        self._latest = lanes.zeros(spaces.batches)

    @cached_property
    def may_vanish(self) -> bool:
        """Whether some cell of a single run may be without diffusion."""
        return self.vanishes()

    def vanishes(self) -> bool:
        """`may_vanish`, for the parameters as they now are. It is collective."""
        if self.viscosity is None or self._means is None:
            return not self.is_present
        if self.viscosity.changes:
            return True
        return bool(reduced(self._spaces.comm, not (self._means(None) > self.least.value).all()))

    @cached_property
    def follows_u(self) -> bool:
        """Whether ν reads u itself, and not just in an eddy viscosity."""
        nu = self.viscosity
        return bool(nu and nu.u in extract_coefficients(nu.stated) and not nu.parts[1])

    @property
    def has_switch(self) -> bool:
        """Whether such a ν may have a jump or a kink in u."""
        return bool(self.viscosity and self.follows_u and has_switch(self.viscosity))

    @cached_property
    def kirchhoff(self) -> Kirchhoff:
        """The transform of a ν(u). It raises NoPotential if there is none."""
        if self.viscosity is None:
            raise NoPotential("ν is constant")
        return Kirchhoff(self.viscosity)

    def split(self, treatment: str) -> DiffusionSplit:
        """The division for a resolved value of the method's `diffusion`."""
        treatment = treatment.replace("kirchhoff", "implicit")
        if self.viscosity is None:
            has_implicit = self.is_present and treatment != "explicit"
            has_explicit = self.is_present and treatment != "implicit"
            return DiffusionSplit(has_implicit, has_explicit, None, None)
        parts = {"implicit": (self.viscosity, None), "explicit": (None, self.viscosity)}
        implicit, explicit = self.viscosity.parts if treatment == "mixed" else parts[treatment]
        return DiffusionSplit(bool(implicit), bool(explicit), implicit, explicit)

    def begin(self, u: Batched) -> None:
        """Take the parameters as they now are, and the first u."""
        if self._means:
            self._latest = self._means(u)

    def of(self, u: Expr) -> Expr:
        """ν for some u, in UFL."""
        return self.viscosity(u) if self.viscosity else self.nu

    def above_zero(self, u: Expr) -> Expr | None:
        """ν for some u, as the scheme has it. None if there is no diffusion."""
        if self.viscosity:
            return self.viscosity(u) + self.least
        return self.nu if self.is_present else None

    def greatest(self) -> float:
        """The greatest ν of any cell, in any sample, when it was last seen. It is collective."""
        if not self.viscosity:
            return float(self.nu.value.max())
        return float(reduced(self._spaces.comm, self._latest.max(initial=0.0), MPI.MAX))

    def by_cell(self, u: Batched) -> Batched:
        """The mean of ν on each cell at the symbols' time, in a new array: (batches, LANES)."""
        if self.viscosity is None:
            return self._spaces.on_cells(self.nu.value)
        if self.viscosity.changes:
            self.begin(u)
        return self._latest.copy()

    def negatives(self, u: Batched, time: PerSample) -> tuple[Chosen, Callable[[int], str]]:
        """The samples whose ν is negative by more than an undershoot, and where each one's is."""
        assert self.viscosity is not None
        spaces = self._spaces
        field, points, sampler = self._sampler
        field.values[...] = u
        values = sampler(time)
        size = spaces.sample_maximum(np.abs(values).max(1))
        fraction = 1e-12
        if self.viscosity.depends_on_u:
            values = np.broadcast_to(values.mean(1, keepdims=True), values.shape)
            fraction = _UNDERSHOOT
        label = self.viscosity.label

        def where(place: int) -> str:
            own = np.flatnonzero(spaces.geometry.samples == place)
            rows = lanes.to_cells(values, spaces.cells)[own]
            found = []
            if len(own):
                cell, point = np.unravel_index(np.nan_to_num(rows).argmin(), rows.shape)
                x = spaces.geometry.mapped(points[[point]], own[[cell]]).ravel()
                found.append((rows[cell, point], ", ".join(f"{each:.4g}" for each in x)))
            value, at = min(each for part in spaces.comm.allgather(found) for each in part)
            return (
                f"at t = {time.flat[place]:.9g}, {label} is negative: it is {value:.3g} at ({at})"
            )

        return spaces.sample_maximum(-values.min(1)) > fraction * size, where

    @cached_property
    def _sampler(self) -> tuple[Field, np.ndarray, Moments]:
        """A u, some points just inside each cell, and moments that are ν's values there."""
        assert self.viscosity is not None
        spaces = self._spaces
        u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        points = spaces.geometry.lattice(2 * spaces.degree)
        points += 1e-6 * (points.mean(0) - points)
        return u, points, Moments.at_points(self._symbols, [self.viscosity.signed(u)], points)


class CellMeans:
    """The cells' means of a viscosity for some u, at the symbols' time.

    Attributes:
        kernel: For the u in the field `u`: the integral of ν on each cell, and the cell's volume.
    """

    def __init__(self, viscosity: Viscosity, symbols: Symbols, local: LocalProblems) -> None:
        spaces = symbols.spaces
        self.u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        dx = local.forms.viscous_dx
        self._integrals = CellIntegrals(spaces, [viscosity(self.u), 1], dx, viscosity.changes)
        self.kernel = self._integrals.kernel

    def __call__(self, u: Batched | None) -> Batched:
        """The means. A viscosity that does not depend on u needs no u."""
        if u is not None:
            self.u.values[...] = u
        integrals, volumes = self._integrals()
        return integrals / volumes
