"""Makes the C compiler of a conda environment work from a path that has spaces.

conda writes the path unquoted into GCC's specs and into Python's compiler flags, so it falls
apart into several arguments. Run this with the environment's own Python. A second run does nothing.
"""

import runpy
import sys
from pathlib import Path

# What setuptools reads to compile an extension, such as a form of DOLFINx's.
COMMAND_VARIABLES = ("CC", "CXX", "CFLAGS", "LDFLAGS", "LDSHARED", "LDCXXSHARED")


def escape_spaces(prefix: Path) -> None:
    """Put a backslash before each space of the prefix, wherever that is part of a command."""
    plain = str(prefix)
    escaped = plain.replace(" ", "\\ ")
    if escaped == plain:
        return
    for specs in prefix.glob("lib/gcc/*/*/*specs"):
        rewrite(specs, specs.read_text("utf-8").replace(plain, escaped))
    for module in prefix.glob("lib/python3.*/_sysconfigdata*.py"):
        variables = runpy.run_path(str(module))["build_time_vars"]
        corrections = [
            f"\nbuild_time_vars[{name!r}] = {variables[name].replace(plain, escaped)!r}\n"
            for name in COMMAND_VARIABLES
            if plain in variables.get(name, "")
        ]
        rewrite(module, module.read_text("utf-8") + "".join(corrections))


def rewrite(path: Path, text: str) -> None:
    """Replace a file by a new one, since it may be a hard link into conda's package cache."""
    path.unlink()
    path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    escape_spaces(Path(sys.base_prefix))
