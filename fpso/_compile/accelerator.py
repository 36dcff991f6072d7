"""When a run moves to the compiled loop, and running it for a while. This imports no numba."""

import functools
import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpso._compile.native import IN_PYTHON, Native, is_machine_code, native_of
from fpso._core.elementwise import Array
from fpso._core.keys import Key, fold
from fpso._core.order import reaches
from fpso._core.swarm import Swarm, scoped
from fpso._core.trials import Columns, trimmed
from fpso._evaluate.objective import Objective
from fpso._search import step
from fpso.stages._tree import Tree

if TYPE_CHECKING:
    from fpso._compile.background import Compiler
    from fpso._compile.linker import LinkedLoop

# From the positions, and the count of evaluations before them, to their scores.
Evaluate = Callable[[Array, int], Columns]

# Importing numba and loading the loop takes about this long, so it must promise to save as much.
_WORTH_LOADING_SECONDS = 1.5
# No signal is handled inside the compiled loop, so slower objectives are called from Python.
_LONGEST_CALL_SECONDS = 0.2
# Copying a large swarm into the loop costs several steps, so it then runs for longer.
_LARGE, _STEPPING_TO_COPYING, _LONGEST_DELAY_SECONDS = 10**6, 30, 3.0
_FOREVER = 2**62


class _Process:
    seconds_to_save = 0.0  # so far, over all runs, by compiled code


class LoopResult(NamedTuple):
    """How far the loop got. `swarm` is the last whole iteration, also after an `error`.

    `out_of_budget` says that the swarm's budget cannot pay for its next iteration. `nans` counts
    the NaNs of an objective that the loop called directly.
    """

    swarm: Swarm
    out_of_budget: bool
    nans: int
    error: BaseException | None


def _has_jit() -> bool:
    """A frozen application has neither the sources that name the cache nor a Python to fill it."""
    is_frozen = getattr(sys, "frozen", False)
    return not is_frozen and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("0", "")


def require_compilable(tree: Tree, swarm: Swarm) -> None:
    """Compile the stages that a user has opted in, so that one which cannot be fails now."""
    if tree.has_users_kernels and _has_jit():
        from fpso._compile.linker import LinkedLoop

        LinkedLoop(tree, swarm, cached_only=False)


