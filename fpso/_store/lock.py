"""The lock that keeps a second run off a checkpoint."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from executors.backend import undo_in_children, warn
from fpso._store.checkpoint_format import CheckpointError


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock beside the checkpoint. The system drops it if this process dies."""
    lock = path.with_name(path.name + ".lock")
    try:
        descriptor = _acquire(lock)
    except (BlockingIOError, PermissionError) as error:
        if isinstance(error, BlockingIOError) or (os.name == "nt" and lock.exists()):
            raise CheckpointError(
                f"the checkpoint {path} is locked: another run is using it; wait for that to end, "
                "or choose another path"
            ) from None
        raise
    forget = undo_in_children(lambda: os.close(descriptor))  # or an orphan would keep the lock
    try:
        yield
    finally:
        forget()
        with contextlib.suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _acquire(lock: Path) -> int:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
            with contextlib.suppress(FileNotFoundError):  # its last holder may just have removed it
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # an SMB share answers with the second
            raise BlockingIOError(*error.args) from None
        # File systems say so in many ways: ENOLCK, ENOSYS, EINVAL, or the kernel's own 524.
        warn(
            "this file system has no locks, so nothing keeps a second run off the checkpoint "
            f"({error})"
        )
