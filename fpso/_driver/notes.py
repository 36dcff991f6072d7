"""What the run log is told about an iteration and about a task."""

import math
import time
from typing import NamedTuple

import numpy as np

from fpso._core.swarm import Swarm


class Note(NamedTuple):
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


class TaskNote(NamedTuple):
    worker: int
    start: float
    end: float
    island: int | None
    evaluations: int
    outcome: str


def note_of(island: int, swarm: Swarm, detail: int) -> Note:
    finite = swarm.value[np.isfinite(swarm.value)]
    width = swarm.box.width
    offsets = (swarm.position - swarm.box.low) / np.where(width > 0, width, 1.0)
    offsets -= offsets.mean(axis=0)
    return Note(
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
