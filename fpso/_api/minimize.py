"""`minimize`, `maximize` and `pareto`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from fpso._api.arguments import request_of
from fpso._api.options import DEFAULTS, Options
from fpso._run.front import Front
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
        constraints_first: call `fun` only where the constraints hold.
        noisy: `fun` varies from call to call. The result is then an unbiased estimate.

    The search:
        strategy: a `Strategy`, or a name from `fpso.strategies`. With islands, it may be a list,
            which is dealt to them in turn.
        migration: what islands pass to each other at a sync; by default `stages.migrate_best()`.
        particles: the swarm's size; by default the strategy chooses.
        seed: by default one is drawn, and reported in the result.
        x0: one point or several, which take the first particles' places.
        start_range: the part of the box in which the others start, or "bounds" for all of it.
            That is the default, but a built-in problem has a range of its own.
        polish: end with a local search.
        cache: evaluate each point only once. A number is the most points to remember.
        known: earlier results, as (x, value) pairs or the path of a run log or CSV file.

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
        record_evaluations: whether the log gets every evaluation; by default, for a `Program`.
        progress: True, or "bar" or "lines" to insist on one style.
    """
    result: Result = run(request_of(fun, bounds, 1.0, dict(options)))
    return result


def maximize(fun: Callable[..., Any], bounds: Any = None, **options: Unpack[Options]) -> Result:
    """Find the point of the box where `fun` is highest. The arguments are `minimize`'s."""
    result: Result = run(request_of(fun, bounds, -1.0, dict(options)))
    return result


def pareto(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    objectives: int | str | Sequence[str] | Mapping[str, str] | None = None,
    points: int = 100,
    reference: Any = None,
    **options: Unpack[Options],
) -> Front:
    """Find the best trade-offs between the several values that `fun` returns.

    >>> def distances(x):
    ...     return x[0] ** 2, (x[0] - 2) ** 2
    >>> front = pareto(distances, [(-5, 5)], objectives=2, evaluations=1000, seed=1)
    >>> front.fun.shape, round(float(front.compromise().x[0]), 1)
    ((100, 2), 1.0)

    objectives: their number, their names, or a dict of "min" or "max" by name. In a list, a word
        may be "min", "max", or a name after one of them. A `Program` with several goals and a
        built-in problem bring their own.
    points: the most that the front may have.
    reference: the worst values of interest, up to which the hypervolume is measured.

    `fun` returns a list, or a dict by name; for a batch, a row for each point. A point counts as
    failed if any of its values is NaN or infinite. The other arguments are those of `minimize`,
    without those that need a single value: `polish`, `noisy`, and the rules `target` and `stall`.
    """
    own = {"objectives": objectives, "points": points, "reference": reference}
    front: Front = run(request_of(fun, bounds, None, {**own, **options}))
    return front


def _show_options(function: Any) -> None:
    """Let `help` and notebooks list the keyword arguments."""
    signature, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    named = [inspect.Parameter(name, kind, default=value) for name, value in DEFAULTS.items()]
    first = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=first + named)


_show_options(minimize)
_show_options(maximize)
_show_options(pareto)
