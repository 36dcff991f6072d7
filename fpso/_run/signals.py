"""Ctrl-C and SIGTERM: both end a run, but never in the middle of a write or of cleaning up."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from executors.backend import handle_stop_signals
from fpso._evaluate.context import current, raise_if_signalled


class Interrupted(KeyboardInterrupt):
    """A signal ended the run. `result` is the best so far, and the checkpoint has been written."""

    result: Any  # a Result, or a Front
    signal: signal.Signals


def interrupt_in(error: BaseException | None) -> KeyboardInterrupt | None:
    """The interrupt that this error is, if any.

    A signal during a user's numba function is handled when numba makes Python objects of its
    results, and Python then reports the handler's exception as the cause of a SystemError.
    """
    while isinstance(error, SystemError):
        error = error.__cause__
    return error if isinstance(error, KeyboardInterrupt) else None


class Signals:
    """The handler of both. While it is entered, a signal raises at the first safe moment."""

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
        current.signalled = False

    def behind(self, interrupt: BaseException | None) -> signal.Signals:
        """The signal that ended the run. A worker may report one before this process gets it."""
        is_terminated = str(interrupt).endswith(signal.SIGTERM.name)
        return self.received or (signal.SIGTERM if is_terminated else signal.SIGINT)

    def _handle(self, number: int, frame: object) -> None:
        self.received, current.signalled = self.received or signal.Signals(number), True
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
