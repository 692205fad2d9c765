"""Finds equal rows, on one rank or across ranks, with no rank holding them all."""

from mpi4py import MPI

import numpy as np

from hdg_burgers.support.parallel import global_range, routed


def row_keys(rows: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Equal integers for the rows that agree within the tolerance."""
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        order = np.argsort(column)
        ascending = column[order]
        clusters = np.empty_like(keys)
        clusters[order] = np.cumsum(np.diff(ascending, prepend=ascending[:1]) > tolerance)
        keys = np.unique(keys * len(rows) + clusters, return_inverse=True)[1]
    return keys


def joined(
    comm: MPI.Comm, offered: np.ndarray, labels: np.ndarray, asked: np.ndarray, tolerance: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Pair each row asked for with the rows, offered by any rank, that equal it.

    Returns:
        For each pair, the index in `asked` and the offered row's label.
    """
    low, high = global_range(comm, offered.sum(1, dtype=float))

    def meeting_place(rows: np.ndarray, shift: float = 0.0) -> np.ndarray:
        fraction = (rows.sum(1) + shift * rows.shape[1] - low) / (high - low) if high > low else 0.0
        return (np.clip(fraction, 0, 1 - 1e-9) * np.full(len(rows), comm.size)).astype(int)

    # A row near the border between two ranks goes to both.
    first = meeting_place(offered, -tolerance)
    second = meeting_place(offered, tolerance)
    sent = np.append(np.arange(len(offered)), np.flatnonzero(first != second))
    places = np.append(first, second[first != second])
    offered, labels = routed(comm, places, offered[sent], labels[sent])
    senders = np.full(len(asked), comm.rank)
    asked, senders, index = routed(
        comm, meeting_place(asked), asked, senders, np.arange(len(asked))
    )

    keys, wanted = np.split(row_keys(np.concatenate([offered, asked]), tolerance), [len(offered)])
    order = np.argsort(keys, kind="stable")
    starts, stops = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    which = np.repeat(np.arange(len(wanted)), stops - starts)
    found = order[starts[which] + np.arange(len(which)) - np.searchsorted(which, which)]
    index, labels = routed(comm, senders[which], index[which], labels[found])
    return index, labels
