"""Reading the run log's table of evaluations."""

import json
import math
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fpso._evaluate.constraints import NO_TERMS, Terms
from fpso._evaluate.extras import Extras
from fpso._evaluate.record import ESTIMATE, INFEASIBLE, NAN, POLISH, SEARCH, SELECTION
from fpso._store.log_reader import Reader, Run

# The status of a failure of which the kind is not known.
FAILED = "failed"

_PHASES = (SEARCH, POLISH, SELECTION, ESTIMATE)
_TERMS_AND_EXTRAS = "inequalities, equalities, separate_inequalities, separate_equalities, extras"


class Evaluation(NamedTuple):
    """One logged evaluation, in the user's terms. `x` has the index of each choice.

    `value` is None if the objective gave none, and a list if it gave several.
    `failures` counts the failed attempts.
    """

    phase: str
    id: int
    x: Sequence[float]
    value: float | list[float] | None
    violation: float
    status: str
    own: Terms
    separate: Terms
    extras: Extras
    time: float | None
    seconds: float | None = None
    failures: int | None = None
    message: str | None = None
    folder: str | None = None


def has_evaluations(reader: Reader, run: Run) -> bool:
    query = "SELECT 1 FROM evaluations WHERE run = ? LIMIT 1"
    return reader.version > 1 and reader.execute(query, [run.number]).fetchone() is not None


def unlogged(reader: Reader, run: Run) -> int:
    """How many evaluations a finished run made before it began to log them."""
    first = "SELECT min(id) FROM evaluations WHERE run = ? AND phase = ?"
    if run.status != "finished" or reader.execute(first, [run.number, SEARCH]).fetchone() == (0,):
        return 0
    assert run.result is not None
    query = "SELECT count(*) FROM evaluations WHERE run = ? AND status != ?"
    (count,) = reader.execute(query, [run.number, INFEASIBLE]).fetchone()
    return max(int(run.result["nfev"] - count), 0)


def evaluations_in(reader: Reader, run: Run) -> Iterator[Evaluation]:
    """A run's evaluations, by phase and then by id. One row at a time is in memory."""
    several = "objectives" if run.goals else "NULL"  # which earlier versions lack
    query = (
        f"SELECT {several}, id, x, value, violation, status, ended, ended - started, failures, "
        f"message, folder, {_TERMS_AND_EXTRAS} FROM evaluations "
        "WHERE run = ? AND phase = ? ORDER BY id"
    )
    for phase in _PHASES:
        for values, *row in reader.execute(query, [run.number, phase]):
            id, x, value, violation, status, time, seconds, failures, message, folder = row[:10]
            value = json.loads(values) if values else value
            yield Evaluation(
                phase,
                id,
                json.loads(x),
                math.nan if value is None and status == NAN else value,
                math.nan if violation is None else violation,
                status,
                *_terms_and_extras(*row[10:]),
                time,
                seconds,
                len(json.loads(failures)) if failures else 0,
                message,
                folder and os.fsdecode(folder),
            )


def terms_and_extras_in(reader: Reader, run: Run) -> Iterator[tuple[Terms, Terms, Extras]]:
    """Just the constraints and extras of the evaluations that have any."""
    has_any = f"coalesce({_TERMS_AND_EXTRAS}) NOTNULL"
    query = f"SELECT {_TERMS_AND_EXTRAS} FROM evaluations WHERE run = ? AND {has_any}"
    return (_terms_and_extras(*row) for row in reader.execute(query, [run.number]))


def _terms_and_extras(*texts: str | None) -> tuple[Terms, Terms, Extras]:
    extras = json.loads(texts[4]) if texts[4] else {}
    return _terms(texts[0], texts[1]), _terms(texts[2], texts[3]), extras


def _terms(*texts: str | None) -> Terms:
    return Terms(*[json.loads(text) if text else [] for text in texts]) if any(texts) else NO_TERMS
