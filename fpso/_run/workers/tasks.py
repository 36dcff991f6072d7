"""The two kinds of task, and the function that runs them on a worker."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from executors.backend import Failure, Seat, TaskResult, current_watch
from fpso._compile.accelerator import Accelerator
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso._evaluate.attempts import Caller
from fpso._evaluate.evaluator import Evaluator
from fpso._evaluate.failures import Attempts, GaveUp, Paused, Policy, Report, Tally
from fpso._evaluate.objective import Objective
from fpso._evaluate.record import SEARCH
from fpso._run.scheduling.scheduler import Advance, Goal
from fpso._run.scheduling.stepper import step_island, step_through_syncs
from fpso._run.workers.reporter import News, Reporter
from fpso._search.settings import Settings
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow
from fpso.stages._tree import Tree


class PointsTask(NamedTuple):
    """Points to evaluate. The search wants their scores, and any other phase their records."""

    points: Array
    ids: Sequence[int]
    phase: str = SEARCH
    attempts: Attempts | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _points_task, (*_plain(self.points), *self[1:])


def _plain(array: Array) -> tuple[bytes, tuple[int, ...]]:
    """An array as data that pickles ten times as fast, which counts in a task of one point."""
    return np.asarray(array, np.float64).tobytes(), array.shape


def _array(data: bytes, shape: tuple[int, ...]) -> Array:
    return np.ndarray(shape, np.float64, data)


def _points_task(data: bytes, shape: tuple[int, ...], *rest: Any) -> PointsTask:
    return PointsTask(_array(data, shape), *rest)


class IslandTask(NamedTuple):
    """An island to step towards a goal. With a `seat`, it migrates at the syncs on its way."""

    island: int
    swarm: Swarm
    goal: Goal
    attempts: Attempts | None = None
    seat: Seat | None = None


class IslandResult(NamedTuple):
    """How far an island got. `attempts` is what is left of the task's, for the next task.

    `synced` is the last sync at which it migrated by itself, if it did.
    """

    swarm: Swarm
    spent: bool
    compiled: bool
    rows: Sequence[IterationRow]
    attempts: Attempts | None
    synced: int = 0


Task = PointsTask | IslandTask


class Reply(NamedTuple):
    """What a worker sends back. `news` is what it had no quicker way to report.

    An island's task that fails still has its result. One of points that has `paused` has no value
    yet, and must be submitted again with those attempts.
    """

    value: Any
    news: Sequence[News] = ()
    failure: Failure | None = None
    paused: Attempts | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if type(self.value) is not tuple:
            return Reply, tuple(self)
        columns = [None if column is None else _plain(column) for column in self.value]
        return _scores_reply, (columns, *self[1:])


def _scores_reply(columns: list[Any], *rest: Any) -> Reply:
    return Reply(tuple([column and _array(*column).copy() for column in columns]), *rest)


def value_of(result: TaskResult) -> Any:
    """The value in a task's reply. If the task failed, its error is raised."""
    reply: Reply = result.value
    if reply.failure is not None:
        raise reply.failure.error()
    return reply.value


@dataclasses.dataclass
class Worker:
    """The function that each worker is sent once. It has the search's settings only for islands."""

    objective: Objective
    policy: Policy
    evaluations_key: Key
    compiled: bool | None
    settings: Settings | None
    threads: int
    # Without this, a run that is itself inside a worker would write to that worker's watch.
    supervised: bool
    reporter: Reporter
    _accelerators: dict[int, Accelerator] = dataclasses.field(default_factory=dict)

    def __call__(self, task: Task) -> Reply:
        news: list[News] = []
        channel, earlier = self.reporter.channel, task.attempts or Attempts()
        send = channel.send if channel.is_connected else news.append
        phase = task.phase if isinstance(task, PointsTask) else SEARCH
        evaluate = self.evaluator(send, earlier, phase, self.reporter.pause())
        value, error = None, None
        if isinstance(task, IslandTask):
            value, error = self._step(task, evaluate, send)
        else:
            try:
                value = (evaluate if phase == SEARCH else evaluate.records)(task.points, task.ids)
            except Paused:
                return Reply(None, news, None, earlier)
            except GaveUp as caught:
                error = caught
        return Reply(value, _condensed(news), None if error is None else Failure.of(error))

    def evaluator(
        self,
        send: Callable[[News], None],
        earlier: Attempts,
        phase: str = SEARCH,
        pause: float = math.inf,
    ) -> Evaluator:
        watch, reporter = current_watch() if self.supervised else None, self.reporter
        caller = Caller(self.objective, self.policy, self.evaluations_key, send, watch)
        keep = reporter.keeper(send)
        return Evaluator(caller, reporter.pace, keep, earlier, self.threads, phase, pause)

    def accelerator(self, tree: Tree, in_process: bool) -> Accelerator:
        """The tree's compiled loop. `in_process` lets that call an objective of machine code."""
        if id(tree) not in self._accelerators:
            direct = in_process and self.policy.timeout is None
            self._accelerators[id(tree)] = Accelerator(tree, self.objective, self.compiled, direct)
        return self._accelerators[id(tree)]

    def _step(
        self, task: IslandTask, evaluate: Evaluator, report: Report
    ) -> tuple[Any, BaseException | None]:
        assert self.settings is not None
        island, swarm, goal, _, seat = task
        accelerator = self.accelerator(self.settings.trees[island], in_process=self.threads == 1)

        def step(search: SearchState, goal: Goal) -> Advance:
            careful = evaluate.needs_every_call
            return step_island(search, goal, evaluate, accelerator, report, careful)

        alone = SearchState.alone(self.settings, island, swarm)
        search, rows, compiled, error = (
            step(alone, goal) if seat is None else step_through_syncs(alone, goal, seat, step)
        )
        left = dataclasses.replace(evaluate.earlier, records={}, careful=False) or None
        stepped = IslandResult(
            search.islands[0], search.is_spent, compiled, rows, left, search.synced
        )
        return stepped, None if isinstance(error, Paused) else error


def _condensed(news: list[News]) -> Sequence[News]:
    """The news with one tally, which has only the first few examples."""
    if len(news) < 2 or not (tallies := [each for each in news if isinstance(each, Tally)]):
        return news
    return [*(each for each in news if not isinstance(each, Tally)), Tally.total(tallies)]
