"""The pool that evaluates a run's trials."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from executors import Sequential
from executors.backend import Chunked, ChunkLoop, Islands, Session, using, warn
from fpso._core.elementwise import Array
from fpso._evaluate.failures import Report
from fpso._evaluate.program import Program
from fpso._run.isolation import IsolatingSession
from fpso._run.polish import Measured
from fpso._run.recovery import RecoveringSession
from fpso._run.request import Request
from fpso._run.tasks import PointsTask, Worker, value_of
from fpso._search.state import SearchState
from fpso._store.log_rows import TaskRow

# A program is given time to meet its own timeout, because it then cleans up and shows its stderr.
_PROGRAM_GRACE_SECONDS = 2.0


class Pool:
    """An executor's workers, loaded with the objective. They stay until `stack` is closed.

    Failed attempts go to `report`, and each finished task to `log_task`, if there is a log.
    """

    def __init__(
        self,
        request: Request,
        search: SearchState,
        report: Report,
        log_task: Callable[[TaskRow], None] | None,
        stack: ExitStack,
    ) -> None:
        self.report, self.log_task = report, log_task
        self.executor = executor = stack.enter_context(using(request.executor, request.schedule))
        islands, timeout = isinstance(request.schedule, Islands), request.policy.timeout
        self.worker = Worker(
            request.objective,
            request.policy,
            search.settings.evaluations_key,
            request.compiled,
            search.settings.for_workers() if islands else None,
            executor.threads,
            executor.supervises,
        )
        if timeout is not None and isinstance(request.objective.fun, Program):
            timeout += _PROGRAM_GRACE_SECONDS
        session = stack.enter_context(executor.session(self.worker, timeout, recovers=True))
        recovering = RecoveringSession(session, self.worker, report, log_task)
        self.session: Session = recovering
        if not (executor.supervises or isinstance(executor, Sequential)):
            self.session = IsolatingSession(recovering, self.worker, report)
        count, workers = len(search.islands[0]), session.workers
        if count < workers and not islands and not request.particles_given:
            warn(
                f"the strategy's {count} particles can keep only {count} of the {workers} "
                f"workers busy; pass particles={workers} to use them all"
            )

    def chunk_loop(self, schedule: Chunked, one_each: bool = False) -> ChunkLoop:
        return ChunkLoop(self.executor, self.session, schedule, one_each)

    def measure(self, points: Array, ids: Sequence[int]) -> list[Measured]:
        """Each point's value, and its constraints' terms."""
        measured: list[Measured] = [None] * len(points)
        for rows, found in _chunks(self.chunk_loop(Chunked()), points, ids, terms=True):
            measured[rows] = found
        return measured


def evaluate_in_chunks(loop: ChunkLoop, points: Array, ids: Sequence[int]) -> tuple[Array, Array]:
    """The points' values and violations."""
    values, violations = np.empty(len(points)), np.empty(len(points))
    for rows, scores in _chunks(loop, points, ids, terms=False):
        values[rows], violations[rows] = scores
    return values, violations


def _chunks(
    loop: ChunkLoop, points: Array, ids: Sequence[int], terms: bool
) -> Iterator[tuple[Any, Any]]:
    """Each chunk's index into the points, and its task's value."""

    def task(part: Sequence[int]) -> PointsTask:
        own = ids[part.start : part.stop] if isinstance(part, range) else [ids[i] for i in part]
        return PointsTask(points[_index(part)], own, terms)

    return ((_index(result.tag), value_of(result)) for result in loop.run(len(points), task))


def _index(part: Sequence[int]) -> slice | Sequence[int]:
    return slice(part.start, part.stop) if isinstance(part, range) else part
