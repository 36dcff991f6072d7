"""Ctrl-C and SIGTERM: both end a run, but never in the middle of a write or of cleaning up."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Interrupted(KeyboardInterrupt):
    """A signal ended the run. `result` is the best so far, and the checkpoint has been written."""

    result: Any
    signal: signal.Signals


class Signals:
    """While entered, a signal raises KeyboardInterrupt once, at the first moment that is safe."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._open = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler from C, which could not be put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        self.received = self.received or signal.Signals(number)
        if self._open:
            self._open = False
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def _set(self, is_open: bool) -> Iterator[None]:
        before, self._open = self._open, is_open
        try:
            self.check()
            yield
        finally:
            self._open = before and self.received is None
        if before:
            self.check(True)

    def check(self, anyway: bool = False) -> None:
        """Raise for a signal that was held back, or that the objective swallowed."""
        if self.received is not None and (self._open or anyway):
            self._open = False
            raise KeyboardInterrupt

    def allowed(self) -> contextlib.AbstractContextManager[None]:
        return self._set(True)

    def held(self) -> contextlib.AbstractContextManager[None]:
        return self._set(False)
