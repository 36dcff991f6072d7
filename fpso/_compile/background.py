"""Compiling in another process, so that a run goes on in NumPy meanwhile.

The process fills the cache on disk, one unit after another. It ends with its parent, and a later
one goes on from where it got to. Unlike a thread, it does not hold the GIL against the run.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence

_MAIN = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()
"""

_lock = threading.Lock()
_started: dict[tuple[str, ...], "Compiler"] = {}


class Compiler:
    """A process that makes some calls, each of which compiles something."""

    def __init__(self, calls: Sequence[Callable[[], object]]) -> None:
        import cloudpickle

        parcel = pickle.dumps(sys.path) + pickle.dumps(cloudpickle.dumps(calls))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._parent, self.is_done, self.trouble = os.getpid(), False, ""
        self._process = subprocess.Popen(
            [sys.executable, "-c", _MAIN],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C is for the run
        )
        atexit.register(self._end)
        threading.Thread(target=self._attend, args=(parcel,), daemon=True).start()

    def _attend(self, parcel: bytes) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._log, self._process.stdin as lifeline:
            lifeline.write(parcel)
            lifeline.flush()
            if self._process.wait():
                self._log.seek(0)
                self.trouble = self._log.read().decode(errors="replace").strip()
        self.is_done = True

    def _end(self) -> None:
        if os.getpid() == self._parent:
            self._process.kill()
            self._process.wait()


def compiler_for(names: Sequence[str], calls: Sequence[Callable[[], object]]) -> Compiler:
    """The process that compiles the things of those names. It is started once."""
    with _lock:
        for known, compiler in _started.items():
            if set(names) <= set(known):
                return compiler
        return _started.setdefault(tuple(names), Compiler(calls))


def serve() -> None:
    parcel = pickle.load(sys.stdin.buffer)

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    if sys.platform != "win32":
        import fcntl

        # Of a machine's many workers one compiles, and the others then find the cache filled.
        with contextlib.suppress(OSError):
            fcntl.flock(os.open(__file__, os.O_RDONLY), fcntl.LOCK_EX)
    for call in pickle.loads(parcel):
        call()
