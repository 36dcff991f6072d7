"""The island scheduler: each task steps a whole island on a worker.

A task is a slice of time, not a whole interval, so that progress, checkpoints and interrupts do
not wait for the next sync. If intervals are shorter than a slice, the islands stay on their workers
through the syncs, and only migrants travel. How a run is sliced changes no bit.
"""

import math
import time
from collections.abc import Sequence

from executors.backend import IslandLoop, Islands, Seat, TaskResult
from fpso._evaluate.failures import Attempts
from fpso._run.scheduling.scheduler import Advance, Goal, Phase
from fpso._run.workers.pool import Pool
from fpso._run.workers.tasks import IslandResult, IslandTask
from fpso._search.migration import migrated
from fpso._search.state import SearchState

# Results that follow each other this quickly are taken together, before the stop rules are asked.
_GATHER_SECONDS = 0.01
_PATIENCE_SECONDS = 0.5


class IslandScheduler:
    """The scheduler for `islands`."""

    def __init__(self, pool: Pool, schedule: Islands) -> None:
        self._loop = IslandLoop(pool.executor, pool.session, schedule)
        self._attempts: dict[int, Attempts | None] = {}
        self._iteration_seconds = [math.inf] * schedule.count
        self._failed_at = math.inf

    def phase(self, search: SearchState) -> Phase:
        level = self._loop.is_level(search)
        return Phase(level, len(search.islands) == 1 or (level and self._loop.is_at_sync(search)))

    def advance(self, search: SearchState, goal: Goal) -> Advance:
        def task(search: SearchState, island: int, until: int, seat: Seat | None) -> IslandTask:
            # Stopping at the target between two syncs would make the result depend on the clock.
            knows_target = len(search.islands) == 1 or seat is not None
            own = goal._replace(until=until, target=goal.target if knows_target else math.nan)
            return IslandTask(island, search.islands[island], own, self._attempts.get(island), seat)

        loop, advance = self._loop, Advance(search)
        pause = min(goal.timer(), time.perf_counter() + _GATHER_SECONDS)
        try:
            while True:
                may_seat = self._is_brief(advance.search, goal)
                search, results = loop.step(advance.search, goal.until, migrated, task, may_seat)
                advance = self._applied(advance, search, results)
                if advance.error is not None or not loop.in_flight or time.perf_counter() >= pause:
                    return advance
        except BaseException as error:
            return advance._replace(error=error)

    def _is_brief(self, search: SearchState, goal: Goal) -> bool:
        """Whether workers could hold the next sync by themselves, and within a slice."""
        if search.settings.exchange is None:
            return False
        iterations = search.settings.next_sync(search.iteration) - search.iteration
        return iterations * max(self._iteration_seconds) < goal.seconds

    def drain(self, search: SearchState) -> Advance | None:
        if not self._loop.in_flight:
            return None
        return self._applied(Advance(search), search, self._loop.receive())

    def _applied(self, so_far: Advance, search: SearchState, results: list[TaskResult]) -> Advance:
        rows = list(so_far.rows)
        # Islands that have passed different syncs are no state of the search. A failure did that.
        is_whole = len({result.value.value.synced for result in results}) == 1
        for result in results if is_whole else ():
            stepped: IslandResult = result.value.value
            if made := stepped.swarm.iteration - search.islands[result.tag].iteration:
                self._iteration_seconds[result.tag] = (result.end - result.start) / made
            search = search.with_island(result.tag, stepped.swarm, stepped.spent)
            search = search._replace(synced=max(search.synced, stepped.synced))
            self._attempts[result.tag] = stepped.attempts
            rows += stepped.rows
        return Advance(search, rows, _error_in(results) or self._overdue_error())

    def _overdue_error(self) -> BaseException | None:
        """The error of a seated island, once it has waited long enough for the others to stop."""
        if (error := _error_in(self._loop.held)) is None:
            return None
        self._failed_at = min(self._failed_at, time.perf_counter())
        return error if time.perf_counter() - self._failed_at > _PATIENCE_SECONDS else None


def _error_in(results: Sequence[TaskResult]) -> BaseException | None:
    failures = (result.value.failure for result in results)
    return next((failure.error() for failure in failures if failure is not None), None)
