"""The driver: one loop for every schedule and executor."""

import signal
from contextlib import ExitStack

from fpso._driver.beginning import begin
from fpso._driver.crew import Crew
from fpso._driver.engine import Engine
from fpso._driver.failures import GaveUp
from fpso._driver.lock import locked
from fpso._driver.observers import Observers
from fpso._driver.polish import Polish, most_evaluations
from fpso._driver.referee import Referee
from fpso._driver.request import Request
from fpso._driver.result import Result, result_of
from fpso._driver.signals import Interrupted, Signals
from fpso._driver.vetting import vet
from fpso._search.rules import Verdict


def run(request: Request) -> Result:
    with ExitStack() as stack:
        if request.checkpoint is not None:
            stack.enter_context(locked(request.checkpoint))
        return _Run(request, stack).finish()


class _Run:
    def __init__(self, request: Request, stack: ExitStack) -> None:
        self.request, self.stack = request, stack
        self.job, self.state, saved = begin(request)
        self.saved = None if saved is None else saved.identity
        self.referee = Referee(request, self.job, self.state)
        self.signals = stack.enter_context(Signals())
        self.observers = Observers(request, self.job, self.state, self.referee, self.signals)

    def finish(self) -> Result:
        """Run to the end, whatever that is. It is saved before workers are waited for."""
        with ExitStack() as workers:
            verdict, trouble = self._outcome(workers)
            self.state.stopped_by = verdict.name
            result = result_of(self.job, self.state, verdict, self.referee.seconds)
            if isinstance(trouble, GaveUp):
                trouble = trouble.for_user(result)
            trouble = self._write_down(result, trouble)
        if trouble is None and self.signals.received is None:
            return result
        raise self._with_result(trouble, result)

    def _outcome(self, workers: ExitStack) -> tuple[Verdict, BaseException | None]:
        try:
            with self.signals.allowed():
                return self._drive(workers), None
        except KeyboardInterrupt as caught:
            name = (self.signals.received or signal.SIGINT).name
            return Verdict("interrupt", f"interrupted by {name}"), caught
        except BaseException as caught:
            return Verdict("error", "ended by an error"), caught

    def _write_down(self, result: Result, trouble: BaseException | None) -> BaseException | None:
        try:
            if self.observers.started:
                self.observers.finish(result)
        except Exception as caught:
            if trouble is None:
                return caught
            if str(trouble) != str(caught):
                trouble.add_note(f"fpso: saving the run then failed too: {caught}")
        return trouble

    def _with_result(self, trouble: BaseException | None, result: Result) -> BaseException:
        if trouble is None or isinstance(trouble, KeyboardInterrupt):
            interrupted = Interrupted(f"{result.message}, with a best value of {result.fun!r}")
            interrupted.signal = self.signals.received or signal.SIGINT
            for note in getattr(trouble, "__notes__", ()):
                interrupted.add_note(note)
            trouble = interrupted.with_traceback(getattr(trouble, "__traceback__", None))
        elif not self.observers.started:
            return trouble
        vars(trouble).setdefault("result", result)
        return trouble

    def _drive(self, workers: ExitStack) -> Verdict:
        request, state, referee, observers = self.request, self.state, self.referee, self.observers
        observers.open(self.stack)
        crew = Crew(request, self.job, state, workers)
        if observers.checkpoint is not None and self.saved is not None:
            vet(request, self.job, state, self.saved, observers.checkpoint.digests, crew.measure)
        observers.start(self.stack, crew.workers)
        engine = crew.engine()
        while True:
            verdict = self._advance(engine)
            landings = engine.busy
            while engine.busy:
                engine.land(request.notes)
                observers.update()
            if not (landings and referee.is_overturned(verdict, engine)):
                return self._polish(crew, verdict)

    def _advance(self, engine: Engine) -> Verdict:
        state, referee, evaluations = self.state, self.referee, self.state.evaluations
        while (verdict := referee.verdict(now := referee.status(engine), engine)) is None:
            try:
                engine.advance(referee.order(now), referee.seconds_left)
            finally:
                if state.evaluations != evaluations:  # a saved polish began from an earlier best
                    state.polished.clear()
            self.observers.update()
        return verdict

    def _polish(self, crew: Crew, verdict: Verdict) -> Verdict:
        stop, referee = self.request.stop, self.referee
        clocked = stop.time is not None and verdict.name in ("time", "replay")
        if self.request.reserve is None:
            self.state.polished.clear()
        if self.request.reserve is None or clocked:
            return verdict
        budget = most_evaluations(self.job.objective.space)
        if (limit := stop.limit("evaluations")) is not None:
            budget = min(budget, limit - self.state.evaluations)

        def goes_on() -> bool:
            self.observers.update()
            return referee.seconds_left > 0

        Polish(self.job, self.state, crew.measure, budget, goes_on).run()
        return stop.time.verdict if stop.time is not None and referee.seconds_left <= 0 else verdict
