"""The two kinds of task, and the function that runs them on a worker."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from executors._failure import Failure, failure_of
from executors._worker import this
from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm
from fpso._driver.evaluator import Evaluator
from fpso._driver.failures import GaveUp, Ledger, Tally
from fpso._driver.job import Job
from fpso._driver.stepper import Order, Stepper


class Points(NamedTuple):
    """Evaluate these. With `terms`, give each constraint's value, as a local search needs."""

    points: Array
    ids: Sequence[int]
    terms: bool = False
    ledger: Ledger | None = None


class Leg(NamedTuple):
    """Step this island. `deadline` is in seconds since the epoch."""

    island: int
    swarm: Swarm
    order: Order
    deadline: float
    ledger: Ledger | None = None


class Reply(NamedTuple):
    """`ledger` is what is left of the task's, for the island's next task."""

    value: Any
    tally: Tally | None
    failure: Failure | None
    ledger: Ledger | None = None


@dataclasses.dataclass
class Worker:
    """`placed` says that this runs on a loky or MPI worker of this run, not merely inside one."""

    job: Job
    placed: bool
    _stepper: Stepper | None = None

    def __call__(self, task: Points | Leg) -> Reply:
        tally, ledger = Tally(), task.ledger or Ledger()
        watch, threads = (this.watch, this.threads) if self.placed else (None, 1)
        evaluate = Evaluator(self.job, tally, ledger, watch, threads)
        error: BaseException | None = None
        if isinstance(task, Leg):
            self._stepper = self._stepper or Stepper(self.job, in_process=threads == 1)
            order = task.order._replace(
                seconds=min(task.order.seconds, task.deadline - time.time())
            )
            burst = self._stepper.advance(
                task.island, task.swarm, order, evaluate, tally, careful=bool(ledger)
            )
            value: Any = burst._replace(error=None)
            error, ledger.careful = burst.error, False
        else:
            try:
                value = (evaluate.terms if task.terms else evaluate)(task.points, task.ids)
            except GaveUp as caught:
                value, error = None, caught
        failure = None if error is None else failure_of(error)
        return Reply(value, tally if tally.counts else None, failure, ledger or None)
