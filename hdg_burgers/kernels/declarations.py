"""Reads what a C file declares, so that Python's arguments can be checked against it."""

import re
from collections.abc import Mapping

Member = tuple[str, str, bool]
"""A member of a structure: its name, its C type, and whether it may be NULL."""

_HEADER_TYPES = ("lanes", "single_lanes", "array_pointer", "view", "field", "parameter", "call")
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_STRUCTURE = re.compile(r"typedef struct \{([^}]*)\} (\w+);")
_FUNCTION = re.compile(r"^(?:void|int) (\w+)\(const (\w+) \*\w+\)", re.MULTILINE)
_FOR_ALL_GROUPS = re.compile(r"^FOR_ALL_GROUPS\((\w+), (\w+)\)", re.MULTILINE)
_OPTIONAL = re.compile(r"OPTIONAL [^;]*?(\w+);")


def read(source: str, types: Mapping[str, str]) -> dict[str, list[Member]]:
    """For each function that Python may call, the members of its one argument, in order.

    Args:
        source: The C file.
        types: What the names of types that differ from build to build stand for.
    """
    # Slow to import, and needed only when the file is compiled.
    from cffi import FFI

    source = _COMMENT.sub("", source)
    bodies = {name: body for body, name in _STRUCTURE.findall(source)}
    lines = [f"typedef struct {{ long hidden; }} {name};" for name in _HEADER_TYPES]
    lines += [f"typedef {meaning} {name};" for name, meaning in types.items()]
    lines += [f"typedef struct {{{body}}} {name};" for name, body in bodies.items()]
    parser = FFI()
    parser.cdef("\n".join(lines).replace("OPTIONAL", ""))

    declared = {}
    for function, structure in _FUNCTION.findall(source) + _FOR_ALL_GROUPS.findall(source):
        optional = _OPTIONAL.findall(bodies[structure])
        members = parser.typeof(structure).fields
        declared[function] = [(name, each.type.cname, name in optional) for name, each in members]
    return declared
