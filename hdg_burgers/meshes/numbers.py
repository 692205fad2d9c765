"""The numbers in a part of a mesh file. A count is never trusted further than the file goes."""

import warnings

import numpy as np

from hdg_burgers.meshes.contents import Damaged


def parsed(text: bytes | str) -> np.ndarray:
    """The numbers in a text, with all their digits."""
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, sep=" ") if text.strip() else np.zeros(0)
    except (ValueError, DeprecationWarning):
        raise Damaged("it has text where numbers belong") from None


def whole(values: np.ndarray) -> np.ndarray:
    """Numbers that must be integers."""
    if values.dtype.kind == "f" and not ((abs(values) < 2**53) & (values == values.round())).all():
        raise Damaged("it has a fraction where a whole number belongs")
    return values.astype(np.int64)


class Numbers:
    """Reads records from text or bytes. A field is i for int, s for size or d for double."""

    def __init__(self, data: bytes, types: dict[str, str] | None = None) -> None:
        """`types` has NumPy's name for each kind of field, if the data is binary."""
        self._types = types
        self._position = 0
        self._data = np.frombuffer(data, np.uint8) if types else parsed(data)

    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        """For each kind and width of field, an array with one row a record."""
        sizes = [
            width * (np.dtype(self._types[kind]).itemsize if self._types else 1)
            for kind, width in fields
        ]
        stop = self._position + int(count) * sum(sizes)
        if count < 0 or min(sizes) < 0 or stop > len(self._data):
            raise Damaged("a section is shorter than it says")
        table = self._data[self._position : stop].reshape(count, sum(sizes))
        self._position = stop
        columns = []
        for (kind, _), part in zip(fields, np.hsplit(table, np.cumsum(sizes)), strict=False):
            values = part.copy().view(self._types[kind]) if self._types else part
            columns.append(values.astype(float) if kind == "d" else whole(values))
        return columns

    def take(self, kind: str, count: int) -> list:
        """So many single numbers."""
        return self.records(count, (kind, 1))[0].ravel().tolist()

    def counted(self, kind: str) -> list:
        """A size, and then so many numbers."""
        return self.take(kind, *self.take("s", 1))

    def rest(self) -> np.ndarray:
        """All the remaining numbers, which are ints."""
        left = len(self._data) - self._position
        return self.records(left // 4 if self._types else left, ("i", 1))[0].ravel()

    def require_end(self) -> None:
        """Refuse a section with numbers to spare."""
        rest = self._data[self._position :]
        if rest.tobytes().strip() if self._types else len(rest):
            raise Damaged("a section is longer than it says")
