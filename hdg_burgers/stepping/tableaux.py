"""Runge-Kutta schemes, as data: diagonally implicit ones, and implicit-explicit pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


@dataclass(frozen=True, init=False)
class Tableau:
    """A Butcher tableau.

    Args:
        A: Lower triangular, with a positive diagonal. Rows may stop at the diagonal. The first
            stage may be explicit if b equals the last row.
        b: The weights.
        c: The stages' times. The default is the row sums of A.
        embedded: The weights of a scheme of lower order, which adaptive steps need.

    Raises:
        InputError: If these do not make a diagonally implicit scheme.

    Example:
        >>> midpoint = Tableau([[0.5]], b=[1])
        >>> midpoint.order
        2
        >>> solve(Problem(mesh, 0.1, initial="sin(pi*x)"), HDG(2), 0.1, 4, scheme=midpoint)
        <Solution at t = 0.1, after 4 steps>
    """

    A: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    embedded: tuple[float, ...] | None

    def __init__(
        self,
        A: Sequence[Sequence[float]],
        b: Sequence[float],
        c: Sequence[float] | None = None,
        embedded: Sequence[float] | None = None,
    ) -> None:
        stages = len(checks.sequence("the tableau's A", A))
        rows = tuple(_row(f"A[{i}]", row, stages, least=i + 1) for i, row in enumerate(A))
        vars(self).update(
            A=rows,
            b=_weights("b", b, stages),
            c=tuple(map(sum, rows)) if c is None else _row("c", c, stages, stages),
            embedded=None if embedded is None else _weights("embedded", embedded, stages),
        )
        if np.triu(rows, 1).any():
            raise InputError("the tableau's A must be lower triangular")
        explicit_start = stages > 1 and rows[0][0] == 0 and self.is_stiffly_accurate
        if (np.diag(rows)[int(explicit_start) :] <= 0).any():
            raise InputError(
                "the tableau's A must have a positive diagonal. Only the first stage of a "
                "stiffly accurate scheme, whose b is the last row of A, may be explicit."
            )
        if self.embedded == self.b:
            raise InputError("the tableau's embedded weights must differ from b")

    @property
    def is_stiffly_accurate(self) -> bool:
        """Whether the last stage is the step's result."""
        return bool(np.allclose(self.A[-1], self.b, rtol=0, atol=1e-14))

    @property
    def order(self) -> int:
        """The classical order, up to 4."""
        return self.order_of(self.b)

    def order_of(self, weights: Sequence[float]) -> int:
        """The classical order that the weights give, up to 4."""
        A = np.array(self.A)
        c = np.array(self.c)
        b = np.array(weights)
        conditions = [
            [(b.sum(), 1)],
            [(b @ c, 2)],
            [(b @ c**2, 3), (b @ A @ c, 6)],
            [(b @ c**3, 4), (b * c @ A @ c, 8), (b @ A @ c**2, 12), (b @ A @ A @ c, 24)],
        ]
        met = [all(abs(value * n - 1) < 1e-6 for value, n in order) for order in conditions]
        return [*met, False].index(False)


class LinearisedEuler(Tableau):
    """Backward Euler, in which the skew form convects by the old u. Each step is then linear."""

    def __init__(self) -> None:
        super().__init__([[1]], [1])


