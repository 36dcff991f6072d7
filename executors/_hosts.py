"""What a loky worker needs of the operating system: a pipe, shared memory, and a way to die."""

import contextlib
import mmap
import os
import select
import signal
import struct
import sys
import tempfile
import threading
import time
from typing import Any

_MOST_AWAITED = 60  # Windows waits for at most 63 handles at once

_LENGTH = struct.Struct("<Q")
_READ_BYTES, _LARGEST_READ_BYTES = 2**16, 2**20

# Without them, as on Windows, only what Python and loky offer on every platform is used.
HAS_PROCESS_GROUPS = sys.platform != "win32"


class Host:
    """Any platform. A worker's descendants are found only through it, and so while it lives."""

    def pipe(self) -> tuple[Any, Any]:
        from multiprocessing import Pipe

        return Pipe()

    def write(self, pipe: Any, *messages: bytes) -> None:
        for message in messages:
            pipe.send_bytes(message)

    def read(self, pipe: Any) -> list[bytes]:
        """One whole message or more. It waits for the first, and raises if the pipe is closed."""
        return [pipe.recv_bytes()]

    def share(self, size: int, start: contextlib.ExitStack, life: contextlib.ExitStack) -> Any:
        """What `attach` needs. It is held until the worker's `start`, or for all its `life`."""
        file = life.enter_context(tempfile.NamedTemporaryFile(prefix="watch-"))  # noqa: SIM115
        file.truncate(size)
        return file.name

    def attach(self, shared: Any) -> mmap.mmap:
        # Windows deletes such a file with its last handle, and each that opens it must agree.
        descriptor = os.open(shared, os.O_RDWR | getattr(os, "O_TEMPORARY", 0))
        try:
            return mmap.mmap(descriptor, 0)
        finally:
            os.close(descriptor)

    def follow_parent(self, pipe: Any, lifeline: Any) -> None:
        """In the worker: die, with all descendants, when the parent closes the lifeline."""
        threading.Thread(target=self._await_parent, args=(lifeline,), daemon=True).start()

    def _await_parent(self, lifeline: Any) -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        self.kill_group(os.getpid())
        kill(descendants(os.getpid()), os.getpid())

    def kill_group(self, leader: int) -> None:
        """Kill what a worker has started, even if it is dead itself. Here that cannot be done."""


if sys.platform != "win32":

    class _Posix(Host):
        """Each worker leads a process group, and its memory has no name for a kill to leave."""

        def pipe(self) -> tuple[Any, Any]:
            ends = super().pipe()
            for end in ends:  # gevent's sockets do not block, and a Connection needs that
                os.set_blocking(end.fileno(), True)
            return ends

        def write(self, pipe: Any, *messages: bytes) -> None:
            parts: list[Any] = []
            for message in messages:
                parts += _LENGTH.pack(len(message)), message
            # Joined, they wake their reader only once. A large one is not worth copying.
            descriptor = pipe.fileno()
            for part in [b"".join(parts)] if len(message) < _READ_BYTES else parts:
                while (sent := os.write(descriptor, part)) < len(part):
                    part = memoryview(part)[sent:]

        def read(self, pipe: Any) -> list[bytes]:
            """A `Connection` would take two system calls and a buffer for each message."""
            messages: list[bytes] = []
            data, at = os.read(pipe.fileno(), _READ_BYTES), 0
            while at < len(data) or not messages:
                if (first := at + _LENGTH.size) > len(data):
                    data += _read_exactly(pipe, first - len(data))
                at = first + _LENGTH.unpack_from(data, at)[0]
                if at > len(data):
                    return [*messages, _read_exactly(pipe, at - len(data), data[first:])]
                messages.append(data[first:at])
            return messages

        def share(self, size: int, start: contextlib.ExitStack, life: contextlib.ExitStack) -> Any:
            from multiprocessing.connection import Connection

            if sys.platform == "linux" and hasattr(os, "memfd_create"):  # conda's Python lacks it
                descriptor = os.memfd_create("watch")
            else:
                with tempfile.TemporaryFile() as file:
                    descriptor = os.dup(file.fileno())
            os.ftruncate(descriptor, size)
            return start.enter_context(Connection(descriptor))  # which loky can pass on

        def attach(self, shared: Any) -> mmap.mmap:
            return mmap.mmap(shared.fileno(), 0)

        def follow_parent(self, pipe: Any, lifeline: Any) -> None:
            os.setsid()
            os.set_inheritable(pipe.fileno(), False)
            if sys.platform == "linux":
                import fcntl

                _never_preempt()
                # The kernel sends the signal, so it works while a hung call holds the GIL.
                fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
                fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
                if lifeline.poll():
                    os._exit(1)
            else:
                super().follow_parent(pipe, lifeline)

        def kill_group(self, leader: int) -> None:
            with contextlib.suppress(OSError):
                os.killpg(leader, signal.SIGKILL)


