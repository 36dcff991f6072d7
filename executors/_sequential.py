"""The executor that is just a loop."""

from collections import deque
from collections.abc import Callable
from typing import Any

from executors._session import Done, Executor, Function, Session
from executors._worker import run


class Sequential(Executor):
    """Run every task in the calling thread. `initializer(*initargs)` runs once, before them."""

    def __init__(self, *, initializer: Callable[..., Any] | None = None, initargs: Any = ()):
        super().__init__(initializer, initargs)
        self._started = False

    @property
    def workers(self) -> int:
        return 1

    def _open(self, function: Function, timeout: float | None) -> Session:
        if self._initializer is not None and not self._started:
            self._initializer(*self._initargs)
        self._started = True
        return _Loop(function)

    def close(self) -> None:
        self._started = False

    def __repr__(self) -> str:
        return "Sequential()"


class _Loop(Session):
    workers = 1

    def __init__(self, function: Function) -> None:
        self._function = function
        self._queue: deque[tuple[Any, Any]] = deque()

    def submit(self, tag: Any, payload: Any, worker: int | None = None) -> None:
        self._queue.append((tag, payload))

    def wait(self, seconds: float) -> list[Done]:
        tag, payload = self._queue.popleft()
        value, failure, start, end = run(self._function, payload)
        return [Done(tag, value, failure, 0, start, end)]

    def close(self) -> None:
        self._queue.clear()
