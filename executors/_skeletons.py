"""The schedules on any function and any items."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from executors import _parts
from executors._checks import positive
from executors._choice import ExecutorLike, can_pin, using
from executors._farm import Farm
from executors._flight import Flight
from executors._schedules import Asynchronous, Chunked, Islands, checked_schedule
from executors._session import Done
from executors._worker import spread, this

T = TypeVar("T")
R = TypeVar("R")


def _value(done: Done) -> Any:
    if done.failure is not None:
        raise done.failure.error()
    return done.value


def _each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return spread(lambda thread, item: function(item), items, this.threads)


def _gather(farm: Farm, items: Sequence[Any]) -> list[Any]:
    results: list[Any] = [None] * len(items)
    for done in farm.run(len(items), lambda part: [items[index] for index in part]):
        for index, result in zip(done.tag, _value(done), strict=True):
            results[index] = result
    return results


def map(
    function: Callable[[T], R],
    items: Iterable[T],
    executor: ExecutorLike = "sequential",
    schedule: Chunked | None = None,
) -> list[R]:
    """`[function(item) for item in items]`, under `par_list` or `chunked`.

    >>> map(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    plan = Chunked() if schedule is None else checked_schedule(schedule, Chunked)
    listed = list(items)
    with using(executor, plan.speeds) as chosen:
        pinned = can_pin(chosen, plan.speeds)
        with chosen._session(functools.partial(_each, function)) as session:
            farm = Farm(session, plan, pinned, chosen._threads)
            if plan.speeds != "auto":
                return _gather(farm, listed)
            trial = max(chosen.workers, len(listed) // 10)  # a small round measures the workers
            return _gather(farm, listed[:trial]) + _gather(farm, listed[trial:])


def _repeat(step: Callable[[list[T]], list[T]], tasks: Sequence[Any]) -> list[list[T]]:
    ((part, times),) = tasks
    for _ in range(times):
        part = step(part)
    return [part]


def evolve(
    step: Callable[[list[T]], list[T]],
    items: Iterable[T],
    executor: ExecutorLike = "sequential",
    *,
    schedule: Islands,
    iterations: int,
    exchange: Callable[[list[list[T]]], Iterable[list[T]]] = list,
) -> list[list[T]]:
    """Cut the items into islands, and apply `step` to each island that many times.

    At each sync, `exchange` takes the list of islands and returns the next.

    >>> from executors import islands
    >>> double = lambda part: [2 * item for item in part]
    >>> two = islands(2, sync_every=1)
    >>> evolve(double, [1, 2, 3], schedule=two, iterations=2, exchange=reversed)
    [[12], [4, 8]]
    """
    plan, listed = checked_schedule(schedule, Islands), list(items)
    iterations, now = positive("iterations", iterations), 0
    parts = [[listed[i] for i in block] for block in _parts.blocks(plan.sizes(len(listed)))]
    with using(executor, plan.speeds) as chosen:
        pinned = can_pin(chosen, plan.speeds)
        with chosen._session(functools.partial(_repeat, step)) as session:
            farm = Farm(session, Chunked(size=1), pinned)
            while now < iterations:
                parts = list(exchange(parts)) if now else parts
                if len(parts) != plan.count:
                    raise ValueError(f"exchange returned {len(parts)} islands, not {plan.count}")
                times = min(plan.next_sync(now), iterations) - now
                parts, now = _gather(farm, [(part, times) for part in parts]), now + times
    return parts


def stream(
    function: Callable[[T], R],
    items: Iterable[T],
    executor: ExecutorLike = "sequential",
    schedule: Asynchronous | None = None,
    *,
    arrivals: list[int] | None = None,
) -> Iterator[tuple[int, R]]:
    """Yield (index, result) for each item as it arrives.

    An item is taken only when there is room for it, so a generator of items can depend on the
    results so far. The order is appended to `arrivals`, for `asynchronous(replay=)`.

    >>> list(stream(abs, [-1, -2]))
    [(0, 1), (1, 2)]
    """
    plan = Asynchronous() if schedule is None else checked_schedule(schedule, Asynchronous)
    left = enumerate(items)
    with using(executor) as chosen, chosen._session(function) as session:
        flight = Flight(session, plan)
        while not flight.replayed:
            while flight.has_room and (entry := next(left, None)):
                flight.launch(*entry)
            if not flight.tags:
                return
            if done := flight.land():
                if arrivals is not None:
                    arrivals.append(flight.arrivals[-1])
                yield done.tag, _value(done)
        if flight.tags or next(left, None) is not None:
            raise ValueError("replay ended before the items did; give the recorded run's items")
