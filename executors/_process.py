"""One loky process with a pipe of its own, and the loop that it runs.

A pool's shared queue could neither choose a task's worker nor say whose task died.
"""

import contextlib
import mmap
import os
import signal
import sys
import tempfile
import threading
from typing import Any

from executors._forks import handle_stop_signals
from executors._initializer import initialize
from executors._shipping import unpack_code
from executors._watch import Watch
from executors._worker import run_packed, this

INITIALIZE, LOAD, TASK, FORGET = (bytes([n]) for n in range(4))


class Process:
    """The parent's handle on a worker."""

    def __init__(self, index: int, threads: int, environment: dict[str, str]) -> None:
        from loky.backend.context import get_context

        context = get_context("loky")
        self.initialized = False
        self.pipe, far_end = context.Pipe()
        far_lifeline, self._lifeline = context.Pipe(duplex=False)
        shared = _nameless_file(8 * Watch.doubles(threads))
        self.watch = Watch(mmap.mmap(shared.fileno(), 0), threads)
        arguments = far_end, far_lifeline, shared, index, threads
        self._process = context.Process(target=_serve, args=arguments, env=environment)
        try:
            self._process.start()
        finally:
            for handle in (far_end, far_lifeline, shared):
                handle.close()

    def send(self, command: bytes, body: bytes = b"") -> None:
        with contextlib.suppress(OSError):  # a dead worker is found when its reply is awaited
            self.pipe.send_bytes(command + body)

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def end(self, grace: float = 0.0) -> str:
        """End it and its descendants, after `grace` seconds to go by itself. Say how it went."""
        import psutil

        process, family = self._process, []
        with contextlib.suppress(psutil.Error):
            if process.is_alive():
                family = psutil.Process(process.pid).children(recursive=True)
        self.pipe.close()
        if grace:
            process.join(grace)
        with contextlib.suppress(OSError):  # this finds the children of a dead worker too
            os.killpg(process.pid, signal.SIGKILL)
        if process.is_alive():
            family.append(psutil.Process(process.pid))
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        process.join()
        self._lifeline.close()
        return _cause(process.exitcode)


def _nameless_file(size: int) -> Any:
    """Memory to share that no kill can leave behind, as a Connection, which loky can pass on."""
    from multiprocessing.connection import Connection

    if sys.platform == "linux":
        descriptor = os.memfd_create("watch")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return Connection(descriptor)


def _cause(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    names = {int(number): number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"


def _serve(pipe: Any, lifeline: Any, shared: Any, index: int, threads: int) -> None:
    # The parent decides when to stop. Unlike SIG_IGN, a handler is not passed on to programs.
    handle_stop_signals(lambda number, frame: None)
    os.setsid()
    os.set_inheritable(pipe.fileno(), False)
    _follow_parent(lifeline)
    this.index = index
    this.watch = Watch(mmap.mmap(shared.fileno(), 0), threads)
    loaded: list[Any] = []
    actions: dict[bytes, Any] = {INITIALIZE: initialize, LOAD: loaded.append}
    while True:
        try:
            message = pipe.recv_bytes()
        except (EOFError, OSError):
            return
        command = message[:1]
        if command != TASK:
            loaded.clear()
        if command != FORGET:
            if command == TASK:
                reply = run_packed(loaded[0], message[1:])
            else:
                reply = run_packed(actions[command], message[1:], unpack_code)
            del message
            _flush()
            with contextlib.suppress(OSError):
                pipe.send_bytes(reply)


def _flush() -> None:
    """What a task printed must not die in a buffer when the worker is killed."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _follow_parent(lifeline: Any) -> None:
    """Die, with all descendants, when the parent's end of the lifeline closes."""
    if sys.platform == "linux":
        import fcntl

        # The kernel sends the signal, so it works while a hung call holds the GIL.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        if lifeline.poll():
            os._exit(1)
    else:
        threading.Thread(target=_await_parent, args=(lifeline,), daemon=True).start()


def _await_parent(lifeline: Any) -> None:
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os.killpg(0, signal.SIGKILL)
