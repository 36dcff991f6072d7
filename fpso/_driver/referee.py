"""Deciding whether a run goes on, and how far it may go before the next decision."""

import functools
import math
import time

from fpso._core.order import reaches
from fpso._driver.checkpoint import SLOW_ITERATION_SECONDS
from fpso._driver.engine import Engine
from fpso._driver.job import Job
from fpso._driver.request import Request
from fpso._driver.result import RUNNING, result_of
from fpso._driver.state import State
from fpso._driver.stepper import Order
from fpso._search.islands import overall_best
from fpso._search.rules import Status, Verdict

_SLICE_SECONDS = 0.2
_FOREVER = 2**62


class Referee:
    def __init__(self, request: Request, job: Job, state: State) -> None:
        self._request, self._stop, self._job, self._state = request, request.stop, job, state
        self._began = time.perf_counter()
        saved_singly = request.checkpoint is not None and len(job.sizes) == 1
        self._slice = SLOW_ITERATION_SECONDS if saved_singly else _SLICE_SECONDS
        self._leaves = list(self._stop.others._leaves())
        # A callback that stopped the run is asked again, so that the same call ends the same way.
        self._called = state.iteration - (state.stopped_by == "callback")
        replays = getattr(request.schedule, "replay", None) is not None
        self._time_limit = math.inf if replays else self._stop.limit("time") or math.inf

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return float(self._time_limit - self.seconds)

    def status(self, engine: Engine | None) -> Status:
        job, state, seconds = self._job, self._state, self.seconds
        return Status(
            state.iteration,
            state.evaluations,
            seconds,
            state.refined or overall_best(state.progress.islands),
            job.objective.sign,
            engine is not None and engine.level,
            len(job.sizes) > 1,
            engine is not None and engine.united,
            state.marks,
            functools.partial(result_of, job, state, RUNNING, seconds),
        )

    def verdict(self, now: Status, engine: Engine) -> Verdict | None:
        stop = self._stop
        if self._callback_stops(now):
            return Verdict("callback", "stopped by the callback")
        self._state.marks = stop.others._marks(now)
        for rule in (stop.others, stop.iterations):
            if rule is not None and (found := rule._verdict(now)):
                return found
        if engine.ended == "evaluations" and stop.evaluations is not None:
            return stop.evaluations.verdict
        if engine.ended == "replay":
            return Verdict("replay", "reached the end of the replay")
        if stop.time is not None and now.seconds >= self._time_limit and now.evaluations:
            return stop.time.verdict
        return None

    def is_overturned(self, verdict: Verdict, engine: Engine) -> bool:
        """Whether the evaluations that were in flight have ended a stall or a collapse."""
        passing = "stall" in verdict.name or "collapse" in verdict.name
        return passing and self.verdict(self.status(engine), engine) is None

    def _callback_stops(self, now: Status) -> bool:
        if self._request.callback is None or not now.level or now.iteration <= self._called:
            return False
        self._called = now.iteration
        try:
            return bool(self._request.callback(now.result()))
        except StopIteration:
            return True

    def order(self, now: Status) -> Order:
        limit, island = self._stop.limit("iterations"), self._state.progress.islands[0]
        dues = [_FOREVER if limit is None else limit, *(leaf.due(now) for leaf in self._leaves)]
        dues += [now.iteration + 1] if self._request.callback is not None else []
        targets = [now.sign * leaf.settings[0] for leaf in self._leaves if leaf.kind == "target"]
        unmet = (t for t in targets if not reaches(now.best.value, now.best.violation, t))
        is_sure = not self._leaves and self._request.callback is None and self._stop.time is None
        return Order(
            until=int(min(dues)) if now.evaluations else 0,
            target=max(unmet, default=math.nan),
            seconds=self._slice,
            ahead=(island.horizon or 0) if is_sure else now.iteration,
            notes=self._request.notes,
        )
