"""The starting points of `--x0`: a row for each point, a column for each variable.

    width,layers,activation
    0.5,3,relu

Separators, quotes and numbers are as in `_sheet`. Also accepted:

- No header: the columns are then in the variables' order.
- One point written downwards, a number a line, as `numpy.savetxt` writes a vector.
- A header, with or without a `#` before it. If the variables have names, columns are matched to
  them in any order and case, with spaces, dashes and underscores alike; every variable needs a
  column, and further columns are skipped with a note. Otherwise the file's order holds.
- Titles above the header, comments that start with `# `, and the unnamed first
  column of row labels that pandas and R write. Each is skipped with a note.
- For named variables, text such as `relu` or `TRUE`, which is handed on as it stands.

Refused: a missing or non-finite value, a row of the wrong length, a header of other names.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fpso._core.checks import suggestion
from fpso._files._cells import unguarded
from fpso._files._errors import FileError, Path, shown
from fpso._files._numbers import style_of
from fpso._files._sheet import Row, Sheet, read_sheet

_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)


class Points(NamedTuple):
    """`values[i]` is a point, in the variables' order, from line `lines[i]` of the file."""

    values: tuple[tuple[float | str, ...], ...]
    lines: tuple[int, ...]
    notes: tuple[str, ...]


def folded(name: str) -> str:
    return re.sub(r"[-_\s]+", "_", unicodedata.normalize("NFC", name).casefold())


def labels_of(header: Row) -> list[str]:
    first, *rest = header.cells
    return [unguarded(cell) for cell in (first.removeprefix("#").strip(), *rest)]


def is_remark(row: Row, width: int) -> bool:
    """A full row that starts like `#ff0000` or `#N/A` is a point, for better or worse."""
    return row.is_comment() and (len(row.cells) != width or not re.match(r"#\S", row.cells[0]))


def looks_like_values(row: Row) -> bool:
    """Mistyped numbers count, lest a bad first point pass for a header."""
    typed = (
        re.fullmatch(r"\W*\d[\d\We]*", cell) or _NOT_FINITE.fullmatch(cell) for cell in row.cells
    )
    return (row.has_numbers() or any(typed)) and not is_remark(row, len(row.cells))


def _header_index(rows: Sequence[Row], names: Sequence[str] | None, size: int) -> int | None:
    first = next((i for i, row in enumerate(rows) if looks_like_values(row)), len(rows))
    wanted = set(map(folded, names or ()))
    matches = [len(wanted & set(map(folded, labels_of(row)))) for row in rows[: first + 1]]
    if wanted and len(wanted) in matches:
        return matches.index(len(wanted))
    if first == len(rows):  # all is text, so only a variable's name marks a header
        return matches.index(max(matches)) if any(matches) else None
    if not rows[first].cells[0] and len(rows[first].cells) == size + 1:
        return first  # pandas numbers the columns that have no names
    if first and (matches[first - 1] or len(rows[first - 1].cells) >= size):
        above = rows[first - 1]
        return None if above.is_comment() and not matches[first - 1] else first - 1
    return None


def _named_columns(sheet: Sheet, header: Row, names: Sequence[str]) -> list[int]:
    uses = Counter(map(folded, names))

    def key(name: str) -> str:
        return name if uses[folded(name)] > 1 else folded(name)  # t and T may both exist

    labels, wanted = labels_of(header), dict(zip(map(key, names), names, strict=True))
    columns: dict[str, int] = {}
    for j, label in enumerate(labels):
        if key(label) in wanted and columns.setdefault(key(label), j) != j:
            raise sheet.error(header, f"two columns are named {shown(label)}; keep one")
    if missing := [name for label, name in wanted.items() if label not in columns]:
        spare = [label for label in labels if label and key(label) not in wanted]
        hint = (
            f"it has {shown(spare[0])}, so {suggestion(spare[0], missing)}" if spare else "add it"
        )
        raise sheet.error(header, f"the header lacks the variable {missing[0]!r}; {hint}")
    return [columns[key(name)] for name in names]


def _plain_columns(sheet: Sheet, header: Row, size: int) -> list[int]:
    columns = list(range(0 if labels_of(header)[0] else 1, len(header.cells)))
    if len(columns) != size:
        raise sheet.misfit(header, f"a point has {size}", size)
    return columns


