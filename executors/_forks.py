"""Keeping our signal handlers and locks out of the processes that an objective forks.

A forked child that kept our handler would survive `terminate()`, and its pool would hang.
"""

import functools
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

_undo_in_child: list[Callable[[], Any]] = []
_forking = threading.local()
_handled: list[int] = []


def undo_in_children(undo: Callable[[], Any]) -> Callable[[], None]:
    """Have forked children call `undo`, until the function returned is called."""
    _hook()
    _undo_in_child.append(undo)
    return lambda: _undo_in_child.remove(undo) if undo in _undo_in_child else None


def handle_stop_signals(handler: Callable[[int, Any], None]) -> Callable[[], None]:
    """Install a handler in this process alone. The function returned puts the old ones back."""

    def counted(number: int, frame: Any) -> None:
        _handled.append(number)
        handler(number, frame)

    # None is a handler from C, which could not be put back.
    taken = (n for n in STOP_SIGNALS if signal.getsignal(n) not in (signal.SIG_IGN, None))
    previous = {number: signal.signal(number, counted) for number in taken}

    def restore() -> None:
        forget()
        for number, old in previous.items():
            signal.signal(number, old)

    forget = undo_in_children(restore)
    return restore


def stop_signals_handled() -> int:
    """How many have reached this process. Work during which that rose may have been cut short."""
    return len(_handled)


@functools.cache
def _hook() -> None:
    if sys.platform != "win32":
        os.register_at_fork(before=_block, after_in_parent=_unblock, after_in_child=_in_child)


def _block() -> None:
    """A signal that reached the child before its handlers were back would be lost."""
    if sys.platform != "win32":
        blocked = STOP_SIGNALS if _undo_in_child else ()
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)


def _unblock() -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    while _undo_in_child:
        _undo_in_child.pop()()
    _unblock()
