"""A study's runs, and the tables made from them."""

import dataclasses
import functools
import math
import statistics
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from fpso._core.checks import choice
from fpso._files import write_csv
from fpso._files._errors import Path
from fpso._store.json_data import plain
from fpso.studies._markdown import table

LAYOUTS = ("summary", "runs", "means")


class Run(NamedTuple):
    """One run, with the fields of its `Result`. If it raised, `stopped_by` is "error".

    With several objectives, `fun` is the hypervolume, and `x` has each point's "x" and "fun".
    """

    problem: str
    method: str
    seed: int
    fun: float = math.nan
    violation: float = math.inf
    success: bool = False
    stopped_by: str = "error"
    message: str = ""
    nfev: int = 0
    nit: int = 0
    seconds: float = 0.0
    x: Any = None


class Summary(NamedTuple):
    """One method on one problem. The figures cover the `runs` that succeeded, not the `failed`.

    `deviation` is the sample standard deviation. A figure that has too few runs is None.
    """

    problem: str
    method: str
    runs: int
    failed: int
    best: float | None = None
    mean: float | None = None
    median: float | None = None
    deviation: float | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """The outcome of `run` or `load`. `runs` are in order of problem, method and seed.

    `measure` says what their `fun` is: a "value", or a "hypervolume", which is maximised.
    """

    problems: tuple[str, ...]
    methods: tuple[str, ...]
    runs: tuple[Run, ...]
    maximize: bool = False
    measure: str = "value"

    @functools.cached_property
    def _cells(self) -> dict[tuple[str, str], list[Run]]:
        cells: dict[tuple[str, str], list[Run]] = {
            (problem, method): [] for problem in self.problems for method in self.methods
        }
        for run in self.runs:
            cells[run.problem, run.method].append(run)
        return cells

    def summary(self, problem: str, method: str) -> Summary:
        """The figures of that method on that problem."""
        cell = choice("problem", problem, self.problems), choice("method", method, self.methods)
        values = [run.fun for run in self._cells[cell] if run.success]
        counted = Summary(*cell, len(values), len(self._cells[cell]) - len(values))
        if not values:
            return counted
        return counted._replace(
            best=max(values) if self.maximize else min(values),
            mean=statistics.mean(values),
            median=statistics.median(values),
            deviation=statistics.stdev(values) if len(values) > 1 else None,
        )

    @property
    def table(self) -> tuple[Summary, ...]:
        """A summary for each problem and method."""
        return tuple(self.summary(*cell) for cell in self._cells)

    def _means(self) -> list[list[float | None]]:
        return [[self.summary(p, m).mean for m in self.methods] for p in self.problems]

    def _comparable_means(self) -> Any:
        """The means, for the rank tests, which are fair only if every method had the same seeds."""
        for row in (row for row in self.table if not row.runs):
            raise ValueError(
                f"{row.method!r} has no successful run on {row.problem!r} to compare; "
                "run the study again with every problem and method, or with fewer"
            )
        for problem in self.problems:
            cells = (self._cells[problem, method] for method in self.methods)
            if len({tuple(run.seed for run in cell if run.success) for cell in cells}) > 1:
                message = f"on {problem!r}, runs failed or are missing"
                warnings.warn(f"{message}, so the means cover different seeds", stacklevel=3)
        return self._means()

    def to_csv(self, path: Path, layout: str = "summary") -> None:
        """Write the "summary" table, all "runs", or the "means" with a column for each method."""
        header: Sequence[str] = Summary._fields
        rows: Sequence[Sequence[Any]] = self.table
        if choice("layout", layout, LAYOUTS) == "runs":
            header = Run._fields[:-1]
            rows = [plain(run[:-1]) for run in self.runs]
        elif layout == "means":
            header = ["problem", *self.methods]
            rows = [[p, *means] for p, means in zip(self.problems, self._means(), strict=True)]
        write_csv(path, header, rows)

    def as_dict(self) -> dict[str, Any]:
        """Every field and the table, as data for JSON, in which NaN and inf become None."""
        return {
            "problems": list(self.problems),
            "methods": list(self.methods),
            "maximize": self.maximize,
            "measure": self.measure,
            "table": plain([row._asdict() for row in self.table]),
            "runs": plain([run._asdict() for run in self.runs]),
        }

    def __repr__(self) -> str:
        note = "\n\nThe figures are hypervolumes, so higher is better." * (self.measure != "value")
        return table(Summary._fields, self.table) + note

    _repr_markdown_ = __repr__
