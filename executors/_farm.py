"""Running a `chunked` schedule: cut, hand out, gather, and learn how fast the workers are."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from executors import _parts
from executors._schedules import Chunked
from executors._session import Done, Session

POLL_SECONDS = 0.1
_EVEN = 0.03  # if items' times deviate by less than this share, one part a worker is best
_MEMORY = 0.5  # the weight of earlier rounds in a worker's measured speed


class Farm:
    """It adds up the seconds that all workers were `busy`, the `longest` was, and it `waited`."""

    def __init__(self, session: Session, schedule: Chunked, pinned: bool, threads: int = 1) -> None:
        self._threads = threads
        self._session, self._schedule, self._pinned = session, schedule, pinned
        self._least = 0.0  # the fewest items that are worth a task of their own
        self._paces: dict[int, float] = {}
        self.rounds, self.busy, self.longest, self.waited = 0, 0.0, 0.0, 0.0

    def _sizes(self, count: int) -> list[int]:
        schedule, workers = self._schedule, self._session.workers
        if schedule.size is not None:
            return _parts.of_size(count, schedule.size)
        if schedule.count is not None:
            return _parts.evenly(count, min(schedule.count, max(count, 1)))
        if isinstance(schedule.speeds, tuple):
            return _parts.in_proportion(count, schedule.speeds)
        if schedule.speeds == "auto" and self._pinned:
            usual = min(self._paces.values(), default=1.0)
            speeds = [1 / self._paces.get(worker, usual) for worker in range(workers)]
            return _parts.in_proportion(count, speeds, least=1)  # so that each stays measured
        grains = math.ceil(count / self._threads)  # a grain keeps all of a worker's threads busy
        sizes = _parts.shrinking(grains, workers, self._least / self._threads)
        sizes = [size * self._threads for size in sizes if size]
        return [*sizes[:-1], count - sum(sizes[:-1])]

    def run(self, count: int, payload: Callable[[Sequence[int]], Any]) -> Iterator[Done]:
        """One round over `count` items. Each finished task's tag is the indices that it held."""
        began, left, squares = time.perf_counter(), 0, 0.0
        busy: dict[int, float] = defaultdict(float)
        arrange = _parts.dealt if self._schedule.round_robin else _parts.blocks
        for number, part in enumerate(arrange(self._sizes(count))):
            if part:
                self._session.submit(part, payload(part), number if self._pinned else None)
                left += 1
        while left:
            for done in self._session.wait(POLL_SECONDS):
                left -= 1
                busy[done.worker] += done.end - done.start
                pace = max(done.end - done.start, 1e-9) / len(done.tag)
                squares += pace * pace * len(done.tag)
                before = self._paces.get(done.worker, pace)
                self._paces[done.worker] = _MEMORY * before + (1 - _MEMORY) * pace
                yield done
        usual = max(sum(busy.values()) / max(count, 1), 1e-9)
        is_even = squares / max(count, 1) - usual**2 <= (_EVEN * usual) ** 2
        self._least = math.inf if is_even else self._session.short_task_seconds / usual
        self.rounds += 1
        self.busy += sum(busy.values())
        self.longest += max(busy.values(), default=0.0)
        self.waited += time.perf_counter() - began
