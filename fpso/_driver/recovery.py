"""A session in which a task outlives its worker, and only the guilty point is blamed."""

from typing import Any

import numpy as np

from executors._failure import Failure, WorkerError
from executors._session import Done, Session
from fpso._core.keys import fold
from fpso._driver.failures import FailedEvaluation, GaveUp, Ledger, Tally, batch_label
from fpso._driver.job import Job
from fpso._driver.notes import TaskNote
from fpso._driver.stepper import reached
from fpso._driver.tasks import Leg, Points, Reply
from fpso._search import step

_MOST_UNEXPLAINED_DEATHS = 10


class Recovering(Session):
    """It also keeps the run's tally and notes. Every task that it hands back has a `Reply`."""

    def __init__(self, inner: Session, job: Job, tally: Tally, notes: list[TaskNote] | None):
        self.workers, self.short_task_seconds = inner.workers, inner.short_task_seconds
        self._inner, self._job, self._tally, self._notes = inner, job, tally, notes
        self._tasks: dict[int, tuple[Any, Points | Leg, int | None, int]] = {}
        self._next = 0

    def submit(self, tag: Any, payload: Any, worker: int | None = None, deaths: int = 0) -> None:
        self._next += 1
        self._tasks[self._next] = tag, payload, worker, deaths
        self._inner.submit(self._next, payload, worker)

    def wait(self, seconds: float) -> list[Done]:
        finished = []
        for done in self._inner.wait(seconds):
            tag, task, worker, deaths = self._tasks.pop(done.tag)
            if self._notes is not None:
                self._notes.append(_note(done, task))
            if done.failure is None:
                if done.value.tally is not None:
                    self._tally.merge(done.value.tally)
                finished.append(Done(tag, *done[1:]))
            elif done.failure.kind in ("crash", "timeout"):
                ledger, blamed = self._inquest(task, done.failure)
                if not blamed and deaths == _MOST_UNEXPLAINED_DEATHS:
                    raise WorkerError(
                        f"a task failed {deaths + 1} times outside any evaluation: "
                        f"{done.failure.message}; check the memory limit and your own stages"
                    )
                self.submit(tag, task._replace(ledger=ledger), worker, 0 if blamed else deaths + 1)
            else:
                raise done.failure.error()
        return finished

    def _inquest(self, task: Points | Leg, failure: Failure) -> tuple[Ledger, bool]:
        ledger, policy = task.ledger or Ledger(), self._job.policy
        for id, (value, violation, raised) in failure.finished.items():
            ledger.known[id] = value, violation
            ledger.strikes.pop(id, None)
            self._tally.count("exception", int(raised))
        if failure.kind == "crash" and len(failure.suspects) != 1:
            self._tally.count("lost_worker")
            ledger.careful = True
            return ledger, False
        for label in failure.suspects:
            ledger.strikes[label] += 1
            last = ledger.strikes[label] > policy.retries
            id = label if label >= 0 else batch_label(label)
            point = self._point(task, id, label < 0, ledger)
            example = FailedEvaluation(failure.kind, id, point, failure.message, "")
            if label >= 0 or not (last and policy.skip):  # else its rows are counted one by one
                self._tally.add(example)
            if last and not policy.skip:
                raise GaveUp(example, failure)
        return ledger, True

    def _point(self, task: Points | Leg, id: int, batch: bool, ledger: Ledger) -> Any:
        """The point, or the batch, that has this id. None if it cannot be told."""
        points, ids = task[:2] if isinstance(task, Points) else self._retrace(task, id, ledger)
        if id not in ids:
            return None
        row = ids.index(id)
        return self._job.objective.space.report(points[row:] if batch else points[row])

    def _retrace(self, leg: Leg, id: int, ledger: Ledger) -> tuple[Any, Any]:
        """Step an island again on the values that are known, up to the iteration with this id."""
        job, swarm = self._job, leg.swarm
        while True:
            if reached(swarm) >= 0:
                key = fold(job.run_key(leg.island), swarm.iteration + 1)
                swarm = step.ask(job.tree, key, swarm)
            ids = job.ids(leg.island, swarm.evaluations, len(swarm))
            if id in ids or not all(each in ledger.known for each in ids):
                return swarm.position, ids
            values, violations = np.array([ledger.known[each] for each in ids]).T
            swarm = step.tell(job.tree, swarm, values, violations)

    def close(self) -> None:
        self._inner.close()


def value_of(done: Done) -> Any:
    reply: Reply = done.value
    if reply.failure is not None:
        raise reply.failure.error()
    return reply.value


def _note(done: Done, task: Points | Leg) -> TaskNote:
    failure = done.failure or done.value.failure
    outcome = "ok" if failure is None else failure.kind
    if isinstance(task, Points):
        return TaskNote(done.worker, done.start, done.end, None, len(task.ids), outcome)
    made = 0 if done.failure else done.value.value.swarm.evaluations - task.swarm.evaluations
    return TaskNote(done.worker, done.start, done.end, task.island, made, outcome)
