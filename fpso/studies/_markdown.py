"""Tables that read well both in a terminal and as Markdown."""

from collections.abc import Sequence
from typing import Any


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, float):
        wide = 10**digits <= abs(value) < 1e7
        return f"{value:.0f}" if wide else f"{value:.{digits}g}"
    return "-" if value is None else " ".join(str(value).split()).replace("|", r"\|")


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], digits: int = 6) -> str:
    """Columns of text go to the left, and those of numbers to the right.

    >>> print(table(["name", "value"], [["pi", 3.14159], ["none", None]], digits=3))
    | name | value |
    |:-----|------:|
    | pi   |  3.14 |
    | none |     - |
    """
    columns = []
    for title, *values in zip(header, *rows, strict=True):
        texts = [_cell(value, digits) for value in (title, *values)]
        width, left = max(map(len, texts)), any(isinstance(value, str) for value in values)
        first, *rest = (f" {text:{'<' if left else '>'}{width}} " for text in texts)
        rule = "-" * (width + 1)
        columns.append([first, f":{rule}" if left else f"{rule}:", *rest])
    return "\n".join(f"|{'|'.join(line)}|" for line in zip(*columns, strict=True))
