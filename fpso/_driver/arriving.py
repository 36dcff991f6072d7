"""The asynchronous schedule: a particle is moved when a worker is free, on all that is known then.

An iteration is one launch for each particle. What happens once an iteration happens before them.
"""

import numpy as np

from executors._flight import Flight
from fpso._core.keys import fold
from fpso._core.swarm import Best, Swarm
from fpso._driver.engine import Engine
from fpso._driver.job import Job
from fpso._driver.notes import note_of
from fpso._driver.recovery import value_of
from fpso._driver.state import Launch, Progress, State
from fpso._driver.stepper import Order
from fpso._driver.tasks import Points
from fpso._search import step


class Arriving(Engine):
    def __init__(self, job: Job, state: State, flight: Flight) -> None:
        super().__init__(job, state)
        self._flight, state.arrivals = flight, flight.arrivals
        self._noted = self._swarm.iteration - 1
        if not state.evaluations and not state.progress.flying:
            rows = tuple(range(len(self._swarm)))
            state.progress = state.progress._replace(waiting=rows, left=len(rows))
        for launch in state.progress.flying:
            self._send(launch)

    @property
    def _swarm(self) -> Swarm:
        return self.state.progress.islands[0]

    @property
    def _launched(self) -> int:
        return self._swarm.evaluations + len(self.state.progress.flying)

    @property
    def _has_room(self) -> bool:
        return self._flight.has_room and bool(self.state.progress.waiting)

    @property
    def level(self) -> bool:
        return not self.state.progress.left and (self._has_room or not self.busy)

    @property
    def busy(self) -> bool:
        return bool(self.state.progress.flying) and not self._flight.replayed

    @property
    def ended(self) -> str | None:
        if self._swarm.budget is not None and self._launched >= self._swarm.budget:
            return "evaluations"
        return "replay" if self._flight.replayed else None

    def advance(self, order: Order, seconds_left: float) -> None:
        if not self._has_room:
            self.land(order.notes)
            return
        progress = self.state.progress
        if not progress.left:
            self._note(order.notes)
            progress = self._next_iteration(progress)
        self.state.progress = progress = self._launch(progress)
        self._send(progress.flying[-1])

    def _note(self, detail: int) -> None:
        if detail and self._noted < self._swarm.iteration:
            self.state.notes.append(note_of(0, self._swarm, detail))
            self._noted = self._swarm.iteration

    def _next_iteration(self, progress: Progress) -> Progress:
        key = fold(self.job.run_key(0), self._swarm.iteration + 1)
        swarm = step.prepare(self.job.tree, key, self._swarm)
        # A stage may have changed the swarm's size.
        taken = {*progress.waiting, *(launch.row for launch in progress.flying)}
        waiting = [row for row in progress.waiting if row < len(swarm)]
        waiting += [row for row in range(len(swarm)) if row not in taken]
        return progress._replace(islands=(swarm,), waiting=tuple(waiting), left=len(swarm))

    def _launch(self, progress: Progress) -> Progress:
        (swarm,), row = progress.islands, progress.waiting[0]
        position = swarm.position[row].copy()
        if not swarm.fresh[row]:
            key = fold(fold(fold(self.job.run_key(0), swarm.iteration), -1), progress.left)
            swarm, position = step.ask_one(self.job.tree, key, swarm, row)
        flying = (*progress.flying, Launch(self._launched, row, position))
        return Progress((swarm,), 0, flying, progress.waiting[1:], progress.left - 1)

    def _send(self, launch: Launch) -> None:
        self._flight.launch(launch.id, Points(launch.position[None], (launch.id,)))

    def land(self, notes: int) -> None:
        if (done := self._flight.land()) is None:
            return
        (values, violations), progress, swarm = value_of(done), self.state.progress, self._swarm
        (launch,) = (launch for launch in progress.flying if launch.id == done.tag)
        exists = launch.row < len(swarm)
        if exists and (
            not swarm.fresh[launch.row]
            or np.array_equal(swarm.position[launch.row], launch.position)
        ):
            score = float(values[0]), float(violations[0])
            swarm = step.tell_one(self.job.tree, swarm, launch.row, launch.position, *score)
        else:  # a stage replaced the particle meanwhile, but the point may still be the best
            found = Best(launch.position, float(values[0]), float(violations[0]), swarm.iteration)
            best = found if found.beats(swarm.best) else swarm.best
            swarm = swarm.replace(best=best, evaluations=swarm.evaluations + 1)
        self.state.progress = progress._replace(
            islands=(swarm,),
            flying=tuple(other for other in progress.flying if other is not launch),
            waiting=(*progress.waiting, launch.row) if exists else progress.waiting,
        )