def _read_exactly(pipe: Any, count: int, beginning: bytes = b"") -> bytes:
    parts = [beginning]
    while count:
        if not (part := os.read(pipe.fileno(), min(count, _LARGEST_READ_BYTES))):
            raise EOFError
        parts.append(part)
        count -= len(part)
    return b"".join(parts)


def _never_preempt() -> None:
    """Or a worker that gets a task takes its parent's core, before the others have got theirs.

    It changes no priority, and a policy that the user has chosen stands.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def this_host() -> Host:
    if sys.platform != "win32" and HAS_PROCESS_GROUPS:
        return _Posix()
    return Host()


class Listener:
    """Some pipes to wait on, each under a number. With epoll, many cost no more than one."""

    def __init__(self) -> None:
        self.pipes: dict[int, Any] = {}
        self._numbers: dict[int, int] = {}
        self._epoll: Any = None
        if sys.platform == "linux" and HAS_PROCESS_GROUPS and hasattr(select, "epoll"):
            self._epoll = select.epoll()

    def add(self, number: int, pipe: Any) -> None:
        self.pipes[number], self._numbers[pipe.fileno()] = pipe, number
        if self._epoll is not None:
            self._epoll.register(pipe, 1)  # EPOLLIN, which other platforms do not name

    def remove(self, number: int) -> None:
        """Do this before the pipe is closed."""
        pipe = self.pipes.pop(number)
        if self._epoll is not None:
            self._epoll.unregister(pipe)

    def ready(self, seconds: float) -> list[int]:
        """The numbers of those with something to read, waiting about that long for the first."""
        if self._epoll is None:
            return [self._numbers[p.fileno()] for p in readable([*self.pipes.values()], seconds)]
        return [self._numbers[each] for each, _ in self._epoll.poll(max(seconds, 0.0))]

    def close(self) -> None:
        if self._epoll is not None:
            self._epoll.close()


def readable(pipes: list[Any], seconds: float) -> list[Any]:
    """The pipes that have something to read, waiting about that long for the first."""
    if sys.platform != "win32" and HAS_PROCESS_GROUPS and hasattr(select, "poll"):
        poller, numbered = select.poll(), {pipe.fileno(): pipe for pipe in pipes}
        for number in numbered:  # this takes a fifth of the time that `wait` does
            poller.register(number, select.POLLIN)
        return [numbered[number] for number, _ in poller.poll(1000 * seconds)]
    from multiprocessing.connection import wait

    if len(pipes) <= _MOST_AWAITED:
        return wait(pipes, seconds)
    batches = [
        pipes[first : first + _MOST_AWAITED] for first in range(0, len(pipes), _MOST_AWAITED)
    ]
    deadline = time.monotonic() + seconds
    while True:
        ready = [pipe for batch in batches for pipe in wait(batch, 0)]
        if ready or time.monotonic() >= deadline:
            return ready
        time.sleep(0.001)


def descendants(pid: int) -> list[Any]:
    import psutil

    try:
        return list(psutil.Process(pid).children(recursive=True))
    except psutil.Error:
        return []


def kill(family: list[Any], head: int | None) -> None:
    """Kill those descendants, and then the process with that id."""
    import psutil

    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    if head is not None:
        with contextlib.suppress(psutil.Error):
            psutil.Process(head).kill()
