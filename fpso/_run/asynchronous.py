"""The asynchronous scheduler: a trial is asked when a worker is free, and told when it is back."""

import math
import time

from executors.backend import Asynchronous, StreamLoop, TaskResult
from fpso._core.order import reaches
from fpso._core.trials import Scores, Trials
from fpso._run.pool import Pool
from fpso._run.scheduler import Advance, Goal, Phase
from fpso._run.tasks import PointsTask, value_of
from fpso._search.machine import ask, tell
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow, iteration_row


class AsynchronousScheduler:
    """The scheduler for `asynchronous`. It first submits the trials that are still pending."""

    def __init__(self, pool: Pool, schedule: Asynchronous, search: SearchState) -> None:
        self._loop = StreamLoop(pool.session, schedule, len(search.arrivals))
        for pending in search.pending:
            self._loop.submit(*_task(pending.trials))

    def phase(self, search: SearchState) -> Phase:
        return Phase(self._is_level(search), True, self._loop.replayed)

    def _is_level(self, search: SearchState) -> bool:
        """Whether the next trial would begin an iteration, and nothing comes back before it."""
        if search.queue.left:
            return False
        return (self._loop.has_room and not search.queue.is_empty) or not self._is_busy(search)

    def _is_busy(self, search: SearchState) -> bool:
        return bool(search.pending) and not self._loop.replayed

    def advance(self, search: SearchState, goal: Goal) -> Advance:
        loop, pause, has_target = self._loop, goal.timer(), not math.isnan(goal.target)
        rows: list[IterationRow] = []
        size = len(search.islands[0])
        is_first = search.evaluations < size

        def take() -> tuple[object, PointsTask] | None:
            nonlocal search
            before, (search, trials) = search.islands[0], ask(search)
            if goal.detail and search.islands[0].iteration > before.iteration:
                rows.append(iteration_row(0, before, goal.detail))
            return None if trials is None else _task(trials)

        try:
            while True:
                if result := loop.step(take):
                    search = self._told(search, result)
                if search.is_spent or loop.replayed or time.perf_counter() >= pause:
                    break
                if not search.queue.left and self._is_level(search):
                    break
                if is_first and search.evaluations >= size:  # the run looks at its first generation
                    break
                if has_target and reaches(*search.islands[0].best[1:3], goal.target):
                    break
        except BaseException as error:
            return Advance(search, rows, error=error)
        return Advance(search, rows)

    def drain(self, search: SearchState) -> Advance | None:
        if not self._is_busy(search):
            return None
        result = self._loop.receive()
        return Advance(search if result is None else self._told(search, result))

    def _told(self, search: SearchState, result: TaskResult) -> SearchState:
        search = tell(search, Scores(result.tag, *value_of(result)))
        return search.with_arrival(self._loop.arrival)


def _task(trials: Trials) -> tuple[object, PointsTask]:
    return trials.ids, PointsTask(trials.positions, trials.ids)
