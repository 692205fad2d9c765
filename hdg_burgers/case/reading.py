"""From the bytes of a case file, and the command line's overrides, to tables."""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.text import decoded

MAX_BYTES = 2**20
_STEP_KEYS = {"steps", "dt", "tolerance", "courant"}
# Web pages hold spaces that TOML does not know. Within strings they may be meant.
_STRINGS_OR_SPACES = re.compile(
    r"""(#.*|\"\"\"[\s\S]*?\"\"\"|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
    r"|[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]"
)


def read_tables(path: Path, overrides: Sequence[str]) -> dict[str, Any]:
    """The file's tables, changed by overrides of the form table.key=value."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"the case file {path} cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is too large for a case file: the limit is {MAX_BYTES} bytes")
    try:
        tables = tomllib.loads(_STRINGS_OR_SPACES.sub(_plain_space, decoded(data)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    overridden: set[str] = set()
    for override in overrides:
        _apply_override(tables, override, overridden)
    return tables


def as_toml(tables: dict[str, Any]) -> str:
    """Tables as the text of a case file."""
    return "\n".join(
        f"[{name}]\n" + "".join(f"{line}\n" for line in _pairs(table))
        for name, table in tables.items()
    )


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml_value(key)} = {_toml_value(value)}"
        for key, value in table.items()
    ]


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, str | bool):
        # TOML escapes what JSON does, and DEL too.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def _plain_space(match: re.Match) -> str:
    return match[1] or " "


def _apply_override(tables: dict[str, Any], override: str, overridden: set[str]) -> None:
    """Set one key. `overridden` collects the keys of [time] that overrides have set."""
    name, equals, text = (part.strip() for part in override.partition("="))
    *parents, key = name.split(".")
    if not equals or not parents or not all([*parents, key]):
        raise InputError(f"--set needs table.key=value, not {checks.shown(override)}")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        value = text
    table = tables
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {name}: {parent} is not a table")
    if parents == ["time"] and key in _STEP_KEYS:
        for other in _displaced_by(key, table, overridden):
            table.pop(other, None)
        overridden.add(key)
    elif parents[0] == "boundary" and len(parents) == 2:
        table.clear()
    table[key] = value


def _displaced_by(key: str, time: dict[str, Any], overridden: set[str]) -> set[str]:
    """The keys of [time] that give way when an override chooses how to step."""
    if key in ("steps", "dt"):
        return _STEP_KEYS | {"max_dt"}
    partner = "courant" if key == "tolerance" else "tolerance"
    is_wanted_too = key in time or partner in overridden
    return _STEP_KEYS - {partner} if is_wanted_too else _STEP_KEYS
