"""The warning that every evaluation has failed, which must not wait for the end of the budget."""

import math
import re
from collections.abc import Sequence

from executors.backend import warn
from fpso._core.swarm import Swarm
from fpso._evaluate.failures import FailedEvaluation, Tally
from fpso._search.state import SearchState

_MOST_CHARACTERS = 1000


class Alarm:
    """A look at the search after the first generation that this call evaluates.

    It only warns, because a swarm that starts where the objective is undefined may yet leave.
    """

    def __init__(self, search: SearchState) -> None:
        self._start = search.evaluations
        self._due: int | None = self._start + sum(map(len, search.islands))
        self._tally = Tally()

    def check(self, search: SearchState, tallies: Sequence[Tally]) -> None:
        """`tallies` are the failed attempts since the last check."""
        if self._due is None:
            return
        self._tally = tally = Tally.total([self._tally, *tallies])
        if search.evaluations < self._due:
            return
        if not tally.examples and all(map(_is_finding_its_way, search.islands)):
            return  # NaN is a fair answer at infeasible points, so wait for a feasible one
        self._due, made = None, search.evaluations - self._start
        if sum(tally.counts.values()) >= made and not any(map(_has_a_value, search.islands)):
            cause = "The objective or a constraint returned NaN"
            warn(
                f"all {made:,} evaluations so far have failed ({tally.summary}). The run goes on, "
                "but if the cause lies in the setup and not in these points, stop it now. "
                + (f"The first: {_cause(tally.examples[0])}" if tally.examples else cause)
            )


def _has_a_value(swarm: Swarm) -> bool:
    is_scored = (swarm.value < math.inf) & (swarm.violation < math.inf)
    return bool(is_scored.any() or min(swarm.best.value, swarm.best_value.min()) < math.inf)


def _is_finding_its_way(swarm: Swarm) -> bool:
    violation = swarm.violation[~swarm.fresh]
    return not _has_a_value(swarm) and bool(((violation > 0) & (violation < math.inf)).all())


def _cause(example: FailedEvaluation) -> str:
    """Its message, and the line that raised it unless that is in fpso."""
    message = example.message
    if len(message) > _MOST_CHARACTERS:
        message = f"{message[: _MOST_CHARACTERS // 2]} ... {message[-_MOST_CHARACTERS // 2 :]}"
    lines = re.findall(r'^  (File ".*", line \d+)', example.traceback, re.MULTILINE)
    return f"{message} ({lines[-1]})" if lines and not message.startswith("fpso.") else message
