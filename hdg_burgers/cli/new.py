"""hdg-burgers new."""

from argparse import Namespace
from importlib.resources import files

from hdg_burgers.cli.console import is_root, say
from hdg_burgers.support.errors import InputError


def execute(options: Namespace) -> None:
    """Write the template, unless the file exists."""
    if not is_root():
        return
    template = files("hdg_burgers.case").joinpath("template.toml").read_bytes()
    try:
        options.case.parent.mkdir(parents=True, exist_ok=True)
        with options.case.open("xb") as file:
            file.write(template)
    except OSError as error:
        raise InputError(f"{options.case} cannot be created: {error.strerror}") from None
    say(f"Wrote {options.case}. Solve it with: hdg-burgers run {options.case}")
