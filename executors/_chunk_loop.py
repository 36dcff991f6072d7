"""The loop of the `chunked` schedule: cut, hand out, gather, and learn the workers' speeds."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from executors import _parts
from executors._schedules import Chunked
from executors._session import POLL_SECONDS, Executor, Session, TaskResult

_EVEN = 0.03  # if items' times deviate by less than this share, one part a worker is best
_MEMORY = 0.5  # the weight of earlier rounds in a worker's measured speed


class ChunkLoop:
    """The loop that runs rounds of items, a chunk to a task.

    Over all its `rounds`, it adds up the seconds for which the workers were `busy`, the busiest one
    was (`longest`), and the caller `waited`. With `one_each`, a schedule that sets no sizes gives
    one chunk to each of the workers that there are at the time.
    """

    def __init__(
        self, executor: Executor, session: Session, schedule: Chunked, one_each: bool = False
    ) -> None:
        self._executor, self._session, self._schedule = executor, session, schedule
        self._one_each = one_each
        self._pinned = executor.pins and schedule.speeds is not None
        self._least = 0.0  # the fewest items that are worth a task of their own
        self._paces: dict[int, float] = {}
        self.rounds, self.busy, self.longest, self.waited = 0, 0.0, 0.0, 0.0

    def _sizes(self, count: int) -> list[int]:
        schedule, workers, threads = self._schedule, self._session.workers, self._executor.threads
        if schedule.size is not None:
            return _parts.of_size(count, schedule.size)
        if schedule.count is not None or (self._one_each and schedule.speeds is None):
            return _parts.evenly(count, min(schedule.count or workers, max(count, 1)))
        if isinstance(schedule.speeds, tuple):
            return _parts.in_proportion(count, schedule.speeds)
        if schedule.speeds == "auto" and self._pinned:
            usual = min(self._paces.values(), default=1.0)
            speeds = [1 / self._paces.get(worker, usual) for worker in range(workers)]
            return _parts.in_proportion(count, speeds, least=1)  # so that each stays measured
        grains = math.ceil(count / threads)  # a grain keeps all of a worker's threads busy
        sizes = _parts.shrinking(grains, workers, self._least / threads)
        sizes = [size * threads for size in sizes if size]
        return [*sizes[:-1], count - sum(sizes[:-1])]

    def run(self, count: int, payload: Callable[[Sequence[int]], Any]) -> Iterator[TaskResult]:
        """One round over `count` items. Each finished task's tag is the indices that it held."""
        began, left, squares = time.perf_counter(), 0, 0.0
        busy: dict[int, float] = defaultdict(float)
        arrange = _parts.dealt if self._schedule.round_robin else _parts.blocks
        for number, part in enumerate(arrange(self._sizes(count))):
            if part:
                self._session.submit(part, payload(part), number if self._pinned else None)
                left += 1
        while left:
            for result in self._session.wait(POLL_SECONDS):
                left -= 1
                part, _, _, worker, start, end = result
                busy[worker] += end - start
                pace = max(end - start, 1e-9) / len(part)
                squares += pace * pace * len(part)
                self._paces[worker] = _MEMORY * self._paces.get(worker, pace) + (1 - _MEMORY) * pace
                yield result
        usual = max(sum(busy.values()) / max(count, 1), 1e-9)
        is_even = squares / max(count, 1) - usual**2 <= (_EVEN * usual) ** 2
        self._least = math.inf if is_even else self._executor.short_task_seconds / usual
        self.rounds += 1
        self.busy += sum(busy.values())
        self.longest += max(busy.values(), default=0.0)
        self.waited += time.perf_counter() - began
