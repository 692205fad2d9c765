"""Tables of results, as text, CSV, LaTeX or Markdown."""

from collections.abc import Sequence

FORMATS = ("text", "csv", "latex", "markdown")


def render(headings: Sequence[str], rows: Sequence[Sequence[str]], style: str = "text") -> str:
    """A table of cells that are already formatted."""
    lines = [list(headings), *map(list, rows)]
    if style == "csv":
        return "\n".join(",".join(line) for line in lines)
    if style == "markdown":
        lines.insert(1, ["--:"] * len(headings))
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
    if style == "latex":
        head, *body = (" & ".join(line).replace("_", r"\_") + r" \\" for line in lines)
        start = rf"\begin{{tabular}}{{{'r' * len(headings)}}}"
        return "\n".join([start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def cell(value: float | None, layout: str) -> str:
    """A formatted number, or nothing."""
    return "" if value is None else format(value, layout)
