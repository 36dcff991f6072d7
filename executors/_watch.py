"""Memory shared with one worker, which outlives it: what it is doing, and what it has finished.

A task holds many labelled pieces of work. Through the watch, the parent can time each piece,
blame the right one for a crash, and keep the results of the others.
"""

import struct
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

T = TypeVar("T")

_RESULT_CELLS = 2**19
_write_one = struct.Struct("3d").pack_into


def watch_bytes(threads: int) -> int:
    """The size of the memory that the watch of a worker with that many threads needs."""
    return 8 * (2 * threads + 1 + _RESULT_CELLS)


class Watch:
    """Doubles: a (label, start time) for each thread, and the results. Between, a count of cells.

    A result is its label, the count of its numbers, and those.
    """

    def __init__(self, shared: Any, threads: int) -> None:
        memory, first = memoryview(shared).cast("B"), 16 * threads
        self._cells, self._results = memory[:first].cast("d"), memory[first + 8 :].cast("d")
        self._used = memory[first : first + 8].cast("q")
        self._head, self._blank = memory[: first + 8], bytes(first + 8)
        self._lock = threading.Lock()

    def clear(self) -> None:
        """Forget everything, before a new task."""
        self._head[:] = self._blank

    def begin(self, thread: int, label: int) -> None:
        """Note that the thread is starting the piece of work with that label."""
        self._cells[2 * thread] = label
        self._cells[2 * thread + 1] = time.monotonic()

    def end(self, thread: int) -> None:
        """Note that the thread's piece of work is over."""
        self._cells[2 * thread + 1] = 0.0

    def keep(self, label: int, *numbers: float) -> None:
        """Note a result. A full watch begins again: work that quick is cheap to redo."""
        size = 2 + len(numbers)
        with self._lock:
            if (at := self._used[0]) + size > _RESULT_CELLS:
                self._used[0] = at = 0
            if size <= _RESULT_CELLS:
                struct.pack_into(f"{size}d", self._results, 8 * at, label, len(numbers), *numbers)
                self._used[0] = at + size  # last, since the worker may die at any moment

    def watching(self, function: Callable[[Any], T], labels: Iterable[int]) -> Callable[[Any], T]:
        """The function for a task with one thread. Each call is the piece with the next label.

        A float that it returns is kept. This is much quicker than `begin`, `end` and `keep`.
        """
        cells, used, results = self._cells, self._used, self._results
        label_of, now, last = iter(labels).__next__, time.monotonic, _RESULT_CELLS - 3

        def watched(item: Any) -> T:
            cells[0] = label = label_of()
            cells[1] = now()
            try:
                value = function(item)
            finally:
                cells[1] = 0.0
            if isinstance(value, float):
                if (at := used[0]) > last:
                    used[0] = at = 0
                _write_one(results, 8 * at, label, 1.0, value)
                used[0] = at + 3
            return value

        return watched

    def running(self, longer_than: float = 0.0) -> tuple[int, ...]:
        """The labels of the pieces that have been running for that many seconds."""
        latest, cells = time.monotonic() - longer_than, self._cells
        slots = range(0, len(cells), 2)
        return tuple(int(cells[slot]) for slot in slots if 0.0 < cells[slot + 1] <= latest)

    def finished(self) -> dict[int, tuple[float, ...]]:
        """The results that have been kept, by label."""
        cells, at, results = self._results, 0, {}
        while at < self._used[0]:
            label, first, at = int(cells[at]), at + 2, at + 2 + int(cells[at + 1])
            results[label] = tuple(cells[first:at])
        return results