@dataclass(frozen=True, eq=False)
class Pair:
    """An implicit and an explicit tableau with the same stage times, the first being the start.

    Each has a row for every stage, and then one of weights. The implicit one has one value on its
    diagonal, so that all stages share a matrix.

    Attributes:
        embedded: The implicit and the explicit weights of a scheme whose order is one less.
    """

    order: int
    implicit: Sequence[Sequence[float]]
    explicit: Sequence[Sequence[float]]
    embedded: tuple[Sequence[float], Sequence[float]]

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The implicit and the explicit tableau, with their rows padded by zeros."""
        return self._padded(self.implicit), self._padded(self.explicit)

    def embedded_weights(self) -> np.ndarray:
        """The two rows of `embedded`, padded by zeros."""
        return self._padded(self.embedded)

    def _padded(self, rows: Sequence[Sequence[float]]) -> np.ndarray:
        stages = len(self.explicit) - 1
        return np.array([[*row, *[0.0] * (stages - len(row))] for row in rows])


def _row(name: str, values: Sequence[float], stages: int, least: int) -> tuple[float, ...]:
    name = f"the tableau's {name}"
    row = [checks.number(name, value) for value in checks.sequence(name, values)]
    if not least <= len(row) <= stages:
        raise InputError(f"{name} has {len(row)} entries, but there are {stages} stages")
    return (*row, *[0.0] * (stages - len(row)))


def _weights(name: str, values: Sequence[float], stages: int) -> tuple[float, ...]:
    weights = _row(name, values, stages, stages)
    if abs(sum(weights) - 1) > 1e-6:
        raise InputError(f"the tableau's {name} must add up to 1, not {sum(weights)}")
    return weights


_CROUZEIX = (3 + sqrt(3)) / 6
# Kennedy and Carpenter's ARK4(3)6L[2]SA.
_KENNEDY_CARPENTER: list[list[float]] = [
    [0],
    [1 / 4, 1 / 4],
    [8611 / 62500, -1743 / 31250, 1 / 4],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
    [
        15267082809 / 155376265600,
        -71443401 / 120774400,
        730878875 / 902184768,
        2285395 / 8070912,
        1 / 4,
    ],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
]
_KENNEDY_CARPENTER_EMBEDDED = [
    4586570599 / 29645900160,
    0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
]

_KENNEDY_CARPENTER_EXPLICIT: list[list[float]] = [
    [],
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [
        -116923316275 / 2393684061468,
        -2731218467317 / 15368042101831,
        9408046702089 / 11113171139209,
    ],
    [
        -451086348788 / 2902428689909,
        -2682348792572 / 7519795681897,
        12662868775082 / 11960479115383,
        3355817975965 / 11060851509271,
    ],
    [
        647845179188 / 3216320057751,
        73281519250 / 8382639484533,
        552539513391 / 3454668386233,
        3354512671639 / 8306763924573,
        4040 / 17871,
    ],
]


# Ketcheson, Seibold, Shirokoff and Zhou's scheme of weak stage order 3, to full precision.
_WEAK_STAGE_ORDER_3 = [
    [0.1375654355105385],
    [0.5669512279402243, 0.23483888781692064],
    [-1.0835407281283747, 2.9661822386413244, 0.4491552195088358],
    [0.5976129150036628, -0.43420997583977194, -0.05305815322333512, 0.8896552140594444],
]
# A root of 6g³ - 18g² + 9g - 1. On the diagonal of three implicit stages it gives L-stability.
_ALEXANDER = 0.43586652150845899942


def _heun_pair() -> Pair:
    """Heun's method, beside an L-stable one that ends on its last stage."""
    g = 1 - sqrt(1 / 2)
    weights = [1 / 2, 1 / 2 - g, g]
    implicit = [[], [1 - g, g], weights, weights]
    explicit: list[list[float]] = [[], [1], [1 / 2, 1 / 2], [1 / 2, 1 / 2]]
    # The second stage is a step of first order.
    return Pair(2, implicit, explicit, embedded=(implicit[1], explicit[1]))


def _ascher_ruuth_spiteri() -> Pair:
    """The pair (3,4,3), whose explicit half is as stable as the classical Runge-Kutta method."""
    g = _ALEXANDER
    b = [0, -3 * g * g / 2 + 4 * g - 1 / 4, 3 * g * g / 2 - 5 * g + 5 / 4, g]
    c = (1 + g) / 2
    a = 0.5529291480359398
    a32 = (1 / 6 - g * a * (g + c)) / (b[2] * g)
    explicit = [[], [g], [c - a32, a32], [1 - 2 * a, a, a], b]
    # These are the only weights of second order on the two middle stages.
    embedded = [0, g / (1 - g), (1 - 2 * g) / (1 - g)]
    return Pair(3, [[], [0, g], [0, c - g, g], b, b], explicit, embedded=(embedded, embedded))


SCHEMES: dict[str, Tableau | Pair] = {
    "euler": LinearisedEuler(),
    "dirk23": Tableau([[_CROUZEIX], [1 - 2 * _CROUZEIX, _CROUZEIX]], [1 / 2, 1 / 2]),
    "wso3": Tableau(_WEAK_STAGE_ORDER_3, _WEAK_STAGE_ORDER_3[-1]),
    "esdirk4": Tableau(
        _KENNEDY_CARPENTER, _KENNEDY_CARPENTER[-1], embedded=_KENNEDY_CARPENTER_EMBEDDED
    ),
    "imex2": _heun_pair(),
    "imex3": _ascher_ruuth_spiteri(),
    "imex4": Pair(
        4,
        [*_KENNEDY_CARPENTER, _KENNEDY_CARPENTER[-1]],
        [*_KENNEDY_CARPENTER_EXPLICIT, _KENNEDY_CARPENTER[-1]],
        embedded=(_KENNEDY_CARPENTER_EMBEDDED, _KENNEDY_CARPENTER_EMBEDDED),
    ),
}
