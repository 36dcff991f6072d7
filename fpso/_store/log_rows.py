"""The rows that the run log gets for an iteration and for a task."""

import math
import time
from typing import NamedTuple

import numpy as np

from fpso._core.swarm import Swarm


class IterationRow(NamedTuple):
    """One island after one iteration. Values are the swarm's own, so negated when maximising."""

    island: int
    iteration: int
    evaluations: int
    time: float
    particles: int
    best_value: float
    best_violation: float
    mean_value: float
    diversity: float
    swarm: Swarm | None


class TaskRow(NamedTuple):
    """One task, as its worker timed it."""

    worker: int
    start: float
    end: float
    island: int | None
    evaluations: int
    outcome: str


def iteration_row(island: int, swarm: Swarm, detail: int) -> IterationRow:
    """The row of an island as it stands. A `detail` of 2 keeps its particles too."""
    finite = swarm.value[np.isfinite(swarm.value)]
    width = swarm.box.width
    offsets = (swarm.position - swarm.box.low) / np.where(width > 0, width, 1.0)
    offsets -= offsets.mean(axis=0)
    return IterationRow(
        island,
        swarm.iteration,
        swarm.evaluations,
        time.time(),
        len(swarm),
        swarm.best.value,
        swarm.best.violation,
        float((finite / len(finite)).sum()) if len(finite) else math.nan,
        math.sqrt(np.square(offsets).mean()),
        swarm.replace(memory={}) if detail > 1 else None,
    )
