"""The way of a finished evaluation from where it ran: into the journal, and to the run."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from executors.backend import Channel, stop_signals_handled
from fpso._evaluate.failures import Tally
from fpso._evaluate.pace import Pace
from fpso._evaluate.record import CHECK, Record

if TYPE_CHECKING:
    from fpso._store.journal import Journal

# Writing to the journal takes at most one part in this many of an evaluation's time.
_PATIENCE = 50
# A round trip to a worker is nothing beside this, even on Dask.
_PAUSE_SECONDS = 0.5


class Finished(NamedTuple):
    """Records on their way to the run, which must journal them if the worker could not.

    `is_doubtful` says that a signal came meanwhile, which may have made a good point fail.
    """

    records: list[Record]
    needs_journal: bool
    is_doubtful: bool


News = Finished | Tally


@dataclasses.dataclass(eq=False, repr=False)
class Reporter:
    """The part of a run's bookkeeping that is on each worker.

    `pace` picks the evaluations that get records, and `journal_pace` those of them that are
    journalled. A task that is not `pinned` to its worker can pause, and go on as a new one.
    """

    channel: Channel
    pace: Pace
    journal: "Journal | None"
    journal_pace: Pace
    skips_failures: bool
    shows_progress: bool
    pinned: bool

    def journals(self, records: list[Record]) -> bool:
        """Journal the records if they are worth it. False if they are, and that cannot be done."""
        journal, first = self.journal, records[0]
        if journal is None or (first.has_failed and not self.skips_failures):
            return True
        seconds, is_unproven = first.ended - first.started, self.journal_pace.unproven > 0
        is_slow = self.journal_pace.note(len(records), seconds)
        is_slow &= is_unproven or seconds >= _PATIENCE * journal.cost
        if not is_slow and {*first.failures} <= {"exception"}:  # a death's time is not known
            return True
        if journal.is_reachable:
            with contextlib.suppress(OSError):
                journal.add(records, seconds)
                return True
        return False


class Courier:
    """The way of the news of one task at a time, which is `send` or else the reporter's channel.

    Where that leads nowhere, news is `held` for the task's reply.
    """

    def __init__(self, reporter: Reporter, send: Callable[[News], None] | None = None) -> None:
        self.held: list[News] = []
        self._reporter, self._signals = reporter, stop_signals_handled()
        channel, journal = reporter.channel, reporter.journal
        is_connected = send is not None or channel.is_connected
        self.send = send or (channel.send if is_connected else self.held.append)
        is_awaited = reporter.shows_progress or journal is not None
        self._may_pause = is_awaited and not (is_connected or reporter.pinned)

    def begin(self) -> float:
        """Start a task. Say when it must return, if that is the only way to hear from it."""
        self._signals = stop_signals_handled()
        if self._may_pause:
            journal = self._reporter.journal
            if self._reporter.shows_progress or (journal is not None and not journal.is_reachable):
                return time.time() + _PAUSE_SECONDS
        return math.inf

    def keep(self, records: list[Record]) -> None:
        """Take a task's records."""
        if records[0].phase != CHECK:
            is_doubtful = stop_signals_handled() != self._signals
            needs_journal = not (is_doubtful or self._reporter.journals(records))
            self.send(Finished(records, needs_journal, is_doubtful))

    def take(self) -> list[News]:
        """The news that was held, with one tally, which has only the first few examples."""
        news: list[News] = [each for each in self.held if not isinstance(each, Tally)]
        tallies = [each for each in self.held if isinstance(each, Tally)]
        self.held.clear()
        return [*news, *(tallies if len(tallies) < 2 else [Tally.total(tallies)])]
