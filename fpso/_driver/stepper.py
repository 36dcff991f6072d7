"""Stepping one swarm for a while, in NumPy or in the compiled loop, wherever it happens to be."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fpso._driver.failures import Tally
from fpso._driver.job import Job
from fpso._driver.notes import Note, note_of
from fpso._objectives.native import is_machine_code, native_of
from fpso._records.elementwise import Array
from fpso._records.keys import fold
from fpso._records.order import reaches
from fpso._records.swarm import Swarm
from fpso._step import step
from fpso._step.plan import IN_PYTHON, Native

Evaluate = Callable[[Array, Sequence[int]], tuple[Array, Array]]

# Importing numba and loading the loop takes about this long, so it must promise to save as much.
_WORTH_COMPILING_SECONDS = 1.5
# No signal is handled inside the compiled loop, so slower objectives are called from Python.
_LONGEST_NATIVE_STEP_SECONDS = 0.2
_MOST_SCHEDULED_STEPS = 256
# Laying a large swarm out for the loop costs several steps, so it then runs for longer.
_LARGE, _STEPPING_TO_COPYING, _LONGEST_DELAY_SECONDS = 10**6, 30, 3.0


class _Process:
    seconds_to_save = 0.0  # so far, over all runs, by compiled code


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
        objective = job.objective
        self._job = job
        self._machine_code = (
            in_process
            and objective.plain
            and not objective.args
            and job.policy.timeout is None
            and is_machine_code(objective.fun, objective.batch)
        )
        self._native: Native | None = None
        self._step_seconds = self._saving = math.inf
        self._steps_timed = 0

    def advance(
        self,
        island: int,
        swarm: Swarm,
        order: Order,
        evaluate: Evaluate,
        tally: Tally,
        careful: bool = False,
    ) -> Burst:
        deadline = time.perf_counter() + order.seconds
        notes: list[Note] = []
        compiled, loop, latest = False, None, swarm
        try:
            while True:
                if self._compiles(latest, order):
                    last = latest.iteration + 1 if order.notes else order.until
                    if (last := min(last, _last_affordable(latest))) <= latest.iteration:
                        return Burst(latest, True, compiled, notes, None)
                    began = time.perf_counter()
                    compiled, loop = True, self._loop(island, latest, careful)
                    # With notes it is laid out for every step, so the deadline would never come.
                    if latest.position.size >= _LARGE and order.seconds > 0 and not order.notes:
                        spent = time.perf_counter() - began
                        deadline += min(_STEPPING_TO_COPYING * spent, _LONGEST_DELAY_SECONDS)
                    self._spin(island, loop, last, order.target, deadline, evaluate)
                    tally.count("nan", loop.nans)
                    latest, loop = loop.swarm(), None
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
            return Burst(latest if loop is None else loop.swarm(), False, compiled, notes, error)

    def _step(self, island: int, swarm: Swarm, evaluate: Evaluate) -> Swarm | None:
        """One iteration in NumPy, or None if the budget cannot pay for it."""
        job, began, first = self._job, time.perf_counter(), not swarm.evaluations
        if not first:
            swarm = step.ask(job.strategy, fold(job.run_key(island), swarm.iteration + 1), swarm)
        if swarm.budget is not None and swarm.evaluations + len(swarm) > swarm.budget:
            return None
        asked = time.perf_counter()
        scores = evaluate(swarm.position, job.ids(island, swarm.evaluations, len(swarm)))
        self._step_seconds = time.perf_counter() - began
        if job.plan is not None and not first:
            saving = self._step_seconds if self._calls_natively else asked - began
            self._saving, self._steps_timed = min(self._saving, saving), self._steps_timed + 1
            _Process.seconds_to_save += self._saving
        return step.tell(swarm, *scores)

    @property
    def _calls_natively(self) -> bool:
        quick = self._job.objective.batch or self._step_seconds < _LONGEST_NATIVE_STEP_SECONDS
        return self._machine_code and quick

    def _compiles(self, swarm: Swarm, order: Order) -> bool:
        if self._job.plan is None or not swarm.evaluations or step.is_blind(swarm):
            return False
        if self._job.compiled or "fpso._step.compiled" in sys.modules:
            return True
        if self._steps_timed < 2:
            return False
        coming = self._saving * (order.ahead - swarm.iteration)
        return _Process.seconds_to_save + coming > _WORTH_COMPILING_SECONDS

    def _loop(self, island: int, swarm: Swarm, careful: bool) -> Any:
        from fpso._step.compiled import Loop

        job, native = self._job, Native()
        if self._calls_natively and not careful:
            if self._native is None or self._native.convention == IN_PYTHON:
                self._native = native_of(job.objective.fun)
            native = self._native
        assert job.plan is not None
        return Loop(job.plan, job.run_key(island), swarm, native, job.objective.sign)

    def _spin(
        self, island: int, loop: Any, last: int, target: float, deadline: float, evaluate: Evaluate
    ) -> None:
        """Run the loop to `last`, in calls that end at about the deadline."""
        ids, clock = self._job.ids, time.perf_counter
        most = _MOST_SCHEDULED_STEPS if self._job.plan and self._job.plan.scheduled else math.inf

        def evaluated(points: Array, before: int) -> tuple[Array, Array]:
            return evaluate(points, ids(island, before, len(points)))

        while True:
            first, began = loop.iteration, clock()
            seconds = min(deadline - began, _LONGEST_NATIVE_STEP_SECONDS)
            steps = max(1, int(min(seconds / self._step_seconds, most, last - first)))
            loop.run(first + steps, target, evaluated, lambda: clock() >= deadline)
            self._step_seconds = (clock() - began) / (loop.iteration - first)
            if loop.iteration >= last or clock() >= deadline or loop.reaches(target):
                return


def _last_affordable(swarm: Swarm) -> int:
    left = sys.maxsize if swarm.budget is None else swarm.budget - swarm.evaluations
    return swarm.iteration + left // len(swarm)
