"""Calls of our C functions, with arguments that go by name and are checked before C runs."""

import ctypes
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.kernels import compiler, declarations
from hdg_burgers.kernels.arguments import CONVERSIONS, StructArray

Action = Callable[[], object]
"""A piece of work with its arguments bound: a Call, or a Python function."""


class Library:
    """A compiled C file of this package.

    The compiled file carries its own declarations, so that only a compilation has to parse C.
    """

    def __init__(
        self,
        path: Path | str,
        preamble: Callable[[], str] = str,
        identity: str | None = None,
        types: Mapping[str, str] = {},
        hot: bool = True,
        **macros: float | np.ndarray,
    ) -> None:
        """Compile the file, or find it in the cache.

        Args:
            path: The C file, or the Python module of the same name that lies beside it.
            preamble: Generates code that goes before it.
            identity: Text that changes whenever the preamble would, if that is slow to generate.
            types: Names for types that differ from build to build, with their meanings.
            hot: Whether the code runs at every step, and so repays a slower compilation.
            macros: Numbers become macros, and arrays constant tables.
        """
        head = [_definition(name, value) for name, value in macros.items()]
        head.append('#include "lanes.h"')
        head += [f"typedef {meaning} {name};" for name, meaning in types.items()]
        text = _text_of(path)

        def source() -> str:
            declared = json.dumps(declarations.read(text, types))
            record = f"const char *const declarations = {json.dumps(declared)};"
            return "\n".join([*head, preamble(), text, record])

        key = "\n".join([*head, preamble() if identity is None else identity, text])
        self._compiled = compiler.load(key, source, hot)
        self._signatures = _signatures(ctypes.c_char_p.in_dll(self._compiled, "declarations").value)

    def bind(self, function: str, /, **arguments: Any) -> "Call":
        """A call that is ready to be made. It raises a TypeError if C declares other arguments."""
        signature = self._signatures[function]
        if arguments.keys() != signature.members.keys():
            missing = sorted(signature.members.keys() - arguments.keys())
            unknown = sorted(arguments.keys() - signature.members.keys())
            raise TypeError(f"{function} lacks the arguments {missing}, and has no {unknown}")
        call = Call(getattr(self._compiled, function), ctypes.byref(signature.structure()))
        call.describe(self._compiled, signature)
        call.set(**arguments)
        return call

    def run(self, function: str, /, **arguments: Any) -> None:
        """Call a function once."""
        self.bind(function, **arguments)()


class _CSignature:
    """A function's name, its structure, and how to check and convert each member."""

    def __init__(self, name: str, members: Sequence[declarations.Member]) -> None:
        self.name = name
        self.members = {
            member: (kind, CONVERSIONS[kind][1], is_optional)
            for member, kind, is_optional in members
        }
        fields = [(member, CONVERSIONS[kind][0]) for member, kind, _ in members]
        self.structure = type(name, (ctypes.Structure,), {"_fields_": fields})


class Call(partial):
    """A C function with its arguments. They have been checked, and the call keeps them alive.

    It is a partial, so that making it runs no Python.
    """

    def describe(self, library: ctypes.PyDLL, signature: _CSignature) -> None:
        """Give a new call the library that it comes from, and its function's signature."""
        self._library = library
        self._signature = signature
        self._structure = self.args[0]._obj
        self._kept: dict[str, Any] = {}

    def set(self, **arguments: Any) -> None:
        """Change some of the arguments."""
        for name, value in arguments.items():
            kind, convert, is_optional = self._signature.members[name]
            try:
                converted = None if is_optional and value is None else convert(value)
            except TypeError as error:
                raise TypeError(f"{self._signature.name} takes {kind} {name}: {error}") from None
            setattr(self._structure, name, converted)
        self._kept.update(arguments)

    def for_one_part(self) -> tuple[int, int] | None:
        """The addresses with which C makes the call for one part. None if it cannot be split."""
        function = getattr(self._library, f"{self._signature.name}_of", None)
        if function is None:
            return None
        return ctypes.cast(function, ctypes.c_void_p).value or 0, ctypes.addressof(self._structure)


def perform(*lists: Iterable[Action]) -> None:
    """Call the actions of some lists, in order."""
    for actions in lists:
        for action in actions:
            action()


def call_table(actions: Sequence[Action]) -> StructArray | None:
    """Calls, as C makes them for one part of the work. None if some action needs Python."""
    rows = []
    for action in actions:
        row = action.for_one_part() if isinstance(action, Call) else None
        if row is None:
            return None
        rows.append(row)
    return StructArray.of("call", rows, list(actions))


@cache
def _signatures(declared: bytes) -> dict[str, _CSignature]:
    return {name: _CSignature(name, members) for name, members in json.loads(declared).items()}


@cache
def _text_of(path: Path | str) -> str:
    return Path(path).with_suffix(".c").read_text(encoding="utf-8")


def _definition(name: str, value: float | np.ndarray) -> str:
    if not isinstance(value, np.ndarray):
        return f"#define {name} {value}"
    # Exact zeros and ones let the compiler drop terms.
    is_whole = np.abs(value - value.round()) < 1e-14 * np.abs(value).max()
    entries = json.dumps(np.where(is_whole, value.round() + 0.0, value).tolist())
    sizes = "".join(f"[{size}]" for size in value.shape)
    return f"static const double {name}{sizes} = {entries.replace('[', '{').replace(']', '}')};"
