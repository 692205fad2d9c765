"""An order of the facets that keeps a Cholesky factor sparse: nested dissection of the cells."""

import numpy as np


def dissection(vertices: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Each facet's place. Those between two halves of a part come after those within the halves.

    Args:
        vertices: Shape (cells, vertices, dim).
        facets: Shape (cells, facets), numbered from zero without gaps.
    """
    parts = _halved(vertices)[:, None]
    count = facets.max() + 1
    lower = np.full(count, parts.max())
    upper = np.zeros(count, int)
    np.minimum.at(lower, facets, parts)
    np.maximum.at(upper, facets, parts)
    # The first bit in which its two cells differ tells which cut a facet lies on.
    height = np.frexp(lower ^ upper)[1]
    last_part = upper | ((1 << height) - 1)
    return np.argsort(np.lexsort((height, last_part)))


def _halved(vertices: np.ndarray) -> np.ndarray:
    """For each cell, a number whose bits say on which side of each cut it lies."""
    widths = np.ptp(vertices, axis=1)
    # Unlike its centroid, this is the same for all the simplices that divide one box.
    centres = vertices.min(1) + widths / 2
    cells = np.arange(len(centres))
    parts = np.zeros(len(cells), int)
    for _ in range(len(cells).bit_length()):
        _, which, sizes = np.unique(parts, return_inverse=True, return_counts=True)
        firsts = np.cumsum(sizes) - sizes
        by_part = np.argsort(which, kind="stable")
        extents = np.maximum.reduceat(centres[by_part], firsts)
        extents -= np.minimum.reduceat(centres[by_part], firsts)
        # The cut goes across the axis along which a part has the most cells.
        axes = (extents / np.add.reduceat(widths[by_part], firsts)).argmax(1)[which]
        along = centres[cells, axes]
        medians = along[np.lexsort((along, which))][firsts + sizes // 2]
        parts = 2 * parts + (along > medians[which] - 1e-6 * widths[cells, axes])
    return parts
