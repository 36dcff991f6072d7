"""Rules that end a run. `a | b` ends it when either holds, and `a & b` when both do.

>>> from fpso import stop
>>> stop.target(1e-8) | (stop.stall(50) & stop.iterations(200))
(target(1e-08) | (stall(50) & iterations(200)))
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fpso._core.checks import function, real, whole
from fpso._core.order import reaches
from fpso._search.rules import Leaf, Rule, Status, next_iteration

__all__ = ["Rule", "collapse", "evaluations", "iterations", "stall", "target", "time", "when"]


def iterations(count: int) -> Rule:
    """After that many iterations."""
    count = whole("iterations", count)
    return Leaf(
        "iterations",
        (count,),
        f"reached the limit of {count:,} iteration{'s' * (count != 1)}",
        lambda now: now.level and now.iteration >= count,
        lambda now: count if now.iteration < count else math.inf,
    )


def evaluations(count: int) -> Rule:
    """After that many evaluations. As a limit, when another iteration would exceed them."""
    count = whole("evaluations", count, 1)
    return Leaf(
        "evaluations",
        (count,),
        f"reached the limit of {count:,} evaluations",
        lambda now: now.level and now.evaluations >= count,
        lambda now: next_iteration(now) if now.evaluations < count else math.inf,
    )


def time(seconds: float) -> Rule:
    """Once this call has run that long. Evaluations under way are finished first."""
    seconds = real("seconds", seconds, positive=True)
    message = f"reached the time limit of {seconds:g} s"
    return Leaf("time", (seconds,), message, lambda now: now.seconds >= seconds)


def target(value: float) -> Rule:
    """When a feasible point is at least that good.

    Several islands are compared at each sync, and often enough between syncs that the run goes on
    at most an eighth longer than it had to.
    """
    value = real("the target", value)

    def stride(now: Status) -> int:
        return 1 << max(0, now.iteration.bit_length() - 4)

    def holds(now: Status) -> bool:
        compared = now.united or (now.level and now.iteration % stride(now) == 0)
        return compared and bool(reaches(now.best.value, now.best.violation, now.sign * value))

    def due(now: Status) -> float:
        return now.iteration + stride(now) - now.iteration % stride(now) if now.apart else math.inf

    return Leaf("target", (value,), f"reached the target {value:g}", holds, due)


def stall(patience: int, tolerance: float = 0.0) -> Rule:
    """When the best has improved by no more than `tolerance` in `patience` iterations.

    With a tolerance, a stall may be noticed up to `patience` iterations late.
    """
    patience, tolerance = whole("patience", patience, 1), real("tolerance", tolerance, 0)
    name = f"stall {patience} {tolerance!r}"

    def holds(now: Status) -> bool:
        if not now.level:
            return False
        best = now.best
        since, value, violation = now.marks.setdefault(name, (best.iteration, *best[1:3]))
        if now.iteration < since + patience:
            return False
        if best.violation < violation or best.value < value - tolerance:
            since, *_ = now.marks[name] = best.iteration, best.value, best.violation
        return now.iteration >= since + patience

    def due(now: Status) -> float:
        return max(now.marks[name][0] + patience if name in now.marks else 0, next_iteration(now))

    gain = f"by more than {tolerance:g} " if tolerance else ""
    message = f"stall: the best did not improve {gain}in {patience:,} iterations"
    return Leaf("stall", (patience, tolerance) if tolerance else (patience,), message, holds, due)


def collapse(tolerance: float = 1e-9) -> Rule:
    """When the particles span at most that share of the bounds' width, in every variable."""
    tolerance = real("tolerance", tolerance, 0)

    def holds(now: Status) -> bool:
        if not now.level or now.iteration < 1:
            return False
        swarm = now.result().swarm
        return bool((np.ptp(swarm.position, axis=0) <= tolerance * swarm.box.width).all())

    message = f"collapse: the particles are within {tolerance:g} of the bounds' width"
    return Leaf("collapse", (tolerance,), message, holds, next_iteration)


def when(predicate: Callable[[Any], Any], name: str = "predicate") -> Rule:
    """When `predicate(result so far)` is true. The result then gives `name` as `stopped_by`."""
    function("the predicate", predicate)
    if name in (*__all__, "callback", "replay", "interrupt", "error", "running"):
        raise ValueError(f"the name {name!r} already means something in a result; choose another")
    return Leaf(
        "when",
        (name,),
        f"stopped by {name}",
        lambda now: now.level and bool(predicate(now.result())),
        next_iteration,
        label=name,
    )
