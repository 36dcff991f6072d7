"""Writing CSV that spreadsheets and `read_table` read as it was meant.

The file has commas, decimal points and LF line ends. It is UTF-8, with a byte-order mark unless it
is all ASCII, since Excel needs one. Floats keep every bit. A text that a spreadsheet would run or
convert (`=1+1`, `-x`, `@a`, `007`), or that has spaces round it, gets an apostrophe in front, which
the readers drop. Texts with control characters other than tabs and line feeds are refused.
"""

import contextlib
import numbers
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Sequence

from fpso._files._cells import guarded
from fpso._files._errors import FileError, Path, shown
from fpso._files._text import CONTROL


def _field(value: str | float | None, path: Path) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if CONTROL.search(value) or re.search("\r|\n\ufeff", value):
        raise FileError(f"{shown(value)} has a control character, which CSV cannot hold", path)
    text = guarded(value)
    # The csv module would not quote the other separators, at which some spreadsheets split.
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,;\t|"\n]', text) else text


def _replace(path: Path, data: bytes) -> None:
    """Whoever reads the file, even after a crash, finds all of the old or all of the new."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


def write_csv(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]
) -> None:
    """Write or replace a file in one step. `None` gives an empty cell."""
    lines = []
    for row in (header, *rows):
        if len(row) != len(header):
            raise FileError(f"a row has {len(row)} cells, but the header has {len(header)}", path)
        lines.append(",".join(_field(value, path) for value in row) + "\n")
    text = "".join(lines)
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe must not be replaced
            with open(path, "wb") as stream:
                stream.write(data)
        else:
            _replace(path, data)
    except OSError as error:
        raise FileError(f"cannot be written: {error.strerror}", path) from None
