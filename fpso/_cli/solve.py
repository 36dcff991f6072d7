"""From the settings to the call of `minimize`, `maximize` or `pareto`."""

import argparse
import functools
from typing import Any

import executors
import fpso
from executors.backend import Islands
from fpso._cli.executor_flags import executor_name, executor_of, on_worker
from fpso._cli.loading import Code
from fpso._cli.settings.constraints import constraints_of
from fpso._cli.settings.fronts import front_options
from fpso._cli.settings.given import Given
from fpso._cli.settings.migration import migration_of
from fpso._cli.settings.objective import objective_of
from fpso._cli.settings.schedule import schedule_of
from fpso._cli.settings.starts import WHOLE_BOX_ADVICE, narrow_start, start_range_of, x0_of
from fpso._cli.settings.strategy import strategy_of
from fpso._cli.settings.variables import bounds_of, integrality_of

_AS_THEY_ARE = (
    *("args", "batch", "equality-tolerance", "particles", "seed", "polish"),
    *("iterations", "evaluations", "compiled", "on-error", "retries", "timeout"),
    *("trust-checkpoint", "record-particles", "record-evaluations", "constraints-first", "noisy"),
)


def solve(given: Given, remarks: dict[str, str]) -> fpso.Result | fpso.Front:
    """Make the run. `remarks` gets rows for the summary, on what the settings did not say."""
    code = Code()
    objective = objective_of(given, code)
    bounds, of_front = bounds_of(given, objective), front_options(given, objective)
    box = objective.bounds if bounds is None else bounds
    options: dict[str, Any] = {
        "integrality": integrality_of(given, len(box)),
        "x0": x0_of(given, box),
        "start_range": start_range_of(given, box),
        "constraints": constraints_of(given, box, code),
        "strategy": strategy_of(given, code, bool(of_front)),
        "stop": _stop_rules(given),
        "schedule": schedule_of(given),
        "migration": migration_of(given, code, bool(of_front)),
        "checkpoint": given.path("checkpoint"),
        "record": given.path("record"),
        "cache": _cache(given),
        "known": given.paths("known") or None,
        "progress": given.get("progress", True),
    }
    if isinstance(options["strategy"], list) and not isinstance(options["schedule"], Islands):
        cause = "several strategies need islands, one or more for each; add --islands"
        raise given.entries["strategy"].error(f"{cause} {len(options['strategy'])}")
    if bounds is None and "start-range" not in given and (corner := narrow_start(objective)):
        remarks["start range"] = f"{corner}, the problem's own; {WHOLE_BOX_ADVICE}"
    optimise = fpso.maximize if given.get("maximize") else fpso.minimize
    with _executor(given, code, objective) as executor:
        options |= given.chosen(*_AS_THEY_ARE)
        if of_front:
            return fpso.pareto(objective, bounds, executor=executor, **of_front, **options)
        return optimise(objective, bounds, executor=executor, **options)


def _cache(given: Given) -> bool | int:
    if given.get("cache") is False and (given.is_flag("cache") or not given.is_flag("cache-size")):
        given.refuse(["cache-size"], "the cache is turned off; keep one of the two", ["cache"])
    wanted: bool | int = given.get("cache-size", given.get("cache", False))
    return wanted


def _stop_rules(given: Given) -> list[fpso.stop.Rule]:
    if "stall" not in given:
        given.refuse(["stall-tolerance"], "needs --stall")
    makers: dict[str, Any] = {
        "time": fpso.stop.time,
        "target": fpso.stop.target,
        "stall": lambda patience: fpso.stop.stall(patience, given.get("stall-tolerance", 0.0)),
        "collapse": fpso.stop.collapse,
        "stop": lambda rule: rule,
    }
    return [makers[name](value) for name, value in given.chosen(*makers).items()]


def _executor(given: Given, code: Code, objective: Any) -> executors.Executor:
    workers, speeds = given.get("workers"), given.get("speeds")
    name = executor_name(given.get("executor"), workers)
    if name != "loky" and not isinstance(objective, fpso.Program):
        cause = "needs --executor loky or --program; nothing else can stop an evaluation"
        given.refuse(["timeout"], cause, ["executor"])
    if name == "sequential":
        several = [count for count in ("workers", "threads") if given.get(count) != 1]
        given.refuse(several, "needs --executor loky or --executor mpi", ["executor"])
        return executors.Sequential()
    if name == "loky" and workers is None and isinstance(speeds, list):
        workers = len(speeds)
    counts = argparse.Namespace(executor=name, workers=workers, threads=given.get("threads"))
    return executor_of(counts, functools.partial(on_worker, code, given.get("json", False)))
