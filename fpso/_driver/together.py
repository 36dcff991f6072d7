"""One swarm, stepped here; at most its evaluations go to workers."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from executors._farm import Farm
from executors._warning import warn
from fpso._core.elementwise import Array
from fpso._driver.engine import Engine
from fpso._driver.evaluator import Evaluator
from fpso._driver.failures import Ledger
from fpso._driver.job import Job
from fpso._driver.notes import TaskNote
from fpso._driver.recovery import value_of
from fpso._driver.state import State
from fpso._driver.stepper import Order, Stepper
from fpso._driver.tasks import Points

_ROUNDS_BEFORE_ADVICE = 50


class Together(Engine):
    """With no farm, the objective is called in this process, on the whole swarm."""

    def __init__(self, job: Job, state: State, farm: Farm | None, advise: bool) -> None:
        super().__init__(job, state)
        self._farm, self._advise, self._out_of_budget = farm, advise, False
        self._stepper = Stepper(job, in_process=farm is None)
        self._evaluate = self._farm_out if farm else Evaluator(job, state.tally, Ledger())

    @property
    def level(self) -> bool:
        return self.state.evaluations > 0

    @property
    def ended(self) -> str | None:
        return "evaluations" if self._out_of_budget else None

    def advance(self, order: Order, seconds_left: float) -> None:
        state, began, before = self.state, time.time(), self.state.evaluations
        order = order._replace(seconds=min(order.seconds, seconds_left))
        (swarm,) = state.progress.islands
        burst = self._stepper.advance(0, swarm, order, self._evaluate, state.tally)
        state.notes += burst.notes
        state.progress = state.progress._replace(islands=(burst.swarm,))
        state.compiled |= burst.compiled
        self._out_of_budget = burst.out_of_budget
        if state.tasks is not None and self._farm is None and state.evaluations > before:
            state.tasks.append(
                TaskNote(0, began, time.time(), None, state.evaluations - before, "ok")
            )
        if burst.error is not None:
            raise burst.error
        self._weigh_shipping()

    def _farm_out(self, points: Array, ids: Sequence[int]) -> tuple[Array, Array]:
        assert self._farm is not None
        values, violations = np.empty(len(points)), np.empty(len(points))
        for done in self._farm.run(len(points), lambda part: task_of(points, ids, part)):
            values[_index(done.tag)], violations[_index(done.tag)] = value_of(done)
        return values, violations

    def _weigh_shipping(self) -> None:
        farm = self._farm
        if farm is None or not self._advise or farm.rounds < _ROUNDS_BEFORE_ADVICE:
            return
        if farm.waited - farm.longest > farm.busy:
            self._advise = False
            evaluating, shipping = (
                farm.busy / farm.rounds,
                (farm.waited - farm.longest) / farm.rounds,
            )
            warn(
                f"shipping tasks costs more than evaluating them ({1e3 * shipping:.2g} ms against "
                f"{1e3 * evaluating:.2g} ms an iteration); islands or the sequential executor "
                "would be faster"
            )


def _index(part: Sequence[int]) -> Any:
    return slice(part.start, part.stop) if isinstance(part, range) else part


def task_of(points: Array, ids: Sequence[int], part: Sequence[int], terms: bool = False) -> Points:
    own = ids[part.start : part.stop] if isinstance(part, range) else [ids[i] for i in part]
    return Points(points[_index(part)], own, terms)
