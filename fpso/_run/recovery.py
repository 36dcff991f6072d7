"""Recovery from a dead worker: its task goes to another, and only the fatal point fails."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from executors import WorkerError
from executors.backend import Failure, Session, TaskResult
from fpso._core.trials import Scores, Trials
from fpso._core.values import guiding
from fpso._evaluate.failures import Attempts, FailedEvaluation, GaveUp, Report, Tally, batch_label
from fpso._run.tasks import IslandTask, PointsTask, Task, Worker
from fpso._search.machine import ask, tell
from fpso._search.state import SearchState
from fpso._store.log_rows import TaskRow

_MOST_UNEXPLAINED_DEATHS = 10


class RecoveringSession:
    """A session in which a task outlives its worker. The value of every result is a `Reply`.

    Where workers keep no watch, a task that was lost is handed on with its failure.
    """

    def __init__(
        self,
        inner: Session,
        worker: Worker,
        report: Report,
        log_task: Callable[[TaskRow], None] | None,
    ) -> None:
        self._inner, self._worker, self._report, self._log_task = inner, worker, report, log_task
        self._tasks: dict[int, tuple[object, Task, int | None, int]] = {}
        self._numbers = itertools.count()

    @property
    def workers(self) -> int:
        return self._inner.workers

    def submit(
        self, tag: object, payload: Task, worker: int | None = None, deaths: int = 0
    ) -> None:
        self._tasks[number := next(self._numbers)] = tag, payload, worker, deaths
        self._inner.submit(number, payload, worker)

    def wait(self, seconds: float) -> list[TaskResult]:
        finished = []
        for result in self._inner.wait(seconds):
            tag, task, worker, deaths = self._tasks.pop(result.tag)
            if self._log_task is not None:
                self._log_task(_row(result, task))
            if result.failure is None:
                if result.value.tally is not None:
                    self._report(result.value.tally)
                finished.append(TaskResult(tag, *result[1:]))
            elif result.failure.kind == "crash" and not self._worker.supervised:
                finished.append(TaskResult(tag, *result[1:]))
            elif result.failure.kind in ("crash", "timeout"):
                attempts, blamed = self.blame(task, result.failure)
                if not blamed and deaths == _MOST_UNEXPLAINED_DEATHS:
                    raise WorkerError(
                        f"a task failed {deaths + 1} times outside any evaluation: "
                        f"{result.failure.message}; check the memory limit and your own stages"
                    )
                again = task._replace(attempts=attempts)
                self.submit(tag, again, worker, 0 if blamed else deaths + 1)
            else:
                raise result.failure.error()
        return finished

    def close(self) -> None:
        self._inner.close()

    def blame(self, task: Task, failure: Failure) -> tuple[Attempts, bool]:
        """What the task's next worker must know, and whether an evaluation was at fault."""
        attempts, policy = task.attempts or Attempts(), self._worker.policy
        for id, (value, violation, raised) in failure.finished.items():
            attempts.finished[id] = value, violation
            attempts.failed.pop(id, None)
            self._report(Tally.of("exception", int(raised)))
        if not failure.suspects or (failure.kind == "crash" and len(failure.suspects) > 1):
            self._report(Tally.of("lost_worker"))
            attempts.careful = True
            return attempts, False
        for label in failure.suspects:
            attempts.failed[label] += 1
            if attempts.failed[label] > policy.retries + 1:
                continue  # the point is counted already, and now its constraints have failed too
            last = attempts.failed[label] > policy.retries
            id = label if label >= 0 else batch_label(label)
            point = self._point(task, id, label < 0, attempts)
            example = FailedEvaluation(failure.kind, id, point, failure.message, "")
            if label >= 0 or not (last and policy.skip):  # else its rows are counted one by one
                self._report(Tally.of_example(example))
            if last and not policy.skip:
                raise GaveUp(example, failure)
        return attempts, True

    def _point(self, task: Task, id: int, batch: bool, attempts: Attempts) -> Any:
        """The point, or the batch, that has this id. None if it cannot be told."""
        if isinstance(task, PointsTask):
            points, ids = task.points, task.ids
        elif trials := self._retrace(task, id, attempts):
            points, ids = trials.positions, trials.ids
        else:
            return None
        row = ids.index(id)
        return self._worker.objective.space.report(points[row:] if batch else points[row])

    def _retrace(self, task: IslandTask, id: int, attempts: Attempts) -> Trials | None:
        """The generation that has this id, by stepping the island again on the known scores."""
        assert self._worker.settings is not None
        search, trials = ask(SearchState.alone(self._worker.settings, task.island, task.swarm))
        while trials is not None and id not in trials.ids:
            if not all(each in attempts.finished for each in trials.ids):
                return None
            values, violations = np.array([attempts.finished[each] for each in trials.ids]).T
            scores = Scores(trials.ids, guiding(values, violations), violations)
            search, trials = ask(tell(search, scores))
        return trials


def _row(result: TaskResult, task: Task) -> TaskRow:
    failure = result.failure or result.value.failure
    outcome = "ok" if failure is None else failure.kind
    if isinstance(task, PointsTask):
        return TaskRow(result.worker, result.start, result.end, None, len(task.ids), outcome)
    made = 0 if result.failure else result.value.value.swarm.evaluations - task.swarm.evaluations
    return TaskRow(result.worker, result.start, result.end, task.island, made, outcome)
