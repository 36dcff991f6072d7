"""The observers, which watch a run and change none of its bits: checkpoint, log and meter."""

import functools
from collections.abc import Sequence
from contextlib import ExitStack

from fpso._run.meter import Meter
from fpso._run.request import Request
from fpso._run.result import Result
from fpso._run.scheduler import Phase
from fpso._run.signals import Signals
from fpso._run.termination import Termination
from fpso._store.checkpoint import Checkpoint
from fpso._store.identity import digests_of
from fpso._store.log import Log
from fpso._store.log_rows import IterationRow, iteration_row
from fpso._store.run_state import RunState


class Observers:
    """The observers that a request asks for. Nothing is written until they are `started`."""

    def __init__(self, request: Request, termination: Termination, signals: Signals) -> None:
        self._request, self._termination, self._signals = request, termination, signals
        self.checkpoint: Checkpoint | None = None
        if request.checkpoint is not None:
            digest = functools.partial(digests_of, request.code)
            self.checkpoint = Checkpoint(
                request.checkpoint, request.identity, request.digests, digest, request.files
            )
        self.log: Log | None = None
        self._meter: Meter | None = None
        self.started = False

    def open(self, stack: ExitStack) -> None:
        """Make sure of the log, before any worker is started."""
        if self._request.record is not None:
            objective = self._request.objective
            self.log = Log(self._request.record, objective.sign, objective.space)
            stack.callback(self.log.close)

    def start(self, state: RunState, workers: int, stack: ExitStack) -> RunState:
        """Begin to write. The state that is returned knows its run in the log."""
        if self.log is not None:
            facts = {"workers": workers, "sizes": state.search.settings.sizes}
            state = state._replace(
                log_run=self.log.begin(state, {**self._request.settings, **facts})
            )
        if self.checkpoint is not None:
            self.checkpoint.save(state)
        if self._request.progress:
            self._meter = Meter(self._request.stop, self._request.progress)
            stack.callback(self._meter.close)
            self._show(state)
        self.started = True
        return state

    def note(self, rows: Sequence[IterationRow]) -> None:
        if self.log is not None:
            self.log.add_iterations(rows)

    def update(self, state: RunState) -> None:
        if self.checkpoint is not None:
            self.checkpoint.look_at_files(state)
        saves = self.checkpoint is not None and self.checkpoint.is_due(state)
        if saves or (self.log is not None and self.log.is_due):
            with self._signals.held():
                if self.log is not None:  # first, so that it is never behind the checkpoint
                    self.log.flush()
                if saves and self.checkpoint is not None:
                    self.checkpoint.save(state)
        if self._meter is not None and self._meter.is_due():
            self._show(state)

    def _show(self, state: RunState, last: bool = False) -> None:
        if self._meter is not None:
            islands = state.search.islands
            mean = sum(island.iteration for island in islands) / len(islands)
            self._meter.show(self._termination.status(state, Phase()), mean, last)

    def finish(self, state: RunState, result: Result) -> None:
        try:
            if self.log is not None:
                if state.search.arrivals:  # the last iteration ends when its trials are back
                    self.note([iteration_row(0, state.search.islands[0], self._request.detail)])
                self.log.flush()
        finally:
            if self.checkpoint is not None:
                self.checkpoint.save(state, last=True)
        if self.log is not None:
            self.log.end(result.as_dict())
        self._show(state, last=True)
