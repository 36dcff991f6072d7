"""The keyword arguments of `minimize`, `maximize` and `pareto`, with their types and defaults."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from executors import Schedule
from fpso._search.rules import Rule
from fpso.stages import Migration, Strategy

if TYPE_CHECKING:
    from executors.backend import ExecutorLike

Objectives = int | str | Sequence[str] | Mapping[str, str]
_Stop = Rule | Callable[[Any], Any]


class Options(TypedDict, total=False):
    args: Any
    batch: bool
    integrality: Any
    constraints: Any
    equality_tolerance: float
    constraints_first: bool
    x0: Any
    start_range: Any
    strategy: str | Strategy | Sequence[str | Strategy]
    migration: Migration | None
    particles: int | None
    seed: int | None
    polish: bool
    noisy: bool
    cache: bool | int
    known: Any
    iterations: int | None
    evaluations: int | None
    stop: _Stop | Sequence[_Stop] | None
    executor: "ExecutorLike"
    schedule: Schedule | None
    compiled: bool | None
    on_error: Literal["raise", "skip"]
    retries: int
    timeout: float | None
    checkpoint: str | os.PathLike[str] | None
    trust_checkpoint: bool
    record: str | os.PathLike[str] | None
    record_particles: bool
    record_evaluations: bool | None
    callback: Callable[..., Any] | None
    progress: bool | Literal["bar", "lines"]


DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {
    "args": (),
    "batch": False,
    "equality_tolerance": 1e-6,
    "strategy": "default",
    "polish": False,
    "noisy": False,
    "cache": False,
    "constraints_first": False,
    "executor": "sequential",
    "on_error": "raise",
    "retries": 0,
    "trust_checkpoint": False,
    "record_particles": False,
    "progress": False,
}

# What people who come from other libraries write.
OTHER_NAMES = {
    "maxiter": "iterations",
    "iters": "iterations",
    "max_iter": "iterations",
    "maxfev": "evaluations",
    "maxfun": "evaluations",
    "budget": "evaluations",
    "n_particles": "particles",
    "popsize": "particles",
    "pop_size": "particles",
    "swarmsize": "particles",
    "vectorized": "batch",
    "workers": "executor",
    "n_processes": "executor",
    "rng": "seed",
    "random_state": "seed",
    "init_pos": "x0",
    "verbose": "progress",
    "disp": "progress",
    "tol": "stop",
    "target": "stop",
    "n_obj": "objectives",
    "directions": "objectives",
    "ref_point": "reference",
}
