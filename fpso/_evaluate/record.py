"""The record of one finished evaluation, which the journal, the log and the result all draw on."""

from typing import NamedTuple

from fpso._core.elementwise import Array
from fpso._evaluate.constraints import NO_TERMS, Terms
from fpso._evaluate.extras import NO_EXTRAS, Extras

# The statuses, beside the kinds of failure "exception", "timeout" and "crash". An INFEASIBLE point
# failed a constraint that comes first, so the objective was not called.
OK, NAN, INFEASIBLE = "ok", "nan", "infeasible"

# The phases of a run. A noisy one ends with a SELECTION among its finalists and an ESTIMATE of the
# winner's value. A resume's CHECK of the objective is not counted or kept.
SEARCH, POLISH, SELECTION, ESTIMATE, CHECK = "search", "polish", "selection", "estimate", "check"


class Record(NamedTuple):
    """One evaluation. `position` and `value` are the swarm's: coordinates, and a value to minimise.

    `own` has the constraints that the objective returned, and `separate` the others. A point
    without a value has inf or NaN. `failures` has the kind of each failed attempt, and `message`
    is the last one's. Times are seconds since 1970, and `folder` is a program's, if it is kept.
    `values` has those of several objectives, to be minimised, if the objective returned them.
    """

    id: int
    position: Array
    value: float
    violation: float
    status: str = OK
    own: Terms = NO_TERMS
    separate: Terms = NO_TERMS
    extras: Extras = NO_EXTRAS
    started: float = 0.0
    ended: float = 0.0
    phase: str = SEARCH
    failures: tuple[str, ...] = ()
    message: str = ""
    folder: str | None = None
    values: tuple[float, ...] = ()

    @property
    def has_failed(self) -> bool:
        """Whether its last attempt raised, crashed or timed out."""
        return self.status not in (OK, NAN, INFEASIBLE)

    @property
    def is_barred(self) -> bool:
        return self.status == INFEASIBLE

    @property
    def terms(self) -> Terms:
        return self.own.joined(self.separate)
