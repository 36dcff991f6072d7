"""All that watches a run and changes none of its bits: the checkpoint, the log and the meter."""

from contextlib import ExitStack

from fpso._driver.checkpoint import Checkpoint
from fpso._driver.job import Job
from fpso._driver.log import Log
from fpso._driver.meter import Meter
from fpso._driver.notes import note_of
from fpso._driver.referee import Referee
from fpso._driver.request import Request
from fpso._driver.result import Result
from fpso._driver.signals import Signals, raise_if_signalled
from fpso._driver.state import State


class Observers:
    def __init__(
        self, request: Request, job: Job, state: State, referee: Referee, signals: Signals
    ) -> None:
        self._request, self._job, self._state = request, job, state
        self._referee, self._signals = referee, signals
        path = request.checkpoint
        self.checkpoint = None if path is None else Checkpoint(path, job, request.identity)
        self._log: Log | None = None
        self._meter: Meter | None = None
        self.started = False

    def open(self, stack: ExitStack) -> None:
        """Make sure of the log before any worker is started. It is not written to yet."""
        if self._request.record is not None:
            self._log, self._state.tasks = Log(self._request.record, self._job.objective), []
            stack.callback(self._log.close)

    def start(self, stack: ExitStack, workers: int) -> None:
        with self._signals.held():
            if self._log is not None:
                settings = self._request.settings | {"workers": workers, "sizes": self._job.sizes}
                self._log.begin(self._state, self._job.seed, settings)
            if self.checkpoint is not None:
                self.checkpoint.save(self._state)
            if self._request.progress:
                self._meter = Meter(self._request.stop, self._request.progress)
                stack.callback(self._meter.close)
                self._show()
            self.started = True

    def update(self) -> None:
        raise_if_signalled()
        saves = self.checkpoint is not None and self.checkpoint.is_due(self._state)
        if saves or (self._log is not None and self._log.is_due):
            with self._signals.held():
                if self._log is not None:  # first, so that it is never behind the checkpoint
                    self._log.flush(self._state)
                if saves and self.checkpoint is not None:
                    self.checkpoint.save(self._state)
        if self._meter is not None and self._meter.is_due():
            self._show()

    def _show(self, last: bool = False) -> None:
        if self._meter is not None:
            islands = self._state.progress.islands
            mean = sum(island.iteration for island in islands) / len(islands)
            self._meter.show(self._referee.status(None), mean, last)

    def finish(self, result: Result) -> None:
        state = self._state
        try:
            if self._log is not None:
                if state.arrivals is not None and state.evaluations:  # after the last has landed
                    state.notes.append(note_of(0, state.progress.islands[0], self._request.notes))
                self._log.flush(state)
        finally:
            if self.checkpoint is not None:
                self.checkpoint.save(state, last=True)
        if self._log is not None:
            self._log.end(result)
        self._show(last=True)
