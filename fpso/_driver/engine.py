"""An engine does a little of a run's work at a time, under one kind of schedule."""

import abc

from fpso._driver.job import Job
from fpso._driver.state import State
from fpso._driver.stepper import Order


class Engine(abc.ABC):
    def __init__(self, job: Job, state: State) -> None:
        self.job, self.state = job, state

    @abc.abstractmethod
    def advance(self, order: Order, seconds_left: float) -> None:
        """Work for a moment. `order.until` is a new goal only if the engine is `level`."""

    @property
    @abc.abstractmethod
    def level(self) -> bool:
        """Whether the run is between two iterations."""

    @property
    @abc.abstractmethod
    def ended(self) -> str | None:
        """Why it cannot go on, if so: "evaluations" or "replay"."""

    @property
    def united(self) -> bool:
        """Whether there is one swarm, or the islands are at a sync."""
        return True

    @property
    def busy(self) -> bool:
        """Whether tasks are out, which `land` must collect before the run ends."""
        return False

    def land(self, notes: int) -> None:  # noqa: B027
        """Wait a moment for tasks that are out, and start no more."""
