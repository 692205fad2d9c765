"""Random edits of a file's bytes, for the tests of its reader."""

import tracemalloc
from contextlib import suppress

from hypothesis import strategies as st

from hdg_burgers import InputError

TOKENS = [
    b"",
    b"0",
    b"-1",
    b"9",
    b" 99999999999 ",
    b"1e308",
    b"nan",
    b"\n",
    b'"',
    b"[",
    b"\xff\xff\xff\x7f",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


def mutated(data, edits):
    for place, length, new in edits:
        start = int(place * 7919 % 1 * len(data))
        data = data[:start] + new + data[start + (length or len(new)) :]
    return data


def is_read_or_refused(read):
    """Anything but an InputError fails the test, and so does a large allocation."""
    tracemalloc.start()
    try:
        with suppress(InputError):
            read()
        return tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
