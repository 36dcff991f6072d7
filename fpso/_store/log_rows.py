"""The rows that the run log gets for an iteration, a task and an evaluation."""

import math
import os
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm
from fpso._evaluate.objective import Objective
from fpso._evaluate.record import NAN, OK, Record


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
    front: Array | None  # its feasible values, at some iterations of a run with several objectives


class TaskRow(NamedTuple):
    """One task, as its worker timed it."""

    worker: int
    start: float
    end: float
    island: int | None
    evaluations: int
    outcome: str


def iteration_row(island: int, swarm: Swarm, detail: int, free: int = 0) -> IterationRow:
    """The row of an island that has had some `free` trials. A `detail` of 2 adds particles."""
    finite = swarm.value[np.isfinite(swarm.value)]
    width = swarm.box.width
    offsets = (swarm.position - swarm.box.low) / np.where(width > 0, width, 1.0)
    offsets -= offsets.mean(axis=0)
    return IterationRow(
        island,
        swarm.iteration,
        swarm.evaluations - free,
        time.time(),
        len(swarm),
        swarm.best.value,
        swarm.best.violation,
        float((finite / len(finite)).sum()) if len(finite) else math.nan,
        math.sqrt(np.square(offsets).mean()),
        swarm.replace(memory={}) if detail > 1 else None,
        feasible_front(swarm) if swarm.objectives > 1 and is_logged(swarm.iteration) else None,
    )


def is_logged(iteration: int) -> bool:
    """Fronts are logged in each of the first 16 iterations, and then 8 times in each doubling."""
    return not iteration % (1 << max(0, iteration.bit_length() - 4))


def feasible_front(swarm: Swarm) -> Array:
    _, values, violation = swarm.front
    feasible: Array = values[violation == 0]
    return feasible


def evaluation_row(
    record: Record, objective: Objective, numbers: Sequence[float]
) -> tuple[object, ...]:
    """The columns of the table `evaluations`, after `run`. `numbers` are those of its point."""
    return (
        record.phase,
        int(record.id),
        _json(numbers),
        objective.sign * record.value if record.status in (OK, NAN) else None,
        record.violation,
        record.status,
        *map(_json, (*record.own, *record.separate, dict(record.extras))),
        record.started or None,
        record.ended or None,
        _json(record.failures),
        record.message.encode(errors="backslashreplace").decode() or None,
        None if record.folder is None else _path(record.folder),
        _json(objective.goals and record.values and objective.goals.signed(record.values)),
    )


def _json(data: object) -> str | None:
    import json

    return json.dumps(data) if data else None


def _path(path: str) -> str | bytes:
    """SQLite's text is UTF-8, which a path need not be."""
    try:
        path.encode()
    except UnicodeEncodeError:
        return os.fsencode(path)
    return path