def _check_lengths(sheet: Sheet, body: Sequence[Row], least: int, most: int, of: str) -> None:
    if not body:
        raise FileError("there are no points; give a row of values for each", sheet.path)
    for row in body:
        if not least <= len(row.cells) <= most:
            raise sheet.misfit(row, f"{of} has {most}", most)


def _without_remarks(sheet: Sheet, start: int, width: int) -> tuple[list[Row], list[str]]:
    rows = sheet.rows[start:]
    remarks = [row for row in rows if is_remark(row, width)]
    return [row for row in rows if not is_remark(row, width)], sheet.skipped(remarks)


def _headed(
    sheet: Sheet, index: int, names: Sequence[str] | None, size: int
) -> tuple[list[Row], list[str]]:
    """The rows below a header, with their cells in the variables' order, and the notes."""
    header, notes = sheet.rows[index], sheet.skipped(sheet.rows[:index])
    if header.cells[0] == "#" and header.cells[1:] and sheet.separator == " ":  # numpy.savetxt
        header = Row(header.line, header.cells[1:])
    if names is None:
        columns = _plain_columns(sheet, header, size)
        notes.append(sheet.note(header, "taken as a header; its columns are read in their order"))
    else:
        columns = _named_columns(sheet, header, names)
    labels = labels_of(header)
    unused = sorted(set(range(len(labels))) - set(columns))
    notes += sheet.skipped_columns(header, [labels[j] for j in unused])
    body, remarks = _without_remarks(sheet, index + 1, len(labels))
    body = [row.widened(max(columns) + 1) for row in body]
    _check_lengths(sheet, body, max(columns) + 1, len(labels), "the header")
    return [Row(row.line, tuple(row.cells[j] for j in columns)) for row in body], notes + remarks


def _unheaded(sheet: Sheet, size: int) -> tuple[list[Row], list[str]]:
    """The points of a file with no header, and the notes."""
    starts = (looks_like_values(row) or len(row.cells) == size for row in sheet.rows)
    first = next((i for i, start in enumerate(starts) if start), 0)
    body, remarks = _without_remarks(sheet, first, size)
    notes = sheet.skipped(sheet.rows[:first]) + remarks
    if len(body) == size and all(len(row.cells) == 1 for row in body):
        body = [Row(body[0].line, tuple(row.cells[0] for row in body))]
    body = [row.widened(size) for row in body]
    _check_lengths(sheet, body, size, size, "a point")
    if size > 1 and body[1:] and body[0].cells == tuple(map(str, range(size))):
        notes.append(sheet.note(body[0], "taken as a point; delete it if it numbers the columns"))
    return body, notes


def _points(
    sheet: Sheet, body: Sequence[Row], names: Sequence[str] | None, text: Collection[str]
) -> tuple[tuple[float | str, ...], ...]:
    """Convert rows whose cells are in the variables' order."""
    numbered = (f"variable {j + 1}" for j in range(len(body[0].cells)))
    labels = [*(numbered if names is None else map(repr, names))]
    worded = {j for j, name in enumerate(names or ()) if name in text}
    numeric = (cell for row in body for j, cell in enumerate(row.cells) if j not in worded)
    style = style_of(numeric, sheet.separator)
    return tuple(
        tuple(
            unguarded(cell) if cell and j in worded else sheet.number(row, cell, labels[j], style)
            for j, cell in enumerate(row.cells)
        )
        for row in body
    )


def read_points(
    path: Path,
    names: Sequence[str] | None,
    dimensions: int,
    *,
    text: Collection[str] = (),
    encoding: str | None = None,
) -> Points:
    """Read one or more points of `dimensions` variables, which have `names` or none.

    `text` names the categorical and boolean variables: their cells stay text even if they look
    like numbers, and all others must be numbers.
    """
    sheet = read_sheet(path, encoding)
    index = _header_index(sheet.rows, names, dimensions)
    body, notes = (
        _unheaded(sheet, dimensions) if index is None else _headed(sheet, index, names, dimensions)
    )
    notes = [*sheet.notes, *notes, *sheet.percentages(body)]
    return Points(_points(sheet, body, names, text), tuple(row.line for row in body), tuple(notes))
