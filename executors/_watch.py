"""Memory shared with one worker, which outlives it: what it is doing, and what it has finished.

A task holds many labelled pieces of work. Through the watch, the parent can time each piece,
blame the right one for a crash, and keep the results of the others.
"""

import threading
import time
from typing import Any

_JOURNAL_ROWS = 2**17
_ROW = 4  # a label and three numbers


class Watch:
    """Doubles: a (label, start time) for each thread, a row count, and journal rows."""

    def __init__(self, shared: Any, threads: int) -> None:
        self._cells = memoryview(shared).cast("B").cast("d")
        self._count = 2 * threads
        self._lock = threading.Lock()

    @staticmethod
    def doubles(threads: int) -> int:
        return 2 * threads + 1 + _ROW * _JOURNAL_ROWS

    def clear(self) -> None:
        for cell in range(self._count + 1):
            self._cells[cell] = 0.0

    def begin(self, thread: int, label: int) -> None:
        self._cells[2 * thread] = label
        self._cells[2 * thread + 1] = time.monotonic()

    def end(self, thread: int) -> None:
        self._cells[2 * thread + 1] = 0.0

    def keep(self, label: int, a: float, b: float, c: float) -> None:
        """Note a result. The journal is a ring: work so quick as to fill it is cheap to redo."""
        cells = self._cells
        with self._lock:
            rows = int(cells[self._count])
            at = self._count + 1 + _ROW * (rows % _JOURNAL_ROWS)
            cells[at] = -1.0  # the worker may die between any two of these writes
            cells[at + 1], cells[at + 2], cells[at + 3] = a, b, c
            cells[at] = label
            cells[self._count] = rows + 1

    def running(self, longer_than: float = 0.0) -> tuple[int, ...]:
        """The labels of the pieces that have been running for that many seconds."""
        latest, cells = time.monotonic() - longer_than, self._cells
        slots = range(0, self._count, 2)
        return tuple(int(cells[slot]) for slot in slots if 0.0 < cells[slot + 1] <= latest)

    def finished(self) -> dict[int, tuple[float, ...]]:
        cells, first = self._cells, self._count + 1
        rows = range(first, first + _ROW * min(int(cells[self._count]), _JOURNAL_ROWS), _ROW)
        return {int(cells[at]): tuple(cells[at + 1 : at + _ROW]) for at in rows if cells[at] >= 0}
