"""Dense algebra on every cell at once, on arrays laid out as in `lanes`."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Call, Library


@cache
def _library() -> Library:
    return Library(__file__)


def transposed(matrices: np.ndarray) -> np.ndarray:
    """A view of each cell's transpose."""
    return matrices.swapaxes(1, 2)


def multiply(
    out: np.ndarray, left: np.ndarray, right: np.ndarray, scale: float = 1.0, add: bool = False
) -> None:
    """Set or add scale * left @ right, where `right` and `out` are matrices or vectors."""
    batches, rows, inner, _ = left.shape
    columns = right.shape[2] if right.ndim == 4 else 1
    _library().run(
        "multiply",
        batches=batches,
        rows=rows,
        columns=columns,
        inner=inner,
        scale=scale,
        adds=add,
        out=out,
        left=left,
        right=right,
    )


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, in a new array."""
    out = lanes.zeros(*left.shape[:2], *right.shape[2:-1])
    multiply(out, left, right)
    return out


def eliminate(blocks: np.ndarray, pivots: int) -> None:
    """Turn [[A, B], [C, D]] into [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]], A having `pivots` rows.

    Lanes cannot exchange rows, so there is no pivoting: A's symmetric part should be definite.
    """
    _library().run(
        "eliminate", batches=len(blocks), size=blocks.shape[1], pivots=pivots, blocks=blocks
    )


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert contiguous matrices in place, and return them."""
    eliminate(matrices, matrices.shape[1])
    return matrices


def pack_symmetric(matrices: np.ndarray) -> np.ndarray:
    """The lower triangles, row by row."""
    rows, columns = np.tril_indices(matrices.shape[1])
    return matrices[:, rows, columns]


class SymmetricMatrices:
    """One packed matrix for each kind of batch. It acts on each of several components alike."""

    def __init__(self, packed: np.ndarray, kinds: np.ndarray, size: int) -> None:
        self.packed = packed
        self.kinds = kinds
        self.size = size

    def unpack(self, out: np.ndarray, scale: np.ndarray, batches: slice | np.ndarray) -> None:
        """Set out to the full matrices of some batches, with one scale for each of their cells."""
        _library().run(
            "unpack_symmetric",
            batches=len(out),
            size=self.size,
            components=out.shape[1] // self.size,
            packed=self.packed,
            kinds=self.kinds[batches],
            scale=scale,
            out=out,
        )


def gather(local: np.ndarray, index: np.ndarray, shared: np.ndarray) -> None:
    """Set local = shared[index]."""
    cells = len(local) * lanes.LANES
    _library().run(
        "gather", cells=cells, size=local.shape[1], local=local, index=index, shared=shared
    )


def scatter_add(local: np.ndarray, index: np.ndarray, shared: np.ndarray, cells: int) -> None:
    """Add local to shared[index], leaving out the spare lanes beyond `cells`."""
    _library().run(
        "scatter_add", cells=cells, size=local.shape[1], local=local, index=index, shared=shared
    )


def taker(out: np.ndarray, source: ArrayPointer, index: np.ndarray, groups: int = 1) -> Call:
    """A call that sets out = source[index]. Each group has an equal part of the index."""
    period = index.size // groups
    return _library().bind(
        "take", groups=groups, period=period, source=source, index=index, out=out
    )


def copier(out: np.ndarray, values: np.ndarray | None, groups: int, adds: bool = False) -> Call:
    """A call that copies batched values, or adds them. None stands for zeros."""
    period = out.size // (groups * lanes.LANES)
    return _library().bind("copy", groups=groups, period=period, values=values, adds=adds, out=out)


def putter(
    out: np.ndarray,
    targets: np.ndarray,
    values: np.ndarray,
    sources: np.ndarray,
    groups: int = 1,
    weights: np.ndarray | None = None,
) -> Call:
    """A call that adds weights * values[sources] to out[targets]. The groups have equal parts."""
    return _library().bind(
        "put_add",
        groups=groups,
        period=targets.size // groups,
        values=values,
        weights=weights,
        sources=sources,
        targets=targets,
        out=out,
    )


def unbatch_permuted(blocks: np.ndarray, order: np.ndarray, scale: float) -> np.ndarray:
    """A flat, scaled matrix for each row of `order`, which says where rows and columns go."""
    cells, size = order.shape
    out = np.empty((cells, size * size))
    _library().run(
        "unbatch_permuted", cells=cells, size=size, scale=scale, blocks=blocks, order=order, out=out
    )
    return out


def squares(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """x·x, y·y and (y - z)·(y - z), in one pass."""
    sums = np.empty(3)
    _library().run("squares", size=len(x), x=x, y=y, z=z, sums=sums)
    return sums


def combine(out: np.ndarray, terms: Sequence[np.ndarray], weights: Iterable[float]) -> None:
    """Set out = Σ weights * terms, in one pass that skips the terms without weight."""
    used = [(term, weight) for term, weight in zip(terms, weights, strict=False) if weight]
    _library().run(
        "combine",
        size=out.size,
        count=len(used),
        terms=[term for term, _ in used],
        weights=np.array([weight for _, weight in used], float),
        out=out,
    )
