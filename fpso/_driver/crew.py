"""Putting an executor to work on a run: the engine for its schedule, and evaluations on request."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from executors import MPI, Loky, Sequential
from executors._choice import can_pin, using
from executors._farm import Farm
from executors._flight import Flight
from executors._schedules import Asynchronous, Chunked, Islands
from executors._warning import warn
from fpso._core.elementwise import Array
from fpso._driver.apart import Apart
from fpso._driver.arriving import Arriving
from fpso._driver.engine import Engine
from fpso._driver.job import Job
from fpso._driver.recovery import Recovering, value_of
from fpso._driver.request import Request
from fpso._driver.state import State
from fpso._driver.tasks import Worker
from fpso._driver.together import Together, task_of
from fpso._evaluate.program import Program

# A program is given time to meet its own timeout, because it then cleans up and shows its stderr.
_PROGRAM_GRACE_SECONDS = 2.0


class Crew:
    """The workers stay until `stack` is closed."""

    def __init__(self, request: Request, job: Job, state: State, stack: ExitStack) -> None:
        self._job, self._state, self._schedule = job, state, request.schedule
        speeds = getattr(request.schedule, "speeds", None)
        self._executor = executor = stack.enter_context(using(request.executor, speeds))
        self._pinned, timeout = can_pin(executor, speeds), job.policy.timeout
        if timeout is not None and isinstance(job.objective.fun, Program):
            timeout += _PROGRAM_GRACE_SECONDS
        worker = Worker(job, placed=isinstance(executor, Loky | MPI))
        session = stack.enter_context(executor._session(worker, timeout))
        self._session = Recovering(session, job, state.tally, state.tasks)
        self.workers = executor.workers
        self._warn_of_idlers(request)

    def _warn_of_idlers(self, request: Request) -> None:
        islands, count = isinstance(self._schedule, Islands), len(self._state.progress.islands[0])
        if count < self.workers and not islands and not request.particles_given:
            warn(
                f"the strategy's {count} particles can keep only {count} of the {self.workers} "
                f"workers busy; pass particles={self.workers} to use them all"
            )

    def engine(self) -> Engine:
        job, state, schedule, session = self._job, self._state, self._schedule, self._session
        if isinstance(schedule, Islands):
            return Apart(job, state, session, schedule, self._pinned)
        if isinstance(schedule, Asynchronous):
            return Arriving(job, state, Flight(session, schedule, state.arrivals or ()))
        here = isinstance(self._executor, Sequential)
        if schedule in (None, Chunked()):
            if here:
                return Together(job, state, None, advise=False)
            # A batch call may have a large fixed cost, so each worker gets just one.
            schedule = Chunked(count=self.workers) if job.objective.batch else Chunked()
        assert isinstance(schedule, Chunked)
        farm = Farm(session, schedule, self._pinned, self._executor._threads)
        return Together(job, state, farm, advise=not here)

    def measure(self, points: Array, ids: Sequence[int]) -> list[Any]:
        """Each point's value and constraints' terms."""
        measured: list[Any] = [None] * len(points)
        farm = Farm(self._session, Chunked(), False, self._executor._threads)
        for done in farm.run(len(points), lambda part: task_of(points, ids, part, terms=True)):
            measured[done.tag.start : done.tag.stop] = value_of(done)
        return measured
