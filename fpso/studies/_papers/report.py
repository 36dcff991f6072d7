"""What an experiment gives, as Markdown or as data."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from fpso._store.json_data import plain
from fpso.studies._markdown import table


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    digits: int = 3


class Report(NamedTuple):
    """`method` says how the figures were made, with the sizes that were really used."""

    title: str
    method: str
    tables: Sequence[Table]

    def markdown(self) -> str:
        tables = (table(*each) for each in self.tables)
        return "\n\n".join([f"## {self.title}", textwrap.fill(self.method, 100), *tables])

    def as_dict(self) -> dict[str, Any]:
        tables = [[dict(zip(t.columns, row, strict=True)) for row in t.rows] for t in self.tables]
        return {"title": self.title, "method": self.method, "tables": plain(tables)}
