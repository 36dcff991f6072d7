"""The interface for back ends, and for libraries that schedule their own work on any executor.

docs/how-to/back-ends.md describes it, with a complete back end.
"""

from executors._channel import Channel
from executors._choice import EXECUTOR_NAMES, ExecutorLike, using
from executors._chunk_loop import ChunkLoop
from executors._failure import Failure, RemoteTraceback
from executors._forks import handle_stop_signals, stop_signals_handled, undo_in_children
from executors._island_loop import Archipelago, IslandLoop
from executors._launch import on_first_rank
from executors._placement import placement
from executors._schedules import Asynchronous, Chunked, Islands
from executors._scratch import scratch_folder
from executors._seats import Seat
from executors._session import Executor, Session, TaskResult
from executors._stream_loop import StreamLoop
from executors._warning import warn
from executors._watch import Watch
from executors._worker import current_watch, spread

__all__ = [
    "EXECUTOR_NAMES",
    "Archipelago",
    "Asynchronous",
    "Channel",
    "ChunkLoop",
    "Chunked",
    "Executor",
    "ExecutorLike",
    "Failure",
    "IslandLoop",
    "Islands",
    "RemoteTraceback",
    "Seat",
    "Session",
    "StreamLoop",
    "TaskResult",
    "Watch",
    "current_watch",
    "handle_stop_signals",
    "on_first_rank",
    "placement",
    "scratch_folder",
    "spread",
    "stop_signals_handled",
    "undo_in_children",
    "using",
    "warn",
]
