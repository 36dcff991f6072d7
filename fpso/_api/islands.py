"""Checking what each island of a run gets: its strategy, its size and its migration."""

import functools
from collections.abc import Sequence
from typing import Any

from executors import Schedule
from executors.backend import Asynchronous, Islands
from fpso import strategies
from fpso._core.box import Box
from fpso._search.start import usual_migration
from fpso._search.step import swarm_size
from fpso.stages import Migration, Strategy
from fpso.stages._stage import called

_EXAMPLE = "schedule=executors.islands(2)"

# A strategy never changes, so the runs that give one name can share it.
_preset = functools.cache(strategies.get)


def strategies_of(given: Any, schedule: Schedule | None) -> tuple[Strategy, ...]:
    """Each island's strategy. A list is dealt to the islands in turn."""
    count = schedule.count if isinstance(schedule, Islands) else 1
    if not isinstance(given, list | tuple):
        return (_preset(given) if isinstance(given, str) else strategies.get(given),) * count
    if not given:
        raise ValueError(f"strategy is {given!r}, which is empty; give one or more strategies")
    listed = [strategies.get(each) for each in given]
    if not isinstance(schedule, Islands):
        raise TypeError(
            f"strategy is a list of {len(listed)}, which gives each island its own, but this run "
            f"has no islands; add {_EXAMPLE}, or give one strategy"
        )
    if len(listed) > count:
        raise ValueError(
            f"strategy is a list of {len(listed)}, but the schedule is {schedule!r}, so some would "
            "never run; use more islands or fewer strategies"
        )
    return tuple(listed[i % len(listed)] for i in range(count))


def migration_of(given: Any, schedule: Schedule | None, objectives: int) -> Migration | None:
    """The user's migration, or None if it is the default or one island leaves it nothing to do."""
    if given is None:
        return None
    migration: Migration = called("migration", given)
    if not isinstance(schedule, Islands):
        raise ValueError(
            f"migration={given!r} passes points between islands, but this run has none; "
            f"add {_EXAMPLE}, or leave migration out"
        )
    return None if schedule.count == 1 or migration == usual_migration(objectives) else migration


def sizes_of(
    particles: int | None,
    each: Sequence[Strategy],
    schedule: Schedule | None,
    box: Box,
    starts: int,
    budget: int | None,
) -> tuple[int, ...]:
    """Each island's size. With no `particles`, it is as if all islands had that one's strategy."""

    def divided(total: int) -> list[int]:
        return schedule.sizes(total) if isinstance(schedule, Islands) else [total]

    def affordable(total: int) -> int:
        return max(min(total, budget or total), starts)

    if particles is not None:
        total, sizes = swarm_size(each[0], box, particles, budget), []
    else:
        totals = [affordable(_own_size(strategy, schedule, box, budget)) for strategy in each]
        shares = {total: divided(total) for total in set(totals)}
        sizes = [shares[total][i] for i, total in enumerate(totals)]
        total = swarm_size(each[0], box, affordable(sum(sizes)), budget)
    if starts > total:
        raise ValueError(f"x0 has {starts} points, but particles={total}; use more particles")
    return tuple(sizes if sum(sizes) == total else divided(total))


def _own_size(strategy: Strategy, schedule: Schedule | None, box: Box, budget: int | None) -> int:
    """The strategy's number of particles, raised to what the schedule needs."""
    count = swarm_size(strategy, box, None, budget)
    if isinstance(schedule, Islands):  # a strategy that plans its size needs that on each island
        return count * schedule.count if callable(strategy.size) else max(count, schedule.count)
    return max(count, schedule.least_items) if isinstance(schedule, Asynchronous) else count
