"""The two kinds of task, and the function that runs them on a worker."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from executors.backend import Failure, TaskResult, current_watch
from fpso._compile.accelerator import Accelerator
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso._evaluate.evaluator import Evaluator
from fpso._evaluate.failures import Attempts, GaveUp, Policy, Report, Tally
from fpso._evaluate.objective import Objective
from fpso._run.scheduler import Goal
from fpso._run.stepper import step_island
from fpso._search.settings import Settings
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow
from fpso.stages._tree import Tree


class PointsTask(NamedTuple):
    """Points to evaluate. With `terms`, each constraint's value is wanted, as the polish needs."""

    points: Array
    ids: Sequence[int]
    terms: bool = False
    attempts: Attempts | None = None


class IslandTask(NamedTuple):
    """An island to step towards a goal."""

    island: int
    swarm: Swarm
    goal: Goal
    attempts: Attempts | None = None


class IslandResult(NamedTuple):
    """How far an island got. `attempts` is what is left of the task's, for the next task."""

    swarm: Swarm
    spent: bool
    compiled: bool
    rows: Sequence[IterationRow]
    attempts: Attempts | None


Task = PointsTask | IslandTask


class Reply(NamedTuple):
    """What a worker sends back. A task that fails still has its tally, and an island its result."""

    value: Any
    tally: Tally | None
    failure: Failure | None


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
    _accelerators: dict[int, Accelerator] = dataclasses.field(default_factory=dict)

    def __call__(self, task: Task) -> Reply:
        tallies: list[Tally] = []
        evaluate, error = self.evaluator(tallies.append, task.attempts), None
        if isinstance(task, IslandTask):
            value, error = self._step(task, evaluate, tallies.append)
        else:
            try:
                value = (evaluate.terms if task.terms else evaluate)(task.points, task.ids)
            except GaveUp as caught:
                value, error = None, caught
        tally = Tally.total(tallies) if tallies else None
        return Reply(value, tally, None if error is None else Failure.of(error))

    def evaluator(self, report: Report, attempts: Attempts | None = None) -> Evaluator:
        watch = current_watch() if self.supervised else None
        return Evaluator(
            self.objective, self.policy, self.evaluations_key, report, attempts, watch, self.threads
        )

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
        island, swarm, goal, attempts = task
        accelerator = self.accelerator(self.settings.trees[island], in_process=self.threads == 1)
        alone = SearchState.alone(self.settings, island, swarm)
        search, rows, compiled, error = step_island(
            alone, goal, evaluate, accelerator, report, careful=bool(attempts)
        )
        left = attempts and dataclasses.replace(attempts, careful=False)
        return IslandResult(search.islands[0], search.is_spent, compiled, rows, left or None), error
