"""Stepping one swarm for a while, in NumPy or in the compiled loop, wherever it happens to be."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fpso._compile.accelerator import Accelerator
from fpso._core.elementwise import Array
from fpso._core.keys import fold
from fpso._core.order import reaches
from fpso._core.swarm import Swarm
from fpso._driver.failures import Tally
from fpso._driver.job import Job
from fpso._driver.notes import Note, note_of
from fpso._search import step

Evaluate = Callable[[Array, Sequence[int]], tuple[Array, Array]]


class Order(NamedTuple):
    """Step until iteration `until`, or the `target`, or for about `seconds`, but at least once.

    `ahead` is the last iteration that the run is sure to reach. `notes` asks for a note of each
    iteration: 1 for a summary, 2 for the particles too.
    """

    until: int
    target: float
    seconds: float
    ahead: int
    notes: int


class Burst(NamedTuple):
    """How far a swarm got. If an `error` ended that, the swarm is the last whole iteration."""

    swarm: Swarm
    out_of_budget: bool
    compiled: bool
    notes: list[Note]
    error: Any


def reached(swarm: Swarm) -> int:
    """The last finished iteration: -1 before the first generation has its values."""
    return swarm.iteration if swarm.evaluations else -1


class Stepper:
    """`in_process` says whether the objective may be called straight from compiled code."""

    def __init__(self, job: Job, in_process: bool) -> None:
        direct = in_process and job.policy.timeout is None
        self._job = job
        self._accelerator = Accelerator(job.tree, job.objective, job.compiled, direct)

    def advance(
        self,
        island: int,
        swarm: Swarm,
        order: Order,
        evaluate: Evaluate,
        tally: Tally,
        careful: bool = False,
    ) -> Burst:
        deadline, job = time.perf_counter() + order.seconds, self._job
        notes: list[Note] = []
        compiled, latest = False, swarm

        def evaluated(points: Array, before: int) -> tuple[Array, Array]:
            return evaluate(points, job.ids(island, before, len(points)))

        try:
            while True:
                if self._accelerator.is_ready(latest, order.ahead):
                    until = latest.iteration + 1 if order.notes else order.until
                    key, compiled = job.run_key(island), True
                    latest, out_of_budget, nans, error = self._accelerator.run(
                        key, latest, until, order.target, deadline, evaluated, careful
                    )
                    tally.count("nan", nans)
                    if out_of_budget or error is not None:
                        return Burst(latest, out_of_budget, compiled, notes, error)
                elif (after := self._step(island, latest, evaluate)) is None:
                    return Burst(latest, True, compiled, notes, None)
                else:
                    latest = after
                if order.notes:
                    notes.append(note_of(island, latest, order.notes))
                best = latest.best
                if (
                    latest.iteration >= order.until
                    or time.perf_counter() >= deadline
                    or reaches(best.value, best.violation, order.target)
                ):
                    return Burst(latest, False, compiled, notes, None)
        except BaseException as error:
            return Burst(latest, False, compiled, notes, error)

    def _step(self, island: int, swarm: Swarm, evaluate: Evaluate) -> Swarm | None:
        """One iteration in NumPy, or None if the budget cannot pay for it."""
        job, began, first = self._job, time.perf_counter(), not swarm.evaluations
        if not first:
            swarm = step.ask(job.tree, fold(job.run_key(island), swarm.iteration + 1), swarm)
        if swarm.budget is not None and swarm.evaluations + len(swarm) > swarm.budget:
            return None
        asked = time.perf_counter()
        scores = evaluate(swarm.position, job.ids(island, swarm.evaluations, len(swarm)))
        if not first:
            self._accelerator.observe(asked - began, time.perf_counter() - asked)
        return step.tell(job.tree, swarm, *scores)
