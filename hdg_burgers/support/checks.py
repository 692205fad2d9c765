"""Checks of arguments, each with one message that names the argument."""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from hdg_burgers.support.errors import InputError


def shown(value: object) -> str:
    """A value as a message quotes it: never longer than a line."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:67]}..."


def summary(error: BaseException) -> str:
    """An exception in a line, however much its own message quotes."""
    text = re.sub(r"\[[^]]{40,}\]", "[...]", " ".join(str(error).split()))
    return f"{type(error).__name__}: {text if len(text) <= 120 else text[:117] + '...'}"


def number(name: str, value: Any) -> float:
    """A finite real number."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and -1e300 < value < 1e300):
        raise InputError(f"{name} must be a finite number, not {shown(value)}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {shown(value)}")
    return float(value)


def integer(name: str, value: Any, least: int = 1, most: int = 2**53) -> int:
    """A whole number within bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise InputError(f"{name} must be {bound}, not {shown(value)}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or false, and nothing that merely converts to one."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {shown(value)}")
    return value


def sequence(name: str, value: Any) -> list[Any]:
    """A list, from anything list-like."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list, not {shown(value)}")
    return list(value)


def instance(name: str, value: Any, kind: type) -> None:
    """An object of the given class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {shown(value)}")


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """A word among the known ones, in any letter case. It is returned as `known` spells it."""
    if not isinstance(value, str) or value.strip().lower() not in known:
        raise InputError(f"{name} cannot be {shown(value)}. {alternatives(value, known)}")
    return value.strip().lower()


def alternatives(given: object, known: Collection[str]) -> str:
    """The sentences that follow a complaint about an unknown word."""
    nearest = difflib.get_close_matches(str(given).lower(), list(known), n=1)
    suggestion = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{suggestion}Known: {', '.join(known)}."


def path(name: str, value: Any) -> Path:
    """The name of a file or a folder."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value) or not Path(value).name:
        raise InputError(f"{name} must be a path, not {shown(value)}")
    return Path(value)


def keys(name: str, table: Any, known: Collection[str], required: Collection[str] = ()) -> None:
    """A table that has the required keys, and no unknown ones."""
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table, not {shown(table)}")
    for key in table:
        if key not in known:
            raise InputError(f"{name}.{key} is an unknown key. {alternatives(key, known)}")
    for key in required:
        if key not in table:
            raise InputError(f"{name}.{key} is missing")


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Explain the failed import of an optional package, whose extra has the same name."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {extra}, which is not installed ({error}). Install it, or hdg-burgers "
            f"with its extra [{extra}]."
        ) from None
