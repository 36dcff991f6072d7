"""The island scheduler: each task steps a whole island on a worker.

A task is a slice of time, not a whole interval, so that progress, checkpoints and interrupts do
not wait for the next sync. How an interval is sliced changes no bit.
"""

import math
import time

from executors.backend import IslandLoop, Islands, TaskResult
from fpso._evaluate.failures import Attempts
from fpso._run.pool import Pool
from fpso._run.scheduler import Advance, Goal, Phase
from fpso._run.tasks import IslandResult, IslandTask
from fpso._search.migration import migrated
from fpso._search.state import SearchState

# Results that follow each other this quickly are taken together, before the stop rules are asked.
_GATHER_SECONDS = 0.01


class IslandScheduler:
    """The scheduler for `islands`."""

    def __init__(self, pool: Pool, schedule: Islands) -> None:
        self._loop = IslandLoop(pool.executor, pool.session, schedule)
        self._attempts: dict[int, Attempts | None] = {}

    def phase(self, search: SearchState) -> Phase:
        level = self._loop.is_level(search)
        return Phase(level, len(search.islands) == 1 or (level and self._loop.is_at_sync(search)))

    def advance(self, search: SearchState, goal: Goal) -> Advance:
        # An island that stopped at the target by itself would make the result depend on the clock.
        target = goal.target if len(search.islands) == 1 else math.nan

        def task(search: SearchState, island: int, until: int) -> IslandTask:
            own = goal._replace(until=until, target=target)
            return IslandTask(island, search.islands[island], own, self._attempts.get(island))

        loop, advance = self._loop, Advance(search)
        pause = min(goal.timer(), time.perf_counter() + _GATHER_SECONDS)
        try:
            while True:
                search, results = loop.step(advance.search, goal.until, migrated, task)
                advance = self._applied(advance, search, results)
                if advance.error is not None or not loop.in_flight or time.perf_counter() >= pause:
                    return advance
        except BaseException as error:
            return advance._replace(error=error)

    def drain(self, search: SearchState) -> Advance | None:
        if not self._loop.in_flight:
            return None
        return self._applied(Advance(search), search, self._loop.receive())

    def _applied(self, so_far: Advance, search: SearchState, results: list[TaskResult]) -> Advance:
        rows, compiled, failure = list(so_far.rows), so_far.compiled, None
        for result in results:
            stepped: IslandResult = result.value.value
            search = search.with_island(result.tag, stepped.swarm, stepped.spent)
            self._attempts[result.tag] = stepped.attempts
            rows += stepped.rows
            compiled, failure = compiled or stepped.compiled, failure or result.value.failure
        return Advance(search, rows, compiled, None if failure is None else failure.error())
