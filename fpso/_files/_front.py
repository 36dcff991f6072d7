"""A front as CSV, with the columns that a table of evaluations has for the same things."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fpso._files import columns
from fpso._files._errors import Path
from fpso._files._writer import printable, write_csv

# A point's variables, its values, and its extras.
Row = tuple[Iterable[Any], Iterable[float], Mapping[str, Any]]


def write_front(
    path: Path | None,
    variables: Sequence[str],
    objectives: Sequence[str],
    rows: Sequence[Row],
    violation: float,
) -> None:
    """An extra that only repeats an objective is left out. So is a violation of 0."""
    header = [*map(columns.variable_column, variables)]
    header += columns.objective_columns(objectives, variables)
    by_name = [(dict(zip(objectives, values, strict=True)), extras) for _, values, extras in rows]
    names = {n: None for own, extras in by_name for n in extras if extras[n] != own.get(n, ...)}
    header += [columns.extra_column(name, header) for name in names] + ["violation"] * bool(
        violation
    )
    cells = (
        [
            *("None" if choice is None else choice for choice in x),
            *own.values(),
            *map(extras.get, names),
            *[violation] * bool(violation),
        ]
        for (x, _, _), (own, extras) in zip(rows, by_name, strict=True)
    )
    spelt = ([printable(cell) if isinstance(cell, str) else cell for cell in row] for row in cells)
    write_csv(path, [*map(printable, header)], spelt)
