"""Ctrl-C and SIGTERM: both end a run, but never in the middle of a write or of cleaning up."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from executors._forks import handle_stop_signals


class Interrupted(KeyboardInterrupt):
    """A signal ended the run. `result` is the best so far, and the checkpoint has been written."""

    result: Any
    signal: signal.Signals


class _Thread(threading.local):
    received: signal.Signals | None = None


_thread = _Thread()


def raise_if_signalled() -> None:
    """Raise for a signal that was held back, or that the objective caught."""
    if _thread.received is not None:
        raise KeyboardInterrupt


class Signals:
    """While entered, a signal raises KeyboardInterrupt at the first moment that is safe."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._open = False
        self._restore: Callable[[], None] = lambda: None

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            self._restore = handle_stop_signals(self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        self._restore()
        _thread.received = None

    def _handle(self, number: int, frame: object) -> None:
        _thread.received = self.received = self.received or signal.Signals(number)
        if self._open:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def _set(self, is_open: bool) -> Iterator[None]:
        before, self._open = self._open, is_open
        try:
            if is_open:
                raise_if_signalled()
            yield
        finally:
            self._open = before
        if before:
            raise_if_signalled()

    def allowed(self) -> contextlib.AbstractContextManager[None]:
        return self._set(True)

    def held(self) -> contextlib.AbstractContextManager[None]:
        return self._set(False)
