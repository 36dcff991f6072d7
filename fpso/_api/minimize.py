"""`minimize`, `maximize`, and the same as a method for SciPy."""

import inspect
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from fpso._api.arguments import request_of
from fpso._api.options import DEFAULTS, Options
from fpso._run.result import Result
from fpso._run.run import run


def minimize(fun: Callable[..., Any], bounds: Any = None, **options: Unpack[Options]) -> Result:
    """Find the point of the box where `fun(x, *args)` is lowest.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], seed=1, evaluations=2000)
    >>> round(float(result.x[0]), 3), result.success
    (1.0, True)

    The problem:
        fun: a function of one point; a `CFunction`; a `Program`; or a problem from `problems`.
        bounds: (low, high) pairs, SciPy's `Bounds`, or a dict of named variables.
        args: further arguments for `fun`.
        batch: `fun` takes an (n, d) array and returns n values.
        integrality: which variables are integers.
        constraints: functions that are at most 0 where they hold, or SciPy's constraints.
        equality_tolerance: how nearly an equality must hold.

    The search:
        strategy: a `Strategy`, or a name from `fpso.strategies`. With islands, it may be a list,
            which is dealt to them in turn.
        migration: what islands pass to each other at a sync; by default `stages.migrate_best()`.
        particles: the swarm's size; by default the strategy chooses.
        seed: by default one is drawn, and reported in the result.
        x0: one point or several, which take the first particles' places.
        start_range: the part of the box in which the others start.
        polish: end with a local search.

    When to stop (with none of these, after 2,000 evaluations a variable, and at least 10,000):
        iterations, evaluations: limits that are never exceeded.
        stop: a rule from `fpso.stop`, or a list of which any one ends the run.
        callback: gets the result so far after each iteration; a true answer ends the run.

    Where it runs (these change no bit, unless the schedule is islands or asynchronous):
        executor: "sequential", "loky", "mpi", one from `executors`, or a concurrent.futures one.
        schedule: one from `executors`.
        compiled: True or False insists on the compiled loop or on NumPy.

    A failed evaluation:
        timeout: seconds after which an evaluation has failed.
        retries: how often it is tried again.
        on_error: then "raise", or "skip", which counts it as the worst value.

    Keeping track:
        checkpoint: a path; the same call again carries on from it.
        trust_checkpoint: carry on although the objective or your stages have changed.
        record, record_particles: the path of an SQLite log, and whether it gets every particle.
        progress: True, or "bar" or "lines" to insist on one style.
    """
    return run(request_of(fun, bounds, 1.0, dict(options)))


def maximize(fun: Callable[..., Any], bounds: Any = None, **options: Unpack[Options]) -> Result:
    """Find the point of the box where `fun` is highest. The arguments are `minimize`'s."""
    return run(request_of(fun, bounds, -1.0, dict(options)))


def _show_options(function: Any) -> None:
    """Let `help` and notebooks list the keyword arguments."""
    signature, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    named = [inspect.Parameter(name, kind, default=value) for name, value in DEFAULTS.items()]
    first = list(signature.parameters.values())[:2]
    function.__signature__ = signature.replace(parameters=first + named)


_show_options(minimize)
_show_options(maximize)


def scipy_method(fun: Callable[..., Any], x0: Any, bounds: Any = None, **options: Any) -> Any:
    """For `scipy.optimize.minimize(fun, x0, bounds=..., method=fpso.scipy_method)`.

    `options` takes `minimize`'s arguments, and also SciPy's `maxiter`, `maxfev` and `disp`.
    `tol` ends the run when 100 iterations gain no more than that.
    """
    import warnings

    from scipy.optimize import OptimizeResult

    from fpso.stop import stall

    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None):
            warnings.warn(f"a particle swarm does not use {name}", RuntimeWarning, stacklevel=3)
    for theirs, ours in {
        "maxiter": "iterations",
        "maxfev": "evaluations",
        "disp": "progress",
    }.items():
        if theirs in options and ours not in options:
            options[ours] = options.pop(theirs)
    if (tolerance := options.pop("tol", None)) is not None:
        given = options.get("stop")
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        options["stop"] = [*listed, stall(100, tolerance)]
    if (callback := options.get("callback")) is not None:
        options["callback"] = _scipy_callback(callback)
    if hasattr(bounds, "lb"):  # SciPy lets one pair stand for all the variables
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    result = minimize(fun, bounds, x0=x0, **options)
    fields = vars(result) | {"x": result.x.copy(), "status": int(not result.success)}
    return OptimizeResult(fields | {"failures": dict(result.failures) or None})  # {} cannot print


def _scipy_callback(callback: Any) -> Callable[[Result], None]:
    """`scipy.optimize.minimize` passes the point, unless the result is asked for by name."""
    by_name = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def call(result: Result) -> None:
        callback(intermediate_result=result) if by_name else callback(result.x.copy())

    return call
