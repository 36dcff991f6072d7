"""Calls that a worker wants made in the script's process, such as handling a log record."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any


class _Outbox:
    """Messages go with the next task's reply, or at once if there is an `express` way."""

    def __init__(self) -> None:
        self.express: Callable[[bytes], None] | None = None
        self._waiting: deque[bytes] = deque()

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        (self.express or self._waiting.append)(pickle.dumps((function, arguments)))

    def take(self) -> list[bytes]:
        taken = []
        try:
            while self._waiting:
                taken.append(self._waiting.popleft())
        except IndexError:  # another thread took the last
            pass
        return taken


outbox = _Outbox()


def deliver(messages: Iterable[bytes]) -> None:
    for message in messages:
        function, arguments = pickle.loads(message)
        function(*arguments)
