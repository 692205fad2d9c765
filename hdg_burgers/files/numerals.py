"""Numbers as people write them: with either decimal mark, and with marks between thousands."""

import re

import numpy as np

# By the decimal mark. Thousands may be parted by the other mark, a space or an apostrophe.
_PATTERNS = {
    mark: (
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[ \u00a0\u202f'’]\d{{3}})+)|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_NUMBER = {mark: re.compile(pattern, re.ASCII) for mark, pattern in _PATTERNS.items()}
_EITHER = re.compile("|".join(_PATTERNS.values()), re.ASCII)
_DOUBTFUL = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"

DOUBTFUL = re.compile(rf"^{_DOUBTFUL}$", re.ASCII | re.MULTILINE)
"""A line such as 1.250, whose mark may be decimal or may part thousands."""
_PROOF = {
    mark: re.compile(rf"^(?=.*[.,])(?!{_DOUBTFUL}$)(?:{pattern})$", re.ASCII | re.MULTILINE)
    for mark, pattern in _PATTERNS.items()
}
_MILLIONS = {".": re.compile(r",\d{3},"), ",": re.compile(r"\.\d{3}\.")}
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in ".,"}


def is_number(field: str) -> bool:
    """Whether a field is a number, with either decimal mark."""
    return _EITHER.fullmatch(field) is not None


def proven_marks(text: str) -> list[str]:
    """The decimal marks without which some line of a text is no number, in the lines' order."""
    starts = {
        mark: match.start()
        for mark, proof in _PROOF.items()
        if (mark in text or _MILLIONS[mark].search(text)) and (match := proof.search(text))
    }
    return sorted(starts, key=starts.__getitem__)


def number(field: str, mark: str) -> float:
    """A field's value with the given decimal mark, or NaN if it has none."""
    if not _NUMBER[mark].fullmatch(field):
        return np.nan
    digits = re.sub(rf"[^-+\d{mark}eEdD]", "", field)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def numbers(text: str, mark: str) -> np.ndarray:
    """The value of each line of a text, as `number` gives it."""
    if _PLAIN[mark].fullmatch(text):
        try:
            return np.array(text.replace(mark, ".").split("\n"), float)
        except ValueError:
            pass
    return np.array([number(field, mark) for field in text.split("\n")])
