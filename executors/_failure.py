"""Failures travel as plain data, because an exception may not survive pickling."""

import contextlib
import pickle
import traceback
from collections.abc import Mapping
from typing import Any, NamedTuple


class WorkerError(RuntimeError):
    """A worker could not start, died, or raised something that could not be sent back."""


class RemoteTraceback(Exception):
    """The cause of a worker's exception, holding the traceback that it had there."""


class Failure(NamedTuple):
    """Why a task has no value. `kind` is "exception", "crash", "timeout" or "interrupt".

    After a crash or a timeout, `suspects` and `finished` give what the worker's watch showed.
    """

    kind: str
    message: str
    traceback: str = ""
    exception: BaseException | bytes | None = None
    suspects: tuple[int, ...] = ()
    finished: Mapping[int, tuple[float, ...]] = {}

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The failure of a task that raised this."""
        kind = "interrupt" if isinstance(error, KeyboardInterrupt) else "exception"
        message = "".join(traceback.format_exception_only(error)).strip()
        return cls(kind, message, "".join(traceback.format_exception(error)), error)

    def __reduce__(self) -> tuple[Any, ...]:
        exception = self.exception
        if isinstance(exception, BaseException):
            import cloudpickle

            try:
                exception = cloudpickle.dumps(exception)
            except Exception:
                exception = None
        return Failure, tuple(self._replace(exception=exception))

    def original(self) -> BaseException | None:
        """The exception itself, if there was one and it could travel."""
        if not isinstance(self.exception, bytes):
            return self.exception
        with contextlib.suppress(Exception):
            error: BaseException = pickle.loads(self.exception)
            error.__cause__ = RemoteTraceback(f"on the worker:\n\n{self.traceback}")
            return error
        return None

    def error(self) -> BaseException:
        """What to raise for this failure."""
        if self.kind == "interrupt":
            return KeyboardInterrupt(self.message)
        original = self.original()
        if original is None:
            return WorkerError(f"{self.message}\n\n{self.traceback}".strip())
        return original
