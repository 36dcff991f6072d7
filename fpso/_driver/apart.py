"""Islands: each task steps a whole sub-swarm on a worker.

A task is a slice of time, not a whole interval, so that progress, checkpoints and interrupts do
not wait for the next sync. How an interval is sliced changes no bit.
"""

import math
import time

from executors._farm import POLL_SECONDS
from executors._schedules import Islands
from executors._session import Session
from fpso._core.keys import Key
from fpso._driver.engine import Engine
from fpso._driver.failures import Ledger
from fpso._driver.job import Job
from fpso._driver.state import State
from fpso._driver.stepper import Burst, Order, reached
from fpso._driver.tasks import Leg
from fpso.stages import migrate_best


class Apart(Engine):
    def __init__(self, job: Job, state: State, session: Session, schedule: Islands, pinned: bool):
        super().__init__(job, state)
        self._session, self._schedule, self._pinned = session, schedule, pinned
        self._out: set[int] = set()
        self._out_of_budget: set[int] = set()
        self._ledgers: dict[int, Ledger | None] = {}
        self._goal = self._front

    @property
    def _front(self) -> int:
        return max(map(reached, self.state.progress.islands))

    def _behind(self, goal: int) -> list[int]:
        islands, idle = self.state.progress.islands, self._out | self._out_of_budget
        return [i for i, island in enumerate(islands) if reached(island) < goal and i not in idle]

    @property
    def level(self) -> bool:
        return not self._out and not self._behind(max(self._front, 0))

    @property
    def united(self) -> bool:
        return self._schedule.count == 1 or (self.level and self._at_sync)

    @property
    def _at_sync(self) -> bool:
        return self._schedule.next_sync(self._front - 1) == self._front

    @property
    def ended(self) -> str | None:
        return "evaluations" if len(self._out_of_budget) == self._schedule.count else None

    @property
    def busy(self) -> bool:
        return bool(self._out)

    def advance(self, order: Order, seconds_left: float) -> None:
        state, several = self.state, self._schedule.count > 1
        if self.level:
            if self._at_sync and state.progress.synced < self._front:
                islands = migrate_best()(Key(0), state.progress.islands)
                state.progress = state.progress._replace(islands=islands, synced=self._front)
            self._goal = min(order.until, self._schedule.next_sync(self._front))
        self._goal = max(self._goal, 0)
        order = order._replace(until=self._goal, target=math.nan if several else order.target)
        for i in self._behind(self._goal):
            island, deadline = state.progress.islands[i], time.time() + seconds_left
            leg = Leg(i, island, order, deadline, self._ledgers.get(i))
            self._session.submit(i, leg, i if self._pinned else None)
            self._out.add(i)
        self.land(order.notes)

    def land(self, notes: int) -> None:
        state, failure = self.state, None
        for done in self._session.wait(POLL_SECONDS):
            burst: Burst = done.value.value
            islands = list(state.progress.islands)
            islands[done.tag], self._ledgers[done.tag] = burst.swarm, done.value.ledger
            state.notes += burst.notes
            state.progress = state.progress._replace(islands=tuple(islands))
            state.compiled |= burst.compiled
            self._out.remove(done.tag)
            if burst.out_of_budget:
                self._out_of_budget.add(done.tag)
            failure = failure or done.value.failure
        if failure is not None:
            raise failure.error()
