"""When a run moves to the compiled loop, and running it for a while."""

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from fpso._compile.native import is_machine_code, native_of
from fpso._compile.plan import Native, plan_of
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso._evaluate.objective import Objective
from fpso._search import step
from fpso.stages._tree import Tree

# From the positions, and the count of evaluations before them, to their values and violations.
Evaluate = Callable[[Array, int], tuple[Array, Array]]

_WORTH_COMPILING_SECONDS = 1.5
_LONGEST_NATIVE_STEP_SECONDS = 0.2


class Advance(NamedTuple):
    """How far the loop got. `swarm` is the last whole iteration, also after an `error`.

    `out_of_budget` says that the swarm's budget cannot pay for its next iteration. `nans` counts
    the NaNs of an objective that the loop called directly.
    """

    swarm: Swarm
    out_of_budget: bool
    nans: int
    error: BaseException | None


class Accelerator:
    """One tree's compiled loop in this process. It is made where it runs, and never pickled.

    `direct` says whether compiled code may call an objective that is machine code by itself.
    """

    def __init__(
        self, tree: Tree, objective: Objective, compiled: bool | None, direct: bool
    ) -> None:
        self._plan = None if compiled is False else plan_of(tree.strategy)
        self._objective, self._compiled = objective, compiled
        self._direct = direct and objective.plain and not objective.args
        self._direct &= is_machine_code(objective.fun, objective.batch)
        self._seconds, self._saving, self._saved = math.inf, math.inf, 0.0

    def observe(self, asking: float, evaluating: float) -> None:
        """Learn how many seconds the two halves of an iteration took in NumPy."""
        self._seconds = asking + evaluating
        self._saving = min(self._saving, self._seconds if self._direct else asking)
        self._saved += self._saving

    def is_ready(self, swarm: Swarm, ahead: int) -> bool:
        """Whether to `run` now. `ahead` is the last iteration that the run is sure to reach."""
        if self._plan is None or not swarm.evaluations or step.is_blind(swarm):
            return False
        if self._compiled or "fpso._compile.compiled" in sys.modules:
            return True
        coming = self._saving * (ahead - swarm.iteration)
        return self._saved > self._saving and self._saved + coming > _WORTH_COMPILING_SECONDS

    def run(
        self,
        key: Key,
        swarm: Swarm,
        until: int,
        target: float,
        deadline: float,
        evaluate: Evaluate,
        careful: bool,
    ) -> Advance:
        """Step at least once, and on to iteration `until`, the `target` or about the `deadline`.

        Iteration t uses `fold(key, t)`. The deadline is by `time.perf_counter`. A `careful` run
        makes every call of the objective through `evaluate`.
        """
        from fpso._compile.compiled import Loop

        left = sys.maxsize if swarm.budget is None else swarm.budget - swarm.evaluations
        if (last := min(until, swarm.iteration + left // len(swarm))) <= swarm.iteration:
            return Advance(swarm, True, 0, None)
        assert self._plan is not None
        native = native_of(self._objective.fun) if self._direct and not careful else Native()
        loop, clock = Loop(self._plan, key, swarm, native, self._objective.sign), time.perf_counter
        try:
            while True:
                first, began = loop.iteration, clock()
                seconds = min(deadline - began, _LONGEST_NATIVE_STEP_SECONDS)
                steps = max(1, int(min(seconds / self._seconds, 256, last - first)))
                loop.run(first + steps, target, evaluate, lambda: clock() >= deadline)
                self._seconds = (clock() - began) / (loop.iteration - first)
                if loop.iteration >= last or clock() >= deadline or loop.reaches(target):
                    return Advance(loop.swarm(), False, loop.nans, None)
        except BaseException as error:
            return Advance(loop.swarm(), False, loop.nans, error)