class Accelerator:
    """One tree's compiled loop in this process. It is made where it runs, and never pickled.

    `direct` says whether compiled code may call an objective that is machine code by itself.
    """

    def __init__(
        self, tree: Tree, objective: Objective, compiled: bool | None, direct: bool
    ) -> None:
        self._tree, self._objective, self._insists = tree, objective, bool(compiled)
        self._is_wanted = tree.gains_by_compiling if compiled is None else compiled
        self._is_wanted &= _has_jit()
        self._direct = direct and objective.plain and not objective.args
        self._direct &= is_machine_code(objective.fun, objective.batch)
        self._linked: LinkedLoop | None = None
        self._compiler: Compiler | None = None
        self._native = Native()
        self._step_seconds = self._saving = self._last_saving = math.inf
        self._steps_timed, self._has_looked = 0, False

    def observe(self, asking: float, evaluating: float) -> None:
        """Learn how many seconds the two halves of an iteration took in NumPy."""
        self._step_seconds = asking + evaluating
        if self._is_wanted and asking:
            saving = self._step_seconds if self._calls_natively else asking
            # The lesser of two, since one step may be held up; but the swarm may also have grown.
            self._saving, self._last_saving = min(self._last_saving, saving), saving
            self._steps_timed += 1
            _Process.seconds_to_save += self._saving

    @property
    def _calls_natively(self) -> bool:
        quick = self._objective.batch or self._step_seconds < _LONGEST_CALL_SECONDS
        return self._direct and quick

    def is_ready(self, swarm: Swarm, ahead: int) -> bool:
        """Whether to `run` now. `ahead` is the last iteration that the run is sure to reach."""
        if not self._is_wanted or not swarm.evaluations or step.is_blind(swarm):
            return False
        if self._linked is None and (self._compiler is None or self._compiler.is_done):
            coming = (
                self._saving * (ahead - swarm.iteration) if self._steps_timed > 1 else -math.inf
            )
            is_worth = _Process.seconds_to_save + coming > _WORTH_LOADING_SECONDS
            is_loaded = "fpso._compile.linker" in sys.modules
            if self._insists or is_worth or (is_loaded and not self._has_looked):
                self._load(swarm, is_worth)
        return self._linked is not None

    def _load(self, swarm: Swarm, is_worth: bool) -> None:
        """Link the loop. Unless the run insists, another process compiles what is missing."""
        from fpso._compile.background import compiler_for
        from fpso._compile.linker import LinkedLoop
        from fpso._compile.units import can_cache, code_of

        self._has_looked = True
        linked = LinkedLoop(self._tree, swarm, cached_only=not self._insists)
        missing = {unit.name: functools.partial(code_of, unit, False) for unit in linked.missing}
        try:
            if self._direct:
                self._native = native_of(self._objective.fun, cached_only=not self._insists)
        except LookupError:
            missing[repr(self._objective.fun)] = self._objective.fun.compiled  # type: ignore[attr-defined]
        if not missing:
            self._linked = linked
        elif self._compiler is not None:
            self._give_up(self._compiler.trouble or "the compiled code did not reach the cache")
        elif is_worth and not can_cache():
            self._give_up("no folder for compiled code is writable; set NUMBA_CACHE_DIR")
        elif is_worth:
            try:
                self._compiler = compiler_for(list(missing), list(missing.values()))
            except Exception as error:
                self._give_up(f"no compiler could be started: {error}")

    def _give_up(self, cause: str) -> None:
        self._is_wanted = False
        warnings.warn(
            f"this run stays in NumPy, with the same result: {cause[-2000:]}\nPass compiled=True "
            "to compile in this process, or compiled=False not to try",
            stacklevel=2,
        )

    def run(
        self,
        key: Key,
        swarm: Swarm,
        until: int,
        target: float,
        deadline: float,
        evaluate: Evaluate,
        careful: bool,
    ) -> LoopResult:
        """Step at least once, and on to iteration `until`, the `target` or about the `deadline`.

        Iteration t uses `fold(key, t)`. The deadline is by `time.perf_counter`. A `careful` run
        makes every call of the objective through `evaluate`.
        """
        from fpso._compile import loop

        assert self._linked is not None
        linked, clock, began = self._linked, time.perf_counter, time.perf_counter()
        held, control = linked.bridge.inward(swarm), np.zeros(6, np.int64)
        if swarm.position.size >= _LARGE and deadline > began and until > swarm.iteration + 1:
            deadline += min(_STEPPING_TO_COPYING * (clock() - began), _LONGEST_DELAY_SECONDS)
        is_evaluating = False

        def evaluated(points: Array, before: int) -> tuple[Array, Array, Array]:
            nonlocal is_evaluating
            is_evaluating = True
            values, violations, terms = evaluate(points, before)
            is_evaluating = False
            if clock() >= deadline:
                control[loop.UNTIL] = 0
            return values, violations, trimmed(terms, len(values))

        control[loop.UNTIL], control[loop.EVALUATE] = min(until, _FOREVER), id(evaluated)
        spare = np.empty(swarm.position.shape), np.empty(swarm.position.shape)
        out_of_budget, error = False, None
        try:
            while not out_of_budget:
                began, native = clock(), self._objective_as(careful)
                steps = min(deadline - began, _LONGEST_CALL_SECONDS) / self._step_seconds
                control[loop.ENOUGH] = swarm.evaluations + int(steps * len(swarm))
                control[loop.CONVENTION], control[loop.ADDRESS] = native[:2]
                out_of_budget, spare = linked.run(
                    held, spare, key, control, target, self._objective.sign, native.data
                )
                before, swarm = swarm.evaluations, linked.bridge.outward(held, copy=False)
                if made := swarm.evaluations - before:
                    self._step_seconds = (clock() - began) * len(swarm) / made
                is_reached = reaches(swarm.best.value, swarm.best.violation, target)
                if (
                    swarm.iteration >= until
                    or clock() >= deadline
                    or is_reached
                    or step.is_blind(swarm)
                ):
                    break
        except BaseException as caught:
            swarm, error = linked.bridge.outward(held, copy=False), caught
            if isinstance(caught, Exception) and not is_evaluating:
                error = self._explained(key, swarm) or caught
        return LoopResult(scoped(swarm, None), out_of_budget, int(control[loop.NANS]), error)

    def _objective_as(self, careful: bool) -> Native:
        if careful or not self._calls_natively:
            return Native()
        if self._native.convention == IN_PYTHON:  # numba compiles a function at its first call
            self._native = native_of(self._objective.fun, cached_only=False)
        return self._native

    def _explained(self, key: Key, swarm: Swarm) -> BaseException | None:
        """The error of the next move in NumPy, which has a traceback and a whole message."""
        try:
            step.ask(self._tree, fold(key, swarm.iteration + 1), swarm)
        except BaseException as error:
            error.__context__ = None
            return error
        return None
