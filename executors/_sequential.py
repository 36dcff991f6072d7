"""The executor that is just a loop."""

from collections import deque
from collections.abc import Callable
from typing import Any

from executors._session import Executor, Function, Session, TaskResult


class Sequential(Executor):
    """The executor that runs every task in the calling thread, after `initializer(*initargs)`."""

    def __init__(self, *, initializer: Callable[..., Any] | None = None, initargs: Any = ()):
        super().__init__(initializer, initargs)
        self._started = False

    @property
    def workers(self) -> int:
        return 1

    def open_session(self, function: Function, timeout: float | None) -> Session:
        if self.initializer is not None and not self._started:
            self.initializer(*self.initargs)
        self._started = True
        return _Queue(function)

    def close(self) -> None:
        self._started = False

    def __repr__(self) -> str:
        return "Sequential()"


class _Queue:
    workers = 1

    def __init__(self, function: Function) -> None:
        self._function = function
        self._queue: deque[tuple[Any, Any]] = deque()

    def submit(self, tag: Any, payload: Any, worker: int | None = None) -> None:
        self._queue.append((tag, payload))

    def wait(self, seconds: float) -> list[TaskResult]:
        tag, payload = self._queue.popleft()
        return [TaskResult.of(self._function, tag, payload)]

    def close(self) -> None:
        self._queue.clear()
