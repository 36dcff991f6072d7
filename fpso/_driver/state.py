"""Where a run has got to: all that a checkpoint must hold."""

import dataclasses
from array import array
from typing import Any, NamedTuple

from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm
from fpso._driver.failures import Tally
from fpso._driver.notes import Note, TaskNote


class Launch(NamedTuple):
    id: int
    row: int
    position: Array


class Progress(NamedTuple):
    """It is replaced whole, so that an interrupt at any moment finds it consistent.

    `synced` is the iteration of the islands' last exchange. Under the asynchronous schedule,
    `flying` is being evaluated, the rows in `waiting` go next, and the iteration has `left` more
    launches.
    """

    islands: tuple[Swarm, ...]
    synced: int = 0
    flying: tuple[Launch, ...] = ()
    waiting: tuple[int, ...] = ()
    left: int = 0


@dataclasses.dataclass
class State:
    """`polished` has a row for each evaluation of the local search, so that it can be replayed."""

    progress: Progress
    tally: Tally = dataclasses.field(default_factory=Tally)
    marks: dict[str, tuple[int, float, float]] = dataclasses.field(default_factory=dict)
    arrivals: "array[int] | None" = None
    polished: list[list[float]] = dataclasses.field(default_factory=list)
    stopped_by: str | None = None
    log_run: str | None = None
    # The rest is not saved.
    compiled: bool = False
    notes: list[Note] = dataclasses.field(default_factory=list)
    tasks: list[TaskNote] | None = None
    refined: Any = None

    @property
    def iteration(self) -> int:
        return max(island.iteration for island in self.progress.islands)

    @property
    def evaluations(self) -> int:
        return sum(island.evaluations for island in self.progress.islands)
