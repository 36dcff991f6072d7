"""A run's settings as text: for a checkpoint to know its run by, and for the log."""

from typing import Any

import numpy as np

from executors._schedules import Asynchronous, Islands
from fpso._core.elementwise import Array
from fpso._driver.job import Job
from fpso._evaluate.native import is_problem
from fpso._search.rules import Stop
from fpso._store.fingerprint import fingerprint

_MOST_NUMBERS_SHOWN = 24


def _numbers(array: Array) -> str:
    if array.size <= _MOST_NUMBERS_SHOWN:
        return str(array.tolist())
    return (
        f"{array.flat[0]}, {array.flat[1]}, ... (shape {array.shape}, digest {fingerprint(array)})"
    )


def _kind(schedule: Any) -> str:
    if isinstance(schedule, Islands) and schedule.count > 1:
        return repr(schedule)
    return "asynchronous" if isinstance(schedule, Asynchronous) else "synchronous"


def identity_of(job: Job, particles: int | None, x0: Array | None, schedule: Any) -> dict[str, str]:
    """What decides the result, beside the seed, the limits and the user's code.

    Checkpoints store these texts, so changing one needs a migration.
    """
    objective, box = job.objective, job.objective.space.box
    limits = [(list(c.low), list(c.high)) for c in objective.constraints]
    return {
        "problem": objective.fun.name if is_problem(objective.fun) else "the user's",  # type: ignore[attr-defined]
        "direction": "minimize" if objective.sign > 0 else "maximize",
        "bounds": _numbers(np.column_stack([box.low, box.high])),
        "start range": _numbers(np.column_stack([box.start_low, box.start_high])),
        "variables": objective.space.describe(),
        "constraints": f"{limits}, equalities to {objective.tolerance!r}",
        "strategy": ", ".join(job.strategy._describe(lambda function: "")),
        "particles": "the strategy's number" if particles is None else str(int(particles)),
        "x0": "none" if x0 is None else _numbers(x0),
        "schedule": _kind(schedule),
    }


def settings_of(job: Job, options: Any, stop: Stop) -> dict[str, Any]:
    objective, fun = job.objective, job.objective.fun
    box, executor = objective.space.box, options.executor
    name = getattr(fun, "name" if is_problem(fun) else "__qualname__", None)
    return {
        "objective": name or repr(fun),
        "maximize": objective.sign < 0,
        "bounds": np.column_stack([box.low, box.high]),
        "names": objective.space.names,
        "variables": objective.space.describe(),
        "constraints": len(objective.constraints),
        "strategy": options.strategy if isinstance(options.strategy, str) else None,
        "stages": job.strategy._describe(),
        "stop": repr(stop),
        "executor": executor if isinstance(executor, str) else type(executor).__name__,
        "threads": getattr(executor, "_threads", 1),
        "schedule": None if options.schedule is None else repr(options.schedule),
        "polish": options.polish,
        "on_error": options.on_error,
        "retries": job.policy.retries,
        "timeout": job.policy.timeout,
    }
